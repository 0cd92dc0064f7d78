"""Perfect competition as a Pyomo block."""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from marketmodel.equilibrium.formulation import Proposal
from marketmodel.market import Curve, Market
from marketmodel.market.tolerances import AGREEMENT, SLIVER
from marketmodel.solvers.expressions import Term

from ..shared.curves.plant import (
    Scaled,
    add_dispatch,
    add_merit_order,
    dispatched,
    grid_size,
    output,
    running_cost,
    values,
)
from . import network
from .bids import competitive_states, industry_cost, offer_at_bids, shades_bids, strategies
from .solved_points import threaded

# Where inelastic demand ends exactly on a step of cost, this selects the lower price, as clearing does.
_NUDGE = SLIVER


def build(block: pyo.Block, market: Market) -> None:
    if market.on_network:
        network.build(block, market)
        return
    scaled = Scaled(market)
    add_dispatch(block, scaled, competitive_states(market, grid_size(market, 200, 3_000)))
    most = None if scaled.cap is not None else 0
    block.unserved = pyo.Var(block.states, bounds=(0, most), initialize=0)
    block.quantity = pyo.Expression(block.states, rule=lambda b, s: output(b, s, b.units) + b.unserved[s])
    if shades_bids(market):
        _add_bidding(block, scaled)
    else:
        _add_welfare(block, scaled)


def _add_welfare(block: pyo.Block, scaled: Scaled) -> None:
    """Bidding cost, price takers dispatch as a planner would: an LP or a concave QP.

    The states do not interact, so they weigh equally, which keeps the rare ones accurate.
    """

    def surplus(s: int) -> Term:
        wanted, spent = block.quantity[s], running_cost(block, scaled, s, block.units)
        value = (block.level[s] - wanted / 2) * wanted / scaled.slope if scaled.slope else 0
        return value - spent - (0 if scaled.cap is None else scaled.cap * block.unserved[s])

    if not scaled.slope:
        block.balance = pyo.Constraint(block.states, rule=lambda b, s: b.quantity[s] == b.level[s])
    elif scaled.market.price_floor is not None:
        at_floor = scaled.slope * scaled.price(scaled.market.floor)
        block.floor = pyo.Constraint(
            block.states, rule=lambda b, s: b.quantity[s] <= max(b.level[s].expr - at_floor, 0)
        )
    block.goal = pyo.Expression(expr=sum(surplus(s) for s in block.states))


def _add_bidding(block: pyo.Block, scaled: Scaled) -> None:
    """Pay-as-bid, as a linear complementarity problem.

    bid = the mean of marginal_cost over this state and those above
    0 <= the rise of quantity + marginal_cost from the state below  complements  excess supply at the bid >= 0
    """
    states = block.demand_states
    tail, chance, last = states.tail.tolist(), states.chance.tolist(), len(states) - 1
    block.marginal_cost = pyo.Var(block.states, bounds=(0, scaled.cap), initialize=0.5)
    block.tail_cost = pyo.Var(block.states, bounds=(0, scaled.cap), initialize=0.5)
    add_merit_order(block, scaled, list(block.units), lambda s, _: block.marginal_cost[s], scaled.cap)

    def mean_above(s: int, total: float) -> Term:
        share = tail[s + 1] / total if s < last else 0.0
        return (1 - share) * block.marginal_cost[s] + (share * block.tail_cost[s + 1] if share else 0)

    def position(s: int) -> Term:
        return block.quantity[s] + block.marginal_cost[s] if s >= 0 else 0

    def clears(b: pyo.Block, s: int) -> Term:
        excess = b.quantity[s] + scaled.slope * b.bid[s] - b.level[s] + (0 if scaled.slope else _NUDGE)
        return complements(position(s) - position(s - 1) >= 0, excess >= 0)

    block.averaging = pyo.Constraint(block.states, rule=lambda b, s: b.tail_cost[s] == mean_above(s, tail[s]))
    block.bid = pyo.Expression(block.states, rule=lambda _, s: mean_above(s, chance[s]))
    block.clears_or_pools = Complementarity(block.states, rule=clears)
    if scaled.cap is not None:
        for s in block.states:
            block.unserved[s].setub(max(pyo.value(block.level[s]), 0))
        block.short_at_cap = Complementarity(
            block.states,
            rule=lambda b, s: complements(b.unserved[s] >= 0, scaled.cap - b.marginal_cost[s] >= 0),
        )


def read(block: pyo.Block, market: Market) -> Proposal:
    return Proposal(
        network.read(block, market) if market.on_network else strategies(market, _offer(block, market))
    )


def _offer(block: pyo.Block, market: Market) -> Curve:
    """The market's offer curve."""
    scaled, states = Scaled(market), block.demand_states
    if shades_bids(market):
        bid, tail_cost = scaled.real_price(values(block.bid)), scaled.real_price(values(block.tail_cost))
        return offer_at_bids(market, states, np.arange(len(states)), bid, tail_cost)
    dispatch = dispatched(block, scaled)
    if scaled.slope:
        price = market.demand.willingness(states.level, values(block.quantity) * scaled.scale.quantity)
    else:
        runs = dispatch > AGREEMENT * scaled.scale.quantity
        marginal = [
            u.marginal_cost(dispatch[:, i] / scaled.scale.quantity) for i, u in enumerate(scaled.units)
        ]
        price = scaled.real_price(np.where(runs, np.transpose(marginal), 0).max(axis=1))
    cost = industry_cost(market).within(market.floor, market.cap)
    slack = AGREEMENT * scaled.scale.price  # an interior point is this far from a degenerate corner
    return threaded(cost, dispatch.sum(axis=1), price, slack).within(market.floor, market.cap)
