"""Bids in a few steps, each drawn at random, and the rules that limit them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.market import Array, Curve, Market
from marketmodel.market.curve import Side, interpolate

_SLICES = 48  # of a firm whose marginal cost rises


@dataclass(frozen=True)
class StepRules:
    """Each unit is bid in `steps` equal lots. With `max_markup`, part of the first unit may be withheld."""

    steps: int = 1
    tick: float | None = None
    max_markup: float | None = None


@dataclass(frozen=True, eq=False)
class StepBids:
    """One distribution function a lot, on shared prices. One draw picks the same quantile of each.

    `quantity` holds the top of each lot, and is None for one bid on all capacity.
    """

    price: Array
    cdf: Array
    quantity: Array | None = None

    @classmethod
    def pure(cls, bids: ArrayLike, quantity: Array | None = None) -> "StepBids":
        bids = np.atleast_1d(np.asarray(bids, dtype=float))
        price = np.repeat(np.unique(bids), 2)
        after = np.arange(len(price)) % 2 == 1
        return cls(
            price, ((price > bids[:, None]) | ((price == bids[:, None]) & after)).astype(float), quantity
        )

    def at(self, price: ArrayLike, side: Side = "right") -> Array:
        """By lot, the chance of a bid at or below each price; with `side="left"`, strictly below."""
        return np.array([interpolate(price, self.price, row, side) for row in self.cdf])

    def quantile(self, share: ArrayLike) -> Array:
        return np.array([interpolate(share, row, self.price) for row in self.cdf])

    @property
    def atoms(self) -> Array:
        return self.price[1:][(np.diff(self.price) == 0) & (np.diff(self.cdf) > 0).any(axis=0)]

    @property
    def is_pure(self) -> bool:
        return bool((self.quantile([1e-12]) == self.quantile([1 - 1e-12])).all())


@dataclass(frozen=True, eq=False)
class Lots:
    """A firm's MW, as it may bid them: each lot takes one price, from its cost up to its ceiling."""

    cost: Curve
    edges: Array
    ceiling: Array

    @classmethod
    def of(cls, market: Market, firm: int, rules: StepRules, base: float | None = None) -> "Lots":
        """`base` is how much of the first unit is offered, where the rules let a firm choose."""
        units = market.firms[firm].units
        if rules.max_markup is not None:
            units = (
                units[0],
                *sorted((u for u in units[1:] if u.capacity), key=lambda unit: unit.marginal_cost),
            )
            tops = np.cumsum(
                [units[0].capacity if base is None else base, *(unit.capacity for unit in units[1:])]
            )
            costs = np.array([unit.marginal_cost for unit in units])
            return cls(
                Curve.stairs(tops, costs),
                np.append(0.0, tops),
                np.minimum(costs + rules.max_markup, market.cap),
            )
        ordered = sorted((u.marginal_cost, u.cost_slope, u.capacity) for u in units if u.capacity > 0)
        sizes = np.repeat([capacity / rules.steps for *_, capacity in ordered], rules.steps)
        edges = np.concatenate([[0.0], np.cumsum(sizes)[:-1], [market.costs[firm].capacity]])
        return cls(market.costs[firm], edges, np.full(len(edges) - 1, market.cap))

    def __len__(self) -> int:
        return len(self.ceiling)

    @property
    def mean_cost(self) -> Array:
        width = np.diff(self.edges)
        flat = self.cost.price_at(self.edges[:-1], "right") >= self.cost.price_at(self.edges[1:])
        mean = np.diff(self.cost.area(self.edges)) / np.where(width > 0, width, 1.0)
        return np.where(flat, self.cost.price_at(self.edges[1:]), mean)

    def slices(self, lot: int) -> tuple[Array, Array]:
        """The edges of pieces of a lot whose cost counts as flat, and those costs."""
        low, high = self.edges[lot : lot + 2]
        rises = self.cost.price_at(high) > self.cost.price_at(low + 1e-9 * (high - low), "right")
        edges = np.linspace(low, high, max(_SLICES // len(self), 4) + 1 if rises else 2)
        return edges, self.cost.price_at((edges[1:] + edges[:-1]) / 2)

    def bids(self, price: Array, cdf: Array, rules: StepRules) -> StepBids:
        whole = len(self) == 1 and rules.max_markup is None
        return StepBids(price, cdf, None if whole else self.edges[1:])

    def pure(self, bids: ArrayLike, rules: StepRules) -> StepBids:
        plain = StepBids.pure(bids)
        return self.bids(plain.price, plain.cdf, rules)


def price_range(market: Market) -> tuple[float, float]:
    """No undominated bid lies outside it."""
    low, high = max(market.scale.origin, market.floor), market.cap
    if market.demand.slope:
        choke = float(market.demand.willingness(market.demand.level.exceeded(1e-12), 0))
        high = min(high, max(choke, *(float(cost.price[-1]) for cost in market.costs)))
    return low, max(high, low)


def ticks(market: Market, tick: float) -> Array:
    """The multiples of `tick` from just under the lowest cost to the highest useful price."""
    low, high = price_range(market)
    first = max(np.floor(low / tick + 1e-9), np.ceil(market.floor / tick - 1e-9))
    last = min(np.ceil(high / tick - 1e-9), np.floor(market.cap / tick + 1e-9))
    digits = 12 - int(np.floor(np.log10(tick)))
    return np.clip(np.round(np.arange(first, last + 1) * tick, digits), market.floor, market.cap)
