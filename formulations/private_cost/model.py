"""The first-order condition of equal firms as a Pyomo block: a linear system in the bids of a grid of types."""

import numpy as np
import pyomo.environ as pyo

from marketmodel.equilibrium.formulation import Proposal
from marketmodel.market import InputError, Market
from marketmodel.market.tolerances import NEGLIGIBLE

from . import symmetric


def build(block: pyo.Block, market: Market) -> None:
    """bid - cost = keep * (the next type's bid - cost) + gain, with the last type's bid given."""
    if not market.has_equal_firms:
        raise InputError("method: the Pyomo model of this game has equal firms; use auto")
    block.collocation = grid = symmetric.collocation(market)
    cost = ((grid.cost - market.scale.origin) / market.scale.price).tolist()
    gain = (grid.gain / market.scale.price).tolist()
    last, keep = len(cost) - 1, np.where(grid.keep > NEGLIGIBLE, grid.keep, 0.0).tolist()
    block.types = pyo.RangeSet(0, last)
    block.bid = pyo.Var(block.types, initialize=dict(enumerate(cost)))
    block.markup = pyo.Expression(block.types, rule=lambda b, t: b.bid[t] - cost[t])
    block.first_order = pyo.Constraint(
        range(last), rule=lambda b, t: b.markup[t] == keep[t] * b.markup[t + 1] + gain[t]
    )
    block.top = pyo.Constraint(expr=block.markup[last] == grid.top_markup / market.scale.price)


def read(block: pyo.Block, market: Market) -> Proposal:
    bid = market.scale.origin + market.scale.price * np.array(
        [variable.value for variable in block.bid.values()]
    )
    return symmetric.proposal(market, block.collocation, bid)
