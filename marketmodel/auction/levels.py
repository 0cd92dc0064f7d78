"""Demand levels at which short-lived bids are listed, and how they stand for the distribution."""

from collections.abc import Sequence

import numpy as np

from marketmodel.auction.strategies import StateBids, Strategy
from marketmodel.market import Array, Discrete, InputError, Market


def lists_every_level(market: Market, strategies: Sequence[Strategy]) -> bool:
    """False where short-lived bids are listed at levels that only stand for the demand distribution."""
    level, listed = market.demand.level, [own.level for own in strategies if isinstance(own, StateBids)]
    return not listed or (isinstance(level, Discrete) and bool(np.isin(level.atoms[0], listed[0]).all()))


def state_weights(market: Market, level: Array) -> Array:
    """Each demand level's probability is shared between its two listed neighbours."""
    served = market.demand.level.capped_mean(level)
    return np.maximum(-np.diff(np.concatenate([[1.0], np.diff(served) / np.diff(level), [0.0]])), 0)


def sample_levels(market: Market, count: int, keep: int = 0) -> Array:
    """The atoms if there are at most `count` or `keep`, else about `count` levels, even in size and in chance."""
    level = market.demand.level
    if isinstance(level, Discrete) and len(level.atoms[0]) <= max(count, keep):
        return level.atoms[0]
    ends = level.exceeded([1.0, 0.0])
    low, high = np.where(np.isfinite(ends), ends, level.exceeded([1 - 1e-4, 1e-4]))
    fine = np.unique(np.append(np.linspace(low, high, 500), level.exceeded(np.linspace(0.002, 0.998, 500))))
    blend = (fine - low) / (high - low) - level.survival(fine)
    return np.interp(np.linspace(blend[0], blend[-1], count), blend, fine)


def ranges(market: Market, cuts: Array) -> tuple[Array, Array]:
    """The mean level and the chance of each range up to and including a cut, and of the one above them all."""
    levels, weight = market.demand.level.quadrature(cuts)
    chance = np.bincount(which := np.searchsorted(cuts, levels), weight)
    used = chance > 1e-12
    return np.bincount(which, weight * levels)[used] / chance[used], chance[used]


def listed_levels(market: Market, strategies: Sequence[Strategy]) -> tuple[Array, Array, list[str]]:
    """The levels that the strategies list, their weights, and a note if they are only a sample."""
    listed = [strategy.level for strategy in strategies if isinstance(strategy, StateBids)]
    if not listed or any(not np.array_equal(levels, listed[0]) for levels in listed):
        raise InputError(
            "these short-lived bids need the kind 'by-level', with the same levels for every firm"
        )
    level, distribution = listed[0], market.demand.level
    weight = state_weights(market, level)
    if lists_every_level(market, strategies):
        return level, weight, []
    if weight.max() > 0.5 + float(distribution.survival(level[-1]) + 1 - distribution.survival(level[0])):
        raise InputError("the listed levels are too few to stand for this demand; list more")
    note = (
        f"Bids are listed, and outcome and regret computed, at {len(level)} demand levels that stand for all."
    )
    return level, weight, [note]


def at_state(strategies: Sequence[Strategy], index: int) -> list[Strategy]:
    return [own.bids[index] if isinstance(own, StateBids) else own for own in strategies]
