"""Demand levels at which short-lived bids are listed, and how they stand for the distribution."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.auction.strategies import BidsByLevel, Strategy
from marketmodel.market import Array, Discrete, InputError, Market
from marketmodel.market.tolerances import NEVER, SELDOM, SLIVER, TINY

_TAIL = (1e-4, 1e-5, 1e-6, 1e-8, 1e-10)


def state_weights(market: Market, level: Array) -> Array:
    """Each demand level's probability is shared between its two listed neighbours."""
    served = market.demand.level.capped_mean(level)
    return np.maximum(-np.diff(np.concatenate([[1.0], np.diff(served) / np.diff(level), [0.0]])), 0)


def sample_levels(market: Market, count: int, keep: int = 0, turns: ArrayLike = ()) -> Array:
    """The atoms if there are at most `count` or `keep`. Else `count` levels, even in size and in chance, with these
    `turns` and a few far into an endless tail, where rare shortages can hold all the market power."""
    level = market.demand.level
    if isinstance(level, Discrete) and len(level.atoms[0]) <= max(count, keep):
        return level.atoms[0]
    ends = level.exceeded([1.0, 0.0])
    low, high = np.where(np.isfinite(ends), ends, level.exceeded([1 - SELDOM, 10 * SELDOM]))
    fine = np.unique(np.append(np.linspace(low, high, 500), level.exceeded(np.linspace(0.002, 0.998, 500))))
    blend = (fine - low) / (high - low) - level.survival(fine)
    found = np.concatenate(
        [
            np.interp(np.linspace(blend[0], blend[-1], count), blend, fine),
            level.exceeded(_TAIL),
            np.ravel(turns),
        ]
    )
    found = found[(found <= high) | ~np.isfinite(ends[1])]
    # Far beyond all capacity nothing changes but the size of the numbers.
    scale, capacity = market.scale, sum(firm.capacity for firm in market.firms)
    far = market.demand.level_for(100 * capacity, min(market.cap, scale.origin + 100 * scale.price))
    found = np.unique(np.clip(found, low, max(far, low + scale.quantity)))
    return found[np.diff(found, prepend=-np.inf) > SLIVER * scale.quantity]


def refined_levels(
    market: Market,
    start: Array,
    figures: Callable[[float], Sequence[float]],
    allowed: Callable[[Array], ArrayLike],
    more: int,
) -> tuple[Array, float]:
    """Up to `more` further levels, where straight lines between the `figures` would miss their means most.

    It stops once the miss is within what is `allowed`, given those means, and also returns the miss that is left,
    as a multiple of that. `figures` is called once a level.
    """
    level, known = market.demand.level, {at: figures(at) for at in start.tolist()}
    left = 0.0
    for added in range(more + 1 if len(start) > 2 else 0):
        at, values = np.array(sorted(known)), np.array([known[own] for own in sorted(known)])
        width, rise = np.diff(at)[:, None], np.diff(values, axis=0)
        turn = np.pad(np.abs(np.diff(rise / width, axis=0)), ((1, 1), (0, 0)))
        # A jump misses by up to its size, and a bend by its change in slope across the range.
        inside = np.maximum(level.survival(at[:-1]) - level.survival(np.nextafter(at[1:], -np.inf)), 0)
        miss = inside[:, None] * np.minimum(
            np.maximum(turn[:-1], turn[1:]) * width / 4,
            np.abs(rise) / 2 + np.minimum(turn[:-1], turn[1:]) * width,
        )
        miss = (miss / np.maximum(allowed(state_weights(market, at) @ values), TINY)).max(axis=1)
        miss *= width[:, 0] > 2 * SLIVER * market.scale.quantity
        if (left := float(miss.sum())) <= 1 or added == more:
            break
        middle = float(at[(worst := int(miss.argmax())) : worst + 2].mean())
        known[middle] = figures(middle)
    return np.array(sorted(known)), left


def ranges(market: Market, cuts: Array) -> tuple[Array, Array]:
    """The mean level and the chance of each range up to and including a cut, and of the one above them all."""
    levels, weight = market.demand.level.quadrature(cuts)
    chance = np.bincount(which := np.searchsorted(cuts, levels), weight)
    used = chance > NEVER
    return np.bincount(which, weight * levels)[used] / chance[used], chance[used]


def listed_levels(market: Market, strategies: Sequence[Strategy]) -> tuple[Array, Array, list[str]]:
    """The levels that the strategies list, their weights, and a note if they are only a sample."""
    listed = [strategy.level for strategy in strategies if isinstance(strategy, BidsByLevel)]
    if not listed or any(not np.array_equal(levels, listed[0]) for levels in listed):
        raise InputError(
            "these short-lived bids need the kind 'by-level', with the same levels for every firm"
        )
    level, distribution = listed[0], market.demand.level
    weight = state_weights(market, level)
    if isinstance(distribution, Discrete) and np.isin(distribution.atoms[0], level).all():
        return level, weight, []
    if weight.max() > 0.5 + float(distribution.survival(level[-1]) + 1 - distribution.survival(level[0])):
        raise InputError("the listed levels are too few to stand for this demand; list more")
    note = (
        f"Bids are listed, and outcome and regret computed, at {len(level)} demand levels that stand for all."
    )
    return level, weight, [note]


def at_level(market: Market, level: float) -> Market:
    """The same market, once demand is known."""
    return market.replace(demand=market.demand.replace(level=level)).with_game(bids="long-lived", grid=None)


def by_level(levels: Array, profiles: Sequence[Sequence[Strategy]]) -> list[Strategy]:
    """One short-lived strategy a firm, from one profile a level."""
    return [BidsByLevel(levels, bids) for bids in zip(*profiles, strict=True)]


def first_cuts(market: Market, count: int) -> Array:
    """Levels that part the ranges, closer in chance towards the peak, where rents are earned."""
    level = market.demand.level
    if isinstance(level, Discrete) and len(level.atoms[0]) <= count:
        return level.atoms[0][:-1]
    return np.unique(level.exceeded(np.linspace(0, 1, count + 1)[1:-1] ** 3))
