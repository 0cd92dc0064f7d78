"""Mixed equilibria with continuous prices: each distribution keeps the rivals indifferent.

The support ends at the best price for a firm that is sure to bid highest, and begins where the
distribution function, followed down from there, reaches zero. Of two unequal firms, the one for which that
is higher sets the start for both, and keeps an atom at the top.
"""

from math import comb

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.auction.random_offers import RandomOffer
from marketmodel.market import Array
from marketmodel.market.curve import from_above
from marketmodel.market.tolerances import EPSILON, LAST_DIGITS, TIE_BREAK

from .auction import StepAuction, distribution

_POINTS, _REFINEMENTS = 800, 6


def _tables(auction: StepAuction, firm: int, price: Array) -> tuple[Array, Array]:
    """By the number of rivals ahead: profit at each bid, and uplift in each cell."""
    rival = next(own for other, own in auction.lots.items() if other != firm)
    profit, uplift = auction.tables(firm, rival.edges[-1] * np.arange(len(auction.lots)), price)
    return profit[0], uplift[0]


def top_price(auction: StepAuction, firm: int) -> float:
    price = auction.prices(2_000)
    for _ in range(3):
        profit, uplift = _tables(auction, firm, price)
        as_highest = profit[-1] + from_above(uplift[-1])[:-1]
        at = int(np.argmax(as_highest >= as_highest.max() - LAST_DIGITS * abs(as_highest.max())))
        if as_highest[at] <= 0:  # it sells nothing as the highest bidder, so only the cap bounds the support
            return float(price[-1])
        best = float(price[at])
        price = np.unique(
            np.append(np.linspace(price[max(at - 1, 0)], price[min(at + 1, len(price) - 1)], 41), best)
        )
    return best


def _follow(profit: Array, uplift: Array, start: float, downward: bool) -> Array:
    """The rivals' distribution function that holds the payoff level, from `start` at one end of the grid."""
    half, turn = uplift[:, :-1] / 2, slice(None, None, -1 if downward else 1)
    # Across a cell, payoffs at its two ends are level once each counts half of the cell's uplift.
    ends = [profit[:, 1:] - half, profit[:, :-1] + half][:: 1 if downward else -1]
    cells = zip(ends[0].T[turn].tolist(), ends[1].T[turn].tolist(), strict=True)
    trial = np.linspace(0, 1, 1001)
    odds, cdf = _odds(len(profit) - 1, trial[:, None]), [share := start]
    for known, new in cells:
        alone = len(known) == 2  # against one rival the payoff is linear
        target = (
            known[0] + share * (known[1] - known[0]) if alone else float(_odds(len(known) - 1, share) @ known)
        )
        # Payoff falls as rivals undercut more. Where it stays level, the function stays where it is.
        if new[0] - new[-1] > 10 * EPSILON * abs(target):
            found = (
                (new[0] - target) / (new[0] - new[1]) if alone else np.interp(-target, -(odds @ new), trial)
            )
            share = min(max(float(found), 0.0), 1.0)
        elif downward and new[0] < target:
            share = 0.0
        cdf.append(share)
        if downward and share == 0:
            break
    return np.pad(cdf, (0, profit.shape[1] - len(cdf)))[turn]


def _odds(rivals: int, share: ArrayLike) -> Array:
    """The chance of each number of rivals ahead, when each is with the chance `share`."""
    ahead = np.arange(rivals + 1)
    ways = np.array([comb(rivals, number) for number in range(rivals + 1)], dtype=float)
    return ways * np.asarray(share) ** ahead * (1 - np.asarray(share)) ** (rivals - ahead)


def start_of_support(auction: StepAuction, firm: int, top: float, points: int = _POINTS) -> float:
    low = float(auction.prices(2)[0])
    for _ in range(3):
        price = auction.prices(points, low, top)
        profit, uplift = _tables(auction, firm, price)
        cdf = _follow(profit, uplift, 1.0, downward=True)
        at = int(np.argmax(cdf > 0))
        if at == 0:
            return low
        low = float(price[at - 1])
    # Across the last cell the payoff is nearly linear, so the zero is found between its ends.
    odds = _odds(len(profit) - 1, cdf[at])
    gap = odds @ (profit[:, at] - uplift[:, at - 1] / 2) - profit[0, at - 1] - uplift[0, at - 1] / 2
    rise = profit[0, at] - profit[0, at - 1] - uplift[0, at - 1]
    return low + float(np.clip(gap / rise, 0, 1) * (price[at] - low)) if rise > 0 else low


def support(auction: StepAuction, points: int = _POINTS) -> tuple[float, float]:
    firms = list(auction.lots)[: 1 if auction.is_symmetric else 2]
    tops = [top_price(auction, firm) for firm in firms]
    return max(
        (start_of_support(auction, firm, top, points // 2), top)
        for firm, top in zip(firms, tops, strict=True)
    )


def mixed(auction: StepAuction) -> dict[int, RandomOffer]:
    """For two firms, or any number of equal ones, with one bid each. Cells that hold much probability are cut finer."""
    points = auction.market.game.grid or _POINTS
    low, top = support(auction, points)
    price = auction.prices(points, low, top)
    for _ in range(_REFINEMENTS):
        cdfs = _level_keeping(auction, solved := price)
        parts = np.ceil(np.abs(np.diff(cdfs)).max(axis=0) * points / 3).clip(1, 64).astype(int)
        parts[np.diff(price) < 1_000 * TIE_BREAK * np.abs(price[1:])] = 1
        if parts.max(initial=1) == 1 or len(price) > 8 * points:
            break
        price = np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), price)
    if not auction.is_symmetric:
        cdfs[cdfs[:, -1].argmax(), -1] = 1.0  # two atoms at the top would tie
    return {firm: distribution(solved, cdf) for firm, cdf in zip(auction.lots, cdfs, strict=True)}


def _level_keeping(auction: StepAuction, price: Array) -> Array:
    """By firm, the distribution function that keeps its rivals' payoff level."""
    firms = list(auction.lots)
    if auction.is_symmetric:
        return np.array([_follow(*_tables(auction, firms[0], price), 1.0, downward=True)] * len(firms))
    return np.array(
        [_follow(*_tables(auction, firm, price), 0.0, downward=False) for firm in reversed(firms)]
    )
