"""Payoffs on a grid of prices, in the form that the barrier path needs.

`gain[k, lot]` is what the lot gains by bidding price k in place of k + 1. It depends on the distribution
functions only at k - 1, k and k + 1, and `coupling[shift, k, lot, other]` holds those derivatives.
"""

from collections.abc import Sequence

import numpy as np

from marketmodel.market import Array
from marketmodel.market.tolerances import TINY

from .auction import Duopolist


class Duopoly:
    """Two firms with any number of lots. Gains are linear in the rival's distribution functions."""

    def __init__(self, sides: Sequence[Duopolist]) -> None:
        self.sizes, self.count = [len(side.profit) for side in sides], sides[0].profit.shape[2]
        self.first, owner = np.concatenate([side.first for side in sides]), np.repeat([0, 1], self.sizes)
        lots = len(owner)
        self.links = [(a, b) for a in range(lots) for b in range(lots) if owner[a] != owner[b]]
        self._constant, self._coupling = np.zeros((self.count, lots)), np.zeros((3, self.count, lots, lots))
        for number, side in enumerate(sides):
            own, rival = np.ix_(np.flatnonzero(owner == number), np.flatnonzero(owner != number))
            size = max(np.abs(side.profit).sum(axis=0).max(), np.abs(side.uplift).sum(axis=2).max(), TINY)
            profit, uplift, tie = (
                np.moveaxis(table, 2, 0) / size for table in (side.profit, side.uplift, side.tie)
            )
            below = np.diff(profit, axis=2) - tie
            self._constant[:-1, own[:, 0]] = (profit[:-1] - profit[1:] + uplift[:-1])[:, :, 0]
            self._coupling[0][:-1, own, rival] = below[:-1]
            self._coupling[1][:-1, own, rival] = tie[:-1] - below[1:] + np.diff(uplift, axis=2)[:-1]
            self._coupling[2][:-1, own, rival] = -tie[1:]

    def at(self, cdf: Array) -> tuple[Array, Array]:
        padded = np.vstack([np.zeros(cdf.shape[1]), cdf, np.zeros(cdf.shape[1])])
        terms = (np.einsum("kab,kb->ka", self._coupling[s], padded[s : s + self.count]) for s in range(3))
        return self._constant + sum(terms), self._coupling
