"""Two firms with one bid each, as MILP blocks for HiGHS. Payoffs are linear in the rival's distribution."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.curves.plant import values
from formulations.step_bid import indifference, pure
from formulations.step_bid.grid_game import as_atoms
from formulations.step_bid.stage import Side, Stage, duel
from marketmodel.auction.book import from_above
from marketmodel.auction.step_bids import StepBids, price_range, ticks
from marketmodel.auction.strategies import shade
from marketmodel.market import Array, InputError

_CELLS = 300


def build(block: Any, stage: Stage, selection: str | None) -> None:
    if len(stage.lots) != 2 or not stage.one_bid_each:
        raise InputError(
            "method: the Pyomo model of this game has two strategic firms with one bid each; use auto"
        )
    block.firms = pyo.RangeSet(0, 1)
    if stage.rules.tick:
        _finite_game(block, stage, ticks(stage.market, stage.rules.tick), selection, mixing=True)
    elif pure.search(stage)[0]:
        _finite_game(block, stage, _focal_prices(stage), selection, mixing=False)
    else:
        _continuous_mixing(block, stage)


def _focal_prices(stage: Stage) -> Array:
    """Where a pure bid or its best deviation can lie: at or just under a cost, a step, or a firm's best price."""
    fine = stage.prices(4_000)
    marks = [
        np.array(price_range(stage.market)),
        stage.fringe.price,
        *(own.mean_cost for own in stage.lots.values()),
    ]
    for side in duel(stage, fine):
        marks.append(fine[(side.profit[0] + from_above(side.uplift[0])[:, :-1]).argmax(axis=1)])
    price = np.concatenate(marks)
    return np.unique(
        np.clip(np.concatenate([price, price - shade(stage.market, price)]), *price_range(stage.market))
    )


def _scaled(stage: Stage, price: Array) -> list[Side]:
    money = stage.market.scale.price * stage.market.scale.quantity
    return [Side(s.profit / money, s.uplift / money, s.tie / money, s.first) for s in duel(stage, price)]


def _finite_game(block: Any, stage: Stage, price: Array, selection: str | None, mixing: bool) -> None:
    """payoff[firm, bid] <= value[firm], with equality wherever the bid is `used`.

    Running sums keep the rows sparse. The goal is total profit, which stands for what consumers pay.
    """
    sides, last = _scaled(stage, price), len(price) - 1
    block.grid, block.bids = price, pyo.RangeSet(0, last)
    block.used = pyo.Var(
        block.firms, block.bids, domain=pyo.Binary, bounds=lambda _, i, k: (0, int(k >= sides[i].first[0]))
    )
    block.probability = pyo.Var(block.firms, block.bids, bounds=(0, 1))
    block.cdf = pyo.Var(block.firms, block.bids, bounds=(0, 1))
    block.uplift = pyo.Var(block.firms, block.bids)
    ends = [side.profit[0] + from_above(side.uplift[0])[:, :-1] for side in sides]  # surely low, surely high
    block.value = pyo.Var(block.firms, bounds=lambda _, i: (float(ends[i][1].max()), float(ends[i].max())))

    def accumulates(b: Any, i: int, k: int) -> Any:
        return b.cdf[i, k] == b.probability[i, k] + (b.cdf[i, k - 1] if k else 0)

    def lifts(b: Any, i: int, k: int) -> Any:
        alone, both = sides[i].uplift[0, :, k].tolist()
        return b.uplift[i, k] == alone + (both - alone) * b.cdf[1 - i, k] + (
            b.uplift[i, k + 1] if k < last else 0
        )

    def payoff(b: Any, i: int, k: int) -> Any:
        low, high = sides[i].profit[0, :, k].tolist()
        undercut = (high - low) * b.cdf[1 - i, k - 1] if k else 0
        return low + undercut + float(sides[i].tie[0, 0, k]) * b.probability[1 - i, k] + b.uplift[i, k]

    def best_if_used(b: Any, i: int, k: int) -> Any:
        most = b.value[i].ub - float(ends[i][:, k].min())
        return b.value[i] - b.payoff[i, k] <= most * (1 - b.used[i, k])

    block.accumulates = pyo.Constraint(block.firms, block.bids, rule=accumulates)
    block.sums_to_one = pyo.Constraint(block.firms, rule=lambda b, i: b.cdf[i, last] == 1)
    block.lifts = pyo.Constraint(block.firms, block.bids, rule=lifts)
    block.payoff = pyo.Expression(block.firms, block.bids, rule=payoff)
    block.no_better_bid = pyo.Constraint(
        block.firms, block.bids, rule=lambda b, i, k: b.payoff[i, k] <= b.value[i]
    )
    block.best_if_used = pyo.Constraint(block.firms, block.bids, rule=best_if_used)
    block.only_if_used = pyo.Constraint(
        block.firms, block.bids, rule=lambda b, i, k: b.probability[i, k] <= b.used[i, k]
    )
    if not mixing:
        block.one_bid = pyo.Constraint(block.firms, rule=lambda b, i: sum(b.used[i, :]) == 1)
    block.goal = pyo.Expression(
        expr=(1 if selection == "least-competitive" else -1) * sum(block.value.values())
    )


def _continuous_mixing(block: Any, stage: Stage) -> None:
    """Within the support each payoff is level; `below` is the share of a cell that lies under the support.

    The support starts as low as distribution functions of at most 1 allow.
    """
    top = indifference.support(stage, 100)[1]
    low = max(float(own.mean_cost[0]) for own in stage.lots.values())
    price = stage.prices(stage.market.game.grid or _CELLS, min(max(low, stage.market.floor), top), top)
    sides, last = _scaled(stage, price), len(price) - 1
    block.grid, block.bids, block.cells = price, pyo.RangeSet(0, last), pyo.RangeSet(0, last - 1)
    block.cdf = pyo.Var(block.firms, block.bids, bounds=lambda _, i, k: (0, int(k > 0)))
    block.below = pyo.Var(block.cells, bounds=(0, 1))
    block.wholly_below = pyo.Var(block.cells, domain=pyo.Binary)

    def level(b: Any, i: int, k: int) -> Any:
        (low, high), (alone, both) = sides[i].profit[0, :, k : k + 2], sides[i].uplift[0, :, k]
        rise, lost = low[1] - low[0] - alone, low - high
        before, after = b.cdf[1 - i, k], b.cdf[1 - i, k + 1]
        change = rise - lost[1] * after + lost[0] * before - (both - alone) * (before + after) / 2
        return (change - rise * b.below[k]) / max(abs(rise), lost[1] * 1e-3, 1e-12) == 0

    block.payoff_is_level = pyo.Constraint(block.firms, block.cells, rule=level)
    block.fills_upward = pyo.ConstraintList()
    for k in block.cells:
        block.fills_upward.add(block.wholly_below[k] <= block.below[k])
        if k:
            block.fills_upward.add(block.below[k] <= block.wholly_below[k - 1])
    block.goal = pyo.Expression(expr=-sum(block.below.values()))


def read(block: Any, stage: Stage) -> dict[int, StepBids]:
    price = block.grid
    if block.component("probability") is not None:
        masses = values(block.probability).reshape(2, 1, -1)
        return {f: as_atoms(stage, f, price, m * (m > 1e-8)) for f, m in zip(stage.lots, masses, strict=True)}
    cdfs = values(block.cdf).reshape(2, -1)
    cdfs[cdfs[:, -1] > 1 - 1e-6, -1] = 1.0
    start = float(np.interp(values(block.below).sum(), np.arange(len(price)), price))
    inside = price > start
    grid = np.append(start, price[inside])
    return {
        f: indifference.distribution(grid, np.append(0.0, cdf[inside]))
        for f, cdf in zip(stage.lots, cdfs, strict=True)
    }
