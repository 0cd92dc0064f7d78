"""Outcome and regret where two firms of equal marginal cost build, then bid one price each.

The bids that follow the chosen capacities are judged like any step bids. For other capacities the auction's
equilibrium profit has a closed form. A firm sets its own price on a MW as the low bidder and on b MW as
the high one, and loses S MW by being high. Its rival's distribution function keeps it indifferent,
(p - c) S F' = a (1 - F) + b F, from a lowest bid that both share.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.auction.account import Account, Deviation, Progress
from marketmodel.auction.investment import Capacities, with_capacities
from marketmodel.auction.levels import lists_every_level
from marketmodel.auction.outcome import Outcome
from marketmodel.auction.regret import curve_account
from marketmodel.auction.step_account import step_account
from marketmodel.auction.step_bids import StepRules
from marketmodel.auction.strategies import Player, Strategy
from marketmodel.market import Array, Discrete, Market

_SCAN = 801
_CLEARANCE = 1e-5
_CELLS = 1_000_000


def _sales(low: Array, high: Array, a: Array, b: Array, high_bidder: int) -> Array:
    """Each firm's equilibrium profit, in MW at the cap. The first axis of each argument is the firm."""
    tiny = 1e-10 * low.max(axis=0) + 1e-300
    lost, sets_low, sets_high = np.maximum(low[0] - high[0], tiny), a > tiny, b > tiny
    a, b = np.maximum(a, tiny), np.maximum(b, tiny)
    b = np.where(np.abs(b - a) < 1e-7 * a, a * (1 + 1e-7), b)
    starts = np.where(sets_low & sets_high, lost * np.log(a / b) / (b - a), -np.inf)  # of log markup
    start = starts.max(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        undercut = np.clip(np.nan_to_num(a / (b - a) * np.expm1(-start * (b - a) / lost), nan=1.0), 0, 1)
    undercut = np.where(sets_low, undercut, 0.0)
    # Neither sets the price from below: either may bid the cap, if it then sells anything.
    chosen = np.where(sets_high[high_bidder] | ~sets_high[1 - high_bidder], high_bidder, 1 - high_bidder)
    undercut = np.where(sets_low.any(axis=0), undercut, [chosen == 0, chosen == 1])
    return np.where(sets_high.any(axis=0), low + (high - low) * undercut, high)


def _known_demand(market: Market, sizes: Array) -> tuple[Array, Array]:
    """Levels and weights, along a last axis, for short-lived bids at these capacities."""
    level = market.demand.level
    if isinstance(level, Discrete):
        return level.atoms
    turns = [0 * sizes[0], sizes.min(axis=0), sizes.max(axis=0), sizes.sum(axis=0)]
    chances = np.stack([*(level.survival(turn) for turn in turns), 0 * sizes[0]], axis=-1)[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(12)
    width = chances[..., :-1, :] - chances[..., 1:, :]
    at = level.exceeded(np.clip(chances[..., 1:, :] + width * (nodes + 1) / 2, 1e-15, 1 - 1e-15))
    return at.reshape(*at.shape[:-2], -1), (width * weights / 2).reshape(*at.shape[:-2], -1)


def stage_profits(market: Market, first: ArrayLike, second: ArrayLike, high_bidder: int) -> Array:
    """Both firms' profits, net of investment, for rows of capacities."""
    sizes = np.array(np.broadcast_arrays(np.atleast_1d(first), second), dtype=float)
    level, pricing, short_lived = market.demand.level, market.game.pricing, market.game.bids == "short-lived"
    states = len(level.atoms[0]) if isinstance(level, Discrete) else 50
    if sizes.shape[1] > 1 and sizes.shape[1] * states > _CELLS and short_lived:
        return np.hstack(
            [
                stage_profits(market, half[0], half[1], high_bidder)
                for half in np.array_split(sizes, 2, axis=1)
            ]
        )
    own = sizes[..., None]
    (known, weight) = _known_demand(market, sizes) if short_lived else (None, np.ones(1))

    # A firm that stops a hair short of a listed level lifts the price, so it must stop clearly short.
    clearance = _CLEARANCE * market.scale.quantity * isinstance(level, Discrete)

    def served(size: Array) -> Array:
        return level.capped_mean(size) if known is None else np.minimum(known, size)

    def above(size: Array) -> Array:
        edge = size + clearance
        return level.survival(edge) if known is None else known > edge

    total = own.sum(axis=0)
    low, high = served(own) - served(0 * own), served(total) - served(own[::-1])
    if pricing == "vickrey":
        sales = high
    elif pricing == "uniform":
        sales = _sales(low, high, low - own * above(own), high - own * above(total), high_bidder)
    else:
        sales = _sales(low, high, low, high, high_bidder)
    units = [firm.units[0] for firm in market.firms]
    fixed = np.array([[unit.investment_cost or 0.0] for unit in units])
    return (market.cap - units[0].marginal_cost) * (sales * weight).sum(axis=-1) - fixed * sizes


def largest_capacity(market: Market) -> float:
    """Beyond it, a MW earns less than it costs even at the cap."""
    unit = min((firm.units[0] for firm in market.firms), key=lambda unit: unit.investment_cost or 0.0)
    share = (unit.investment_cost or 0.0) / max(market.cap - unit.marginal_cost, 1e-300)
    by_demand = float(market.demand.level.exceeded(np.clip(share / 100, 1e-9, 1)))
    return max(by_demand, 1e-6 * market.scale.quantity)


def best_capacity(
    market: Market, firm: int, rival: float, high_bidder: int, points: int = _SCAN
) -> tuple[float, float]:
    """A firm's best capacity and its profit, on either side of the rival's."""
    top, level = largest_capacity(market), market.demand.level
    marks = [rival, *(level.atoms[0] if isinstance(level, Discrete) and len(level.atoms[0]) <= 100 else [])]
    corners, gap = np.concatenate([marks, np.array(marks) - rival]), 1.01 * _CLEARANCE * market.scale.quantity
    trial = np.concatenate([np.linspace(0, top, points), corners, corners - gap, corners + gap])
    trial, step = np.unique(np.clip(trial, 0, None)), top / (points - 1)
    for _ in range(5):
        pair = [trial, np.full(len(trial), rival)]
        profit = stage_profits(market, pair[firm], pair[1 - firm], high_bidder)[firm]
        best = float(trial[profit.argmax()])
        trial, step = np.maximum(np.append(best, best + step * np.linspace(-1, 1, 20)), 0), step / 9
    return best, float(profit.max())


def capacity_account(
    market: Market, strategies: Sequence[Strategy], choice: Capacities, progress: Progress
) -> Account:
    sizes = choice.built
    players = [Player((firm,), size == 0, StepRules() if size else None) for firm, size in enumerate(sizes)]
    if any(sizes):
        auction = step_account(with_capacities(market, sizes), strategies, players, progress, may_split=False)
    else:  # a market needs some capacity, and a sliver that is never offered stands in
        auction = curve_account(
            with_capacities(market, [1e-12 * market.scale.quantity] * 2), strategies, players, progress
        )
    investment = np.array(
        [
            (firm.units[0].investment_cost or 0.0) * size
            for firm, size in zip(market.firms, sizes, strict=True)
        ]
    )
    assumed, deviations = stage_profits(market, sizes[0], sizes[1], choice.high_bidder)[:, 0], []
    sampled = not lists_every_level(market, strategies)
    for firm, bidding in enumerate(auction.deviations if any(sizes) else [Deviation(0.0)] * 2):
        capacity, profit = best_capacity(market, firm, sizes[1 - firm], choice.high_bidder)
        earned = float(auction.payment[firm] - auction.cost[firm] - investment[firm])
        # Listed levels stand for a continuous demand only to within their spacing, which is no regret.
        if sampled and abs(earned - assumed[firm]) < 2e-3 * auction.turnover:
            earned = float(assumed[firm])
        building = Deviation(
            max(profit - earned, 0.0), f"building {capacity:,.6g} MW in place of {sizes[firm]:,.6g}"
        )
        deviations.append(max(bidding, building, key=lambda deviation: deviation.gain))
    plain = auction.outcome
    return replace(
        auction,
        outcome=Outcome.of(
            plain.quantity,
            plain.payment,
            plain.cost + investment.sum(),
            plain.welfare + plain.cost,
            plain.unserved,
        ),
        cost=auction.cost + investment,
        deviations=deviations,
        details={"new_capacity": float(sum(sizes)), "investment": float(investment.sum())},
        firm_details={"capacity": list(sizes)},
    )
