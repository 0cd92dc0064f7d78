"""Offer curves under uniform pricing as constraints: the first-order conditions, on a grid that follows the inputs.

The conditions are singular where supply starts, and the condition at the top is one too many. So the first cell's
are left out, and all others hold exactly.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.conditions.linked import Linked, is_plain
from formulations.curves import first_order
from formulations.curves.bidders import Bidder
from marketmodel.auction.two_sided import is_two_sided
from marketmodel.formulation import Figures
from marketmodel.market import Discrete, InputError, Market
from marketmodel.market.keys import Key
from marketmodel.solvers.expressions import is_number, span

_CELLS, _LEVELS = 50, 40
_LAST_SHARE = 0.1  # exact conditions on a grid come only this near to the singular Cournot end
_ROUNDING = 1e-3  # of the market's size: how far a corner is rounded for Ipopt


def refusal(market: Market, key: Key) -> str | None:
    if market.game.pricing != "uniform" or market.game.bids != "long-lived" or is_two_sided(market):
        return "its conditions are for long-lived bids under uniform pricing, on one side"
    cheapest = min(
        (u.marginal_cost for firm in market.firms if firm.strategic for u in firm.units), default=0.0
    )
    takers = [unit for firm in market.firms if not firm.strategic for unit in firm.units]
    moves_takers = (
        key[0] == "firms" and key[-1] == "marginal_cost" and not market.firms[int(key[1])].strategic
    )
    if moves_takers or any(unit.marginal_cost > cheapest and not unit.cost_slope for unit in takers):
        return "a price taker's step in cost can give profit several peaks, which no conditions tell apart"
    return (
        None
        if is_plain(key)
        else "its variables can be capacities, marginal costs, the price cap and the demand level"
    )


def _lesser(first: Any, second: Any) -> Any:
    (least, most), (low, high) = span(first), span(second)
    if most <= low or high <= least:
        return first if most <= low else second
    return (first + second - pyo.sqrt((first - second) ** 2 + _ROUNDING**2)) / 2


def embed(
    block: Any, market: Market, inputs: Mapping[Key, Any], sides: Sequence[Bidder], selection: str | None
) -> Figures:
    market = market if market.game.grid else market.with_game(grid=_CELLS)
    linked, level = Linked(market, inputs), market.demand.level
    dearest = max(span(unit.cost)[1] for unit in linked.units)
    if linked.cap is not None and dearest > span(linked.cap)[0]:
        raise InputError("a marginal cost can exceed the price cap; narrow the bounds, or list `choices`")
    cuts = np.unique(level.exceeded(np.linspace(0, 1, _LEVELS + 1)[1:-1] ** 1.5))
    if isinstance(level, Discrete) and len(level.atoms[0]) <= _LEVELS:
        cuts = level.atoms[0][:-1]
    levels, chance = linked.states(cuts)
    block.shared, block.defines_shared = pyo.VarList(), pyo.ConstraintList()

    def shared(expression: Any, start: float, bounds: tuple[float, float]) -> Any:
        """A variable for an expression that many rows use, which keeps them short."""
        if is_number(expression):
            return expression
        variable = block.shared.add()
        variable.set_value(start)
        variable.bounds = bounds
        block.defines_shared.add(variable == expression)
        return variable

    built_top = first_order.top_level(market, sides)[0]
    highest = float(level.exceeded(0.0))
    top = linked.level(linked.moved(highest if np.isfinite(highest) else built_top))
    if any(key[2:3] == ("values",) for key in inputs):
        top = -reduce(_lesser, [-own for own in levels])
    full = None
    if linked.cap is not None:
        full = sum(unit.capacity * _share_below(unit, linked.cap) for unit in linked.units) + (
            linked.slope and linked.slope * linked.cap
        )
        top = _lesser(top, full)
    stretch = shared(top / linked.level(built_top), 1.0, (1e-3, 1e3))
    first_order.build(block, market, sides, linked, stretch)
    # Price takers that run before any strategic firm cannot hold the price below the cap.
    cheapest = min(side.cost.price[0] for side in sides if not side.price_taker)
    block.reaches_cap |= all(side.cost.price[-1] <= cheapest for side in sides if side.price_taker)
    if selection == "affine":
        first_order.end_straight(block)
    else:
        first_order.end_at_cap_or_cournot(block, sides, _LAST_SHARE if linked.slope else 0.0)
    block.del_component("goal")
    if (
        linked.slope
    ):  # or a planner could end a more competitive curve in a step, and call that the Cournot end
        strategic = [i for i, side in enumerate(sides) if not side.price_taker]
        block.no_step_at_top = pyo.Constraint(
            strategic, rule=lambda b, i: b.marginal_gain[i, b.states.last()] >= -5e-5
        )
    for (_, cell), residual in block.residual.items():
        if cell > 0:
            residual.fix(0)

    def reach(at: Any) -> Any:
        """E min(level, at)."""
        if is_number(at) and not linked.level_varies:
            origin = float(market.demand.level_for(0, linked.scale.origin))
            return linked.level(float(level.capped_mean(origin + linked.scale.quantity * pyo.value(at))))
        return sum(p * _lesser(own, at) for own, p in zip(levels, chance, strict=True))

    middles = [0.0, *(pyo.value(block.level[s]) for s in block.states)]
    knots = [stretch * middle for middle in middles]
    reached = [shared(reach(knot), 0.0, (-1e3, 1e3)) for knot in knots]
    block.chance = pyo.Expression(
        block.states,
        rule=lambda _, s: (reached[s + 1] - reached[s]) / (stretch * (middles[s + 1] - middles[s])),
    )
    mean_level = sum(p * own for own, p in zip(levels, chance, strict=True))
    unserved = 0.0 if full is None else mean_level - reach(full)
    return _figures(block, linked, sides, knots[1:], mean_level - reached[-1], unserved)


def _share_below(unit: Any, cap: Any) -> Any:
    """Of a unit whose cost rises past the cap, the part that is offered."""
    return _lesser(1.0, (cap - unit.cost) / (unit.slope * span(unit.capacity)[1])) if unit.slope else 1.0


def _figures(
    block: Any, linked: Linked, sides: Sequence[Bidder], levels: list[Any], beyond: Any, unserved: Any
) -> Figures:
    """Each figure is straight from one cell's middle to the next. `beyond` is the mean demand above the last."""
    market, scale, last = linked.market, linked.scale, len(levels) - 1
    weight = [block.chance[s] - (block.chance[s + 1] if s < last else 0) for s in block.states]
    price = [(block.price[s] + block.price[s + 1]) / 2 for s in block.states]
    sold = [sum(block.output[:, s]) for s in block.states]

    def mean(figures: Any) -> Any:
        return sum(own * figure for own, figure in zip(weight, figures, strict=True))

    profit, cost = dict.fromkeys((firm.name for firm in market.firms), 0.0), 0.0
    for i, side in enumerate(sides):
        for u in (units := linked.units_of(side.firms)):
            unit = linked.units[u]
            output = [block.dispatch[s, u] if len(units) > 1 else block.output[i, s] for s in block.states]
            cost += (own := mean(map(unit.total_cost, output)))
            profit[market.firms[unit.firm].name] += (
                mean(p * x for p, x in zip(price, output, strict=True)) - own
            )
    quantity = mean(sold)
    if linked.slope:
        value = (
            mean((level - x / 2) * x for level, x in zip(levels, sold, strict=True)) + beyond * sold[-1]
        ) / linked.slope
    else:
        value = linked.cap * quantity
    money, base = scale.price * scale.quantity, scale.origin * scale.quantity * quantity
    return Figures(
        quantity=scale.quantity * quantity,
        payment=money * (cost + sum(profit.values())) + base,
        cost=money * cost + base,
        value=money * value + base,
        unserved=scale.quantity * unserved,
        profit={name: money * own for name, own in profit.items()},
    )
