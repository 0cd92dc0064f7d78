"""Cournot's first-order conditions as a complementarity problem, which is linear where residual demand is."""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from marketmodel.equilibrium.formulation import Proposal
from marketmodel.market import Array, Market
from marketmodel.market.tolerances import CLEARANCE, SLIVER
from marketmodel.solvers.expressions import Term, span

from ..shared.curves.plant import Scaled, add_merit_order, output, values
from ..shared.short_lived import build_by_level, read_by_level
from .quantities import Wishes, with_takers
from .rules import Options, strategic_firms

_TOTALS = 60
_STEEPEST = 1e3  # stands for a jump in the price


def build(block: pyo.Block, market: Market) -> None:
    build_by_level(block, market, _build)


def read(block: pyo.Block, market: Market) -> Proposal:
    return read_by_level(block, market, _read)


def _build(block: pyo.Block, market: Market) -> None:
    scaled = Scaled(market)
    units = scaled.units_of(strategic_firms(market))
    block.firms = pyo.Set(initialize=strategic_firms(market))
    block.states = pyo.RangeSet(0, 0)  # one quantity serves all levels of demand
    block.dispatch = pyo.Var(
        block.states, units, bounds=lambda _, s, u: (0, scaled.units[u].capacity), initialize=0
    )
    block.quantity = pyo.Expression(block.firms, rule=lambda b, i: output(b, 0, scaled.units_of([i])))
    _add_inverse_demand(block, scaled)
    block.marginal_revenue = pyo.Expression(
        block.firms,
        rule=lambda b, i: (
            b.price - b.steepness * (b.quantity[i] - market.firms[i].contracted / scaled.scale.quantity)
        ),
    )
    highest = max(max(span(revenue)[1] for revenue in block.marginal_revenue.values()), 0)
    add_merit_order(block, scaled, units, lambda _, u: block.marginal_revenue[scaled.units[u].firm], highest)
    sign = 1 if Options(**market.game.options).selection == "most-competitive" else -1
    block.goal = pyo.Expression(expr=sign * sum(block.quantity.values()))


def _add_inverse_demand(block: pyo.Block, scaled: Scaled) -> None:
    """Total, price and steepness move together along the pieces of expected residual demand.

    0 <= covered[piece] <= 1  complements  covered[piece] + piece - position
    the sum of the quantities = the total of the covered pieces
    """
    total, price, steepness = _pieces(scaled).T
    block.pieces = pyo.RangeSet(0, len(total) - 2)
    block.position = pyo.Var(bounds=(0, len(total) - 1), initialize=(len(total) - 1) / 2)
    block.covered = pyo.Var(block.pieces, bounds=(0, 1), initialize=0.5)
    block.in_order = Complementarity(
        block.pieces,
        rule=lambda b, k: complements(pyo.inequality(0, b.covered[k], 1), b.covered[k] + k - b.position),
    )

    def along(values: Array) -> Term:
        steps = enumerate(np.diff(values).tolist())
        return float(values[0]) + sum(step * block.covered[k] for k, step in steps if abs(step) > SLIVER)

    block.price = pyo.Expression(expr=along(price))
    block.steepness = pyo.Expression(expr=along(steepness))
    block.balance = pyo.Constraint(expr=sum(block.quantity.values()) == along(total))


def _pieces(scaled: Scaled) -> Array:
    """Rows of total, price and steepness, without those that lie on a straight line between their neighbours."""
    market, scale = scaled.market, scaled.scale
    wishes = Wishes(market, step=CLEARANCE)
    total = wishes.totals(market.game.grid or _TOTALS)
    steepness = np.minimum(wishes.steepness(total) * scale.quantity / scale.price, _STEEPEST)
    bends = np.abs(np.diff(steepness)) > SLIVER
    kept = np.concatenate([[True], bends[1:] | bends[:-1], [True]])
    return np.column_stack([total / scale.quantity, scaled.price(wishes.demand.mean(total)), steepness])[kept]


def _read(block: pyo.Block, market: Market) -> Proposal:
    capacity = [market.costs[firm].capacity for firm in block.firms]
    return Proposal(with_takers(market, np.clip(values(block.quantity) * market.scale.quantity, 0, capacity)))
