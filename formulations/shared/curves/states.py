"""Demand as a finite list of states, for a solver to work on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.market import Array, Discrete, Distribution, Market
from marketmodel.market.tolerances import NEGLIGIBLE, SELDOM, TINY


@dataclass(frozen=True, eq=False)
class States:
    """Rising demand levels. Those at which nothing can trade are left out, so probabilities may sum below 1.

    Where `smooth`, each state is the middle of a range of levels, and curves are drawn through the states.
    """

    level: Array
    probability: Array
    chance: Array  # of this level or more
    lower: Array  # where each state's range begins
    smooth: bool

    @property
    def tail(self) -> Array:
        """The probability of this state and all above it."""
        return np.cumsum(self.probability[::-1])[::-1]

    def __len__(self) -> int:
        return len(self.level)


def trading_range(market: Market) -> tuple[float, float]:
    """The level below which nothing trades, and the one above which all capacity runs at the cap."""
    low = float(market.demand.level_for(0, market.scale.origin))
    if market.price_cap is None:
        return low, np.inf
    capacity = sum(float(cost.offered(market.cap)) for cost in market.costs)
    return low, float(market.demand.level_for(capacity, market.cap))


def demand_states(
    market: Market, count: int, *, keep: int = 0, rarest: float = SELDOM / 10, edges: ArrayLike = ()
) -> States:
    """The atoms themselves if there are at most `count` or `keep`, else about `count` ranges."""
    return discretise(
        market.demand.level, *trading_range(market), count, keep=keep, rarest=rarest, edges=edges
    )


def discretise(
    level: Distribution,
    low: float,
    high: float,
    count: int,
    *,
    keep: int = 0,
    rarest: float = SELDOM / 10,
    edges: ArrayLike = (),
) -> States:
    """States above `low`. All levels above `high` are one state, and no range straddles one of `edges`."""
    beyond = float(level.survival(high)) if np.isfinite(high) else 0.0
    if isinstance(level, Discrete) and len(level.atoms[0]) <= max(count, keep):
        values, mass = level.atoms
        inside = (values > low) & (values <= high)
        middle, probability, smooth = values[inside], mass[inside], False
        chance, lower = np.cumsum(probability[::-1])[::-1] + beyond, middle
    else:
        cuts = _cuts(level, low, high, count, rarest, np.asarray(edges, dtype=float))
        above = level.survival(cuts)
        if len(cuts) and cuts[0] > low:  # the rare lowest levels join the first range
            above[0] = level.survival(low)
        probability, smooth = -np.diff(above), True
        used = probability > 0
        middle, probability = ((cuts[1:] + cuts[:-1]) / 2)[used], probability[used]
        chance, lower = (above[1:][used] + above[:-1][used]) / 2, cuts[:-1][used]
        if len(cuts) and cuts[-1] < high and above[-1] > beyond:  # and the rare highest make one state
            rest = above[-1] - beyond
            served = level.capped_mean(high) if np.isfinite(high) else level.expectation()
            mean = (
                served - level.capped_mean(cuts[-1]) - (beyond * (high - cuts[-1]) if beyond else 0)
            ) / rest
            middle, lower = np.append(middle, min(cuts[-1] + max(mean, 0), high)), np.append(lower, cuts[-1])
            probability, chance = np.append(probability, rest), np.append(chance, above[-1] - rest / 2)
    if beyond > 0:
        # Clear of `high`, so that the shortage is unmistakable to a solver.
        middle, lower = np.append(middle, high + 0.01 * (high - low)), np.append(lower, high)
        probability, chance = np.append(probability, beyond), np.append(chance, beyond)
    if len(middle) == 0:  # nothing ever trades; one idle state keeps every model well formed
        return States(np.array([low]), np.ones(1), np.ones(1), np.array([low]), False)
    return States(middle, probability, chance, lower, smooth)


def _cuts(level: Distribution, low: float, high: float, count: int, rarest: float, edges: Array) -> Array:
    """Range ends, spaced by a blend of equal widths, equal probabilities and, up to a rare top, equal ratios."""
    first, last = level.exceeded([1.0, 0.0])
    if isinstance(level, Discrete):
        first -= NEGLIGIBLE * (last - first)
    long_tail = not np.isfinite(last)
    reach = max(float(level.survival(low)), TINY)
    start = max(low, first if np.isfinite(first) else float(level.exceeded(1 - rarest)))
    stop = min(high, float(level.exceeded(rarest * reach)) if long_tail else last)
    if stop <= start:
        return np.array([start]) if start < high and long_tail else np.array([])
    chances = np.concatenate([np.linspace(0, reach, 2000), reach * np.geomspace(rarest, 1, 2000)])
    fine = np.unique(
        np.clip(np.concatenate([np.linspace(start, stop, 2000), level.exceeded(chances)]), start, stop)
    )
    above = level.survival(fine)
    scales = [
        np.minimum(fine, level.exceeded(0.01 * reach * long_tail)),
        -above,
        np.log(np.maximum(above, TINY)) * -float(above[-1] > 0),
    ]
    blend = sum((scale - scale[0]) / (scale[-1] - scale[0]) for scale in scales if scale[-1] > scale[0])
    cuts = np.interp(np.linspace(0, 1, count + 1), blend / blend[-1], fine)  # type: ignore[index]
    # Each edge takes the place of its nearest cut, since slivers would make ties that rounding decides.
    edges = np.unique(edges[(edges > start) & (edges < stop)])
    edges = edges[np.diff(np.interp(edges, cuts, np.arange(count + 1)), prepend=0.0) > 0.05]
    nearest = np.clip(np.rint(np.interp(edges, cuts, np.arange(count + 1))).astype(int), 1, count - 1)
    return np.unique(np.concatenate([np.delete(cuts, nearest), edges]))
