"""Free entry as a Pyomo block in cumulative capacities, one for each plant of the merit order.

Under uniform pricing, entry maximises welfare, which is a sum of concave functions of them: an LP or QP.
Under pay-as-bid with elastic demand, a MW that runs with chance h bids the lowest levelised cost, min(c + k/h),
and capacity is the least that meets demand at those bids: an LP.
"""

import numpy as np
import pyomo.environ as pyo

from marketmodel.auction.residual_demand import mean_chance
from marketmodel.equilibrium.formulation import Proposal
from marketmodel.market import Array, Discrete, InputError, Market
from marketmodel.market.tolerances import NEGLIGIBLE, RARE, SLIVER

from ..shared.curves.plant import values
from ..shared.curves.states import discretise
from . import mix, network
from .mix import Plant, merit_list
from .offers import with_offers, with_tiny_slope

_SEGMENTS, _STATES, _EXACT = 12_000, 10_000, 60_000


def build(block: pyo.Block, market: Market) -> None:
    if market.on_network:
        network.build(block, market)
        return
    plants, unit = merit_list(market), market.scale.quantity
    block.plants = pyo.RangeSet(0, len(plants) - 1)

    def bounds(_: pyo.Block, j: int) -> tuple[float, float | None]:
        limit = plants[j].limit / unit
        return limit if plants[j].index is None else 0.0, limit if np.isfinite(limit) else None

    block.capacity = pyo.Var(block.plants, bounds=bounds)
    block.cumulative = pyo.Var(block.plants, bounds=(0, None))
    block.adds_up = pyo.Constraint(
        block.plants, rule=lambda b, j: b.cumulative[j] == b.capacity[j] + (b.cumulative[j - 1] if j else 0)
    )
    if market.rule.pays_bids and market.demand.slope:
        _add_levelised_bids(block, market, plants)
    else:
        _add_welfare(block, market, plants)


def _add_levelised_bids(block: pyo.Block, market: Market, plants: list[Plant]) -> None:
    if any(np.isfinite(plant.limit) for plant in plants):
        raise InputError(
            "method: under pay-as-bid the Pyomo model has no existing plant or max_capacity; use auto"
        )
    low = float(market.demand.level_for(0, market.scale.origin))
    states = discretise(market.demand.level, low, np.inf, _STATES, keep=_EXACT, rarest=RARE)
    cost, fixed = np.array([(plant.cost, plant.fixed_cost) for plant in plants]).T
    levelised = cost + fixed / states.chance[:, None]
    cheapest, bid = levelised.argmin(axis=1), levelised.min(axis=1)
    needed = market.demand.wanted(states.level, bid) * (bid <= market.cap) / market.scale.quantity
    block.meets_demand = pyo.Constraint(
        np.flatnonzero(needed).tolist(), rule=lambda b, s: b.cumulative[int(cheapest[s])] >= needed[s]
    )
    block.goal = pyo.Expression(expr=-sum(block.cumulative.values()))


def _add_welfare(block: pyo.Block, market: Market, plants: list[Plant]) -> None:
    """A MW of cumulative capacity saves the step to the next cost, as often as the price passes it."""
    demand, scale, level = market.demand, market.scale, market.demand.level
    exact = isinstance(level, Discrete) and not demand.slope and len(level.atoms[0]) * len(plants) <= _EXACT
    count = max(_SEGMENTS // len(plants), 30) if not market.game.grid or market.frontier else market.game.grid
    low = float(demand.level_for(0, scale.origin))
    states = discretise(level, low, np.inf, min(count, 2_000), keep=_EXACT * exact, rarest=100 * RARE)
    marks = np.unique(
        np.append(states.lower, min(level.exceeded(0.0), states.level[-1] * 2 - states.lower[-1]))
    )
    block.segment, block.fills, welfare = pyo.VarList(), pyo.ConstraintList(), 0
    for j, plant in enumerate(plants):
        end = plants[j + 1].cost if j + 1 < len(plants) else market.cap
        # Savings bend at both ends of the step in cost, which matters at atoms and in the wide step to the cap.
        both = np.isfinite(end) and (j + 1 == len(plants) or not states.smooth)
        shifts = demand.level_for(0, [plant.cost, end] if both else [plant.cost])
        knots = np.unique(np.maximum(np.append((marks[:, None] - shifts).ravel(), 0), 0))
        ends = [knots[:-1], knots[1:]] if not exact else [(knots[:-1] + knots[1:]) / 2] * 2
        first, last = (_saving(market, at, plant.cost, end) / scale.price for at in ends)
        widths = (np.diff(knots) / scale.quantity).tolist()
        parts = [block.segment.add() for _ in first]
        for part, width, a, b in zip(parts, widths, first.tolist(), last.tolist(), strict=True):
            part.bounds = (0, 1)
            welfare += width * (a * part + ((b - a) / 2 * part**2 if b < a else 0))
        block.fills.add(sum(w * part for w, part in zip(widths, parts, strict=True)) <= block.cumulative[j])
        # The small charge stops a technology that costs nothing to build from growing without end.
        welfare -= max(plant.fixed_cost / scale.price, NEGLIGIBLE) * block.capacity[j]
    block.goal = pyo.Expression(expr=100 * len(plants) * welfare)


def _saving(market: Market, capacity: Array, cost: float, end: float) -> Array:
    demand = market.demand
    if np.isinf(end):
        return (
            demand.level.expectation() - demand.level.capped_mean(demand.level_for(capacity, cost))
        ) / demand.slope
    return (end - cost) * mean_chance(
        market, demand.level_for(capacity, cost), demand.level_for(capacity, end)
    )


def read(block: pyo.Block, market: Market) -> Proposal:
    """Capacities may move by a sliver, within which the price at a corner of demand is set."""
    mw = market.scale.quantity
    if market.on_network:
        return network.proposal(market, network.capacities(block, mw))
    return with_offers(
        market, mix.build(with_tiny_slope(market), values(block.cumulative) * mw, 2 * SLIVER * mw)
    )
