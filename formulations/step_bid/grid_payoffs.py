"""Payoffs on a grid of prices, in the form that the barrier path needs.

`gain[k, lot]` is what the lot gains by bidding price k in place of k + 1. It depends on the distribution
functions only at k - 1, k and k + 1, and `coupling[shift, k, lot, other]` holds those derivatives.
"""

from collections.abc import Sequence
from itertools import product
from typing import Protocol

import numpy as np

from marketmodel.auction.random_offers import cost_samples
from marketmodel.market import Array, Curve, Discrete
from marketmodel.market.tolerances import SOLVER_NOISE, TINY

from ..shared.curves.gap import SmoothDemand
from .auction import Duopolist, StepAuction

_CLASSES, _SLICES = 8, 16
_BLUR = 0.25  # of the market's size over the number of prices: Newton's method needs demand without corners


class GridPayoffs(Protocol):
    sizes: list[int]  # lots, by player
    first: Array  # each lot's lowest price, as an index
    count: int
    links: list[tuple[int, int]]  # the pairs of lots with any coupling

    def at(self, cdf: Array) -> tuple[Array, Array]:
        """`gain` and `coupling` for these distribution functions, by price and lot."""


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


class Crowd:
    """A few firms with one bid each and, under pay-as-bid, the price takers in classes of cost.

    A class's distribution function is the share of its MW offered. Each price stands for a range, so a
    bid is behind half of the mass at its own price.
    """

    def __init__(self, auction: StepAuction, price: Array) -> None:
        market, self.auction, self.price, self.count = auction.market, auction, price, len(price)
        self._uniform = market.rule.pays_marginal_price
        shading = Curve.through([], []) if self._uniform else market.joint_cost(list(auction.offers))
        shading = shading.first(float(shading.offered(market.cap)))
        position, self.class_size = cost_samples(shading, 3)
        if len(position) > _CLASSES:
            self.class_size = np.full(_CLASSES, shading.capacity / _CLASSES)
            position = np.cumsum(self.class_size) - self.class_size / 2
        self._class_cost, self._firms = shading.price_at(position), list(auction.lots.values())
        costs = [*(float(own.cost.price[0]) for own in self._firms), *self._class_cost]
        self.sizes, self.links = [1] * len(costs), list(product(range(len(costs)), range(len(costs))))
        self.first = np.minimum(np.searchsorted(price, costs), self.count - 1)
        fixed = auction.fringe if self._uniform else Curve.through([], [])
        self._before, self._after = (
            market.demand.level_for(fixed.offered(price, side), price) for side in ("left", "right")
        )
        blur, most = _BLUR * market.scale.quantity / self.count, sum(cost.capacity for cost in market.costs)
        level = market.demand.level
        if len(self.class_size) and isinstance(level, Discrete) and len(level.atoms[0]) < 50:
            blur *= 8  # a price taker's chance to run would jump at each level
        self._demand = SmoothDemand(market, self._before[0] - blur, self._after[-1] + most + blur, blur, 0)
        self._size = np.ones(len(costs))
        self._size = np.maximum(
            np.abs(self._values(np.zeros((1, self.count, len(costs))))[0]).max(axis=(0, 1)), TINY
        )

    def _scenarios(self, share: Array, without: int | None) -> list[tuple[float, Array]]:
        """The other firms' MW ahead, and the chance of that."""
        found = [(0.0, np.ones(share.shape[:-1]))]
        for firm, own in enumerate(self._firms):
            if firm != without:
                options = [(0.0, 1 - share[..., firm]), (float(own.edges[-1]), share[..., firm])]
                found = [(ahead + size, chance * odds) for ahead, chance in found for size, odds in options]
        return found

    def _values(self, cdf: Array) -> tuple[Array, Array]:
        """By trial, price and lot: profit at the bid, and uplift from the cell above it."""
        middle = cdf - np.diff(cdf, axis=1, prepend=0.0) / 2
        used = self._before + middle[..., len(self._firms) :] @ self.class_size
        profit, uplift = np.zeros(cdf.shape), np.zeros(cdf.shape)
        for firm, own in enumerate(self._firms):
            edges = np.linspace(0, own.edges[-1], _SLICES + 1 if np.ptp(own.cost.price) else 2)
            margin = self.price[:, None] - own.cost.price_at((edges[1:] + edges[:-1]) / 2)
            for ahead, chance in self._scenarios(middle, firm):
                profit[..., firm] += chance * (
                    np.diff(self._demand(used[..., None] + ahead + edges)[0]) * margin
                ).sum(axis=-1)
            for ahead, chance in self._scenarios(cdf[:, :-1], firm) if self._uniform else ():
                passes = self._demand((self._after[:-1] + self._before[1:]) / 2 + ahead + edges[-1])[1]
                uplift[:, :-1, firm] += chance * passes * edges[-1] * np.diff(self.price)
        if len(self.class_size):
            runs = sum(
                chance * self._demand(used + ahead)[1] for ahead, chance in self._scenarios(middle, None)
            )
            profit[..., len(self._firms) :] = np.asarray(runs)[..., None] * (
                self.price[:, None] - self._class_cost
            )
        return profit / self._size, uplift / self._size

    def at(self, cdf: Array) -> tuple[Array, Array]:
        """Nudging every third price at once gives all derivatives from a few trials."""
        lots, step, index = cdf.shape[1], SOLVER_NOISE, np.arange(self.count)
        trials = np.tile(cdf, (3 * lots + 1, 1, 1))
        for lot, phase in product(range(lots), range(3)):
            trials[3 * lot + phase, phase::3, lot] += step
        profit, uplift = self._values(trials)
        gain = uplift - np.diff(profit, axis=1, append=0.0)
        slopes = ((gain[:-1] - gain[-1]) / step).reshape(lots, 3, self.count, lots)
        return gain[-1], np.array(
            [slopes[:, (index + shift) % 3, index].transpose(1, 2, 0) for shift in (-1, 0, 1)]
        )
