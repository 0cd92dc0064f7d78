"""What a lot earns at every price, against rivals who bid at random.

A lot from position a to b, bid at p, sells X(l + b) - X(l + a), where X(x) = E min(level, x) and l is the
level used up ahead of it. Under uniform pricing it also earns b W(b) - a W(a), where W(q) integrates,
from p upward, the chance that the price passes each point while the firm offers q.
In a tie, strategic bids go before those of price takers.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.auction.step_bids import Lots, StepBids, StepRules, price_range, ticks
from marketmodel.auction.strategies import residue, shade
from marketmodel.market import Array, Curve, Discrete, InputError, Market

Scenarios = dict[tuple[float, float], Array]  # rivals' MW ahead and sharing a tie, to their chance by price
_MOST_SCENARIOS = 2_000


def mean_chance(market: Market, low: Array, high: Array, least: float = 1e-7) -> Array:
    """The chance that demand exceeds a level, averaged from `low` to `high`; a range under `least` is a point."""
    level, width = market.demand.level, high - low
    wide = width > least * market.scale.quantity
    chance = np.zeros(width.shape)
    chance[wide] = (level.capped_mean(high[wide]) - level.capped_mean(low[wide])) / width[wide]
    middle = (low + width / 2)[~wide]
    chance[~wide] = level.survival(middle + residue(market, middle))
    return chance


def from_above(cells: Array) -> Array:
    """At each price, the sum over the cells above it."""
    return np.concatenate(
        [np.cumsum(cells[..., ::-1], axis=-1)[..., ::-1], np.zeros((*cells.shape[:-1], 1))], axis=-1
    )


class Rationing:
    """Demand less the price takers' offers, on a grid of prices that holds their every step."""

    def __init__(self, market: Market, fringe: Curve, price: Array) -> None:
        self.market, self.price = market, price
        self.before = market.demand.level_for(fringe.offered(price, "left"), price)
        self.after = market.demand.level_for(fringe.offered(price), price)

    def taken(self, firm: int, ahead: ArrayLike, offered: ArrayLike, stretch: float = 1.0) -> Array:
        """By price, the expected MW that the firm sells of those `offered`, but for a constant.

        In a tie that is shared pro rata, each of its MW takes `stretch` MW of demand.
        """
        position = np.asarray(ahead) + stretch * np.asarray(offered)
        return self.market.demand.level.capped_mean(position[..., None] + self.before) / stretch

    def passing(self, ahead: ArrayLike, offered: ArrayLike = 0.0, firm: int | None = None) -> Array:
        """By cell: its width, times the chance that the firm's price passes it with these MW offered."""
        position = np.add(ahead, offered)[..., None]
        chance = mean_chance(self.market, position + self.after[:-1], position + self.before[1:])
        return chance * np.diff(self.price)


def scan(
    market: Market,
    rules: StepRules,
    lots: Mapping[int, Lots],
    turns: Sequence[Array],
    bends: Array,
    lines: int,
) -> tuple[Array, Array]:
    """Prices that hold these bends and both sides of these turns, and which of them may be bid."""
    low, high = price_range(market)
    marks = np.concatenate(
        [*turns, *(own.ceiling[np.isfinite(own.ceiling)] for own in lots.values()), [low, high]]
    )
    low, high = min(marks.min(), bends.min()), min(max(marks.max(), bends.max()), market.cap)
    if rules.tick:
        legal = ticks(market, rules.tick)
        price = np.unique(np.concatenate([legal, np.clip(marks, None, high)]))
        return price, np.isin(price, legal)
    level = market.demand.level
    parts = [bends, marks, marks - shade(market, marks), marks + shade(market, marks)]
    parts += [
        np.linspace(low, min(high, low + 2 * market.scale.price), lines),
        low + (high - low) * np.geomspace(1e-4, 1, lines // 2),
    ]
    if market.demand.slope and isinstance(level, Discrete) and len(level.atoms[0]) * len(lots) < 50:
        sizes = np.array([own.edges[-1] for own in lots.values()])
        sums = np.concatenate([[0], sizes, sizes.sum() - sizes, [sizes.sum()]])
        parts.append(market.demand.willingness(level.atoms[0][:, None], sums).ravel())
    price = np.unique(np.clip(np.concatenate(parts), low, high))
    if len(price) == 1:  # all costs are at the cap, and a grid needs a cell
        return np.append(low - market.scale.price, price), np.array([False, True])
    return price, np.ones(len(price), dtype=bool)


class Book:
    """All strategic firms' bids, seen from a grid of prices."""

    def __init__(self, rationing: Rationing, lots: Mapping[int, Lots], bids: Mapping[int, StepBids]) -> None:
        self.rationing, self.lots, self.bids = rationing, lots, bids
        self.market, self.price = rationing.market, rationing.price
        self.below = {firm: own.at(self.price, "left") for firm, own in bids.items()}
        self.up_to = {firm: own.at(self.price) for firm, own in bids.items()}
        # Shared ties depend on the size of the whole bid, so with several lots they are drawn instead.
        self._pro_rata = self.market.game.ties != "random" and all(len(own) == 1 for own in lots.values())

    def _combine(self, options: Sequence[Scenarios], size: int) -> Scenarios:
        states: Scenarios = {(0.0, 0.0): np.ones(size)}
        for rival in options:
            joined: Scenarios = defaultdict(lambda: np.zeros(size))
            for (ahead, tied), chance in states.items():
                for (more, also), odds in rival.items():
                    joined[ahead + more, tied + also] += chance * odds
            states = {key: chance for key, chance in joined.items() if chance.any()}
            if len(states) > _MOST_SCENARIOS:
                raise InputError(
                    "too many unequal firms bid at random to judge exactly; make small ones price takers"
                )
        return states

    def _ahead(self, firm: int, reached: Array) -> Scenarios:
        """`reached` is, by lot, the chance that the firm's lots up to that one are ahead."""
        chances = -np.diff(reached, axis=0, prepend=1.0, append=0.0)
        options: Scenarios = defaultdict(lambda: np.zeros(reached.shape[1]))
        for top, chance in zip(self.lots[firm].edges.tolist(), chances, strict=True):
            options[top, 0.0] += chance
        return options

    def offered(self, cdfs: Mapping[int, Array], without: int | None = None) -> Scenarios:
        size = next(iter(cdfs.values())).shape[1]
        return self._combine([self._ahead(firm, cdf) for firm, cdf in cdfs.items() if firm != without], size)

    def in_cells(self, without: int | None = None) -> Scenarios:
        return self.offered(
            {f: (self.up_to[f][:, :-1] + self.below[f][:, 1:]) / 2 for f in self.bids}, without
        )

    def _at_bid(self, firm: int, rank: float, may_share: bool) -> Scenarios:
        """Who is ahead of a lot whose cost is `rank`. A random order is an integral over the firm's place."""
        cheapest = self.market.game.ties == "cheapest-first"
        rivals = [rival for rival in self.bids if rival != firm]
        shares = may_share and self._pro_rata
        places, weights = np.polynomial.legendre.leggauss(1 if shares else len(rivals) // 2 + 1)
        total: Scenarios = defaultdict(lambda: np.zeros(len(self.price)))
        for place, weight in zip((places + 1) / 2, weights / 2, strict=True):
            options = []
            for rival in rivals:
                atom, costs = self.up_to[rival] - self.below[rival], self.lots[rival].mean_cost
                equal = np.isclose(costs, rank, rtol=1e-12, atol=0) | (not cheapest)
                first = np.where(equal, 0.0 if shares else place, costs < rank)
                options.append(self._ahead(rival, self.below[rival] + first[:, None] * atom))
                if shares and equal[0]:
                    options[-1][0.0, 0.0] -= atom[0]
                    options[-1][0.0, float(self.lots[rival].edges[-1])] += atom[0]
            for key, chance in self._combine(options, len(self.price)).items():
                total[key] += weight * chance
        return total

    def sold(self, firm: int, edges: Array, rank: float, *, whole: bool = False) -> Array:
        """Expected MW of each piece between `edges`, by its bid. `whole` says that they are the firm's one bid."""
        sold = np.zeros((*np.diff(edges, axis=0).shape, len(self.price)))
        for (ahead, tied), chance in self._at_bid(firm, rank, whole).items():
            stretch = 1 + tied / edges[-1] if tied else 1.0
            sold += chance * np.diff(self.rationing.taken(firm, ahead, edges, stretch), axis=0)
        return sold

    def uplift(self, firm: int, edges: Array) -> Array:
        """What uniform pricing pays each piece beyond its bid, by that bid."""
        cells = sum(
            chance * self.rationing.passing(ahead, edges, firm)
            for (ahead, _), chance in self.in_cells(firm).items()
        )
        return np.diff(edges[..., None] * from_above(np.asarray(cells)), axis=0)

    def lot_tables(self, firm: int, lot: int) -> tuple[Array, Array, Array]:
        """A lot's MW sold, cost, and uplift under uniform pricing, by its bid."""
        own = self.lots[firm]
        edges, costs = own.slices(lot)
        sold = self.sold(firm, edges, float(own.mean_cost[lot]), whole=len(own) == 1 and edges[-1] > 0)
        return sold.sum(axis=0), costs @ sold, self.uplift(firm, edges[[0, -1]])[0]

    def profit(self, sold: Array, cost: Array, uplift: Array) -> Array:
        return self.price * sold - cost + uplift * (self.market.game.pricing == "uniform")

    def average(self, firm: int, lot: int, values: Array) -> float:
        """The mean over the lot's own bids of something that is given by price."""
        below, up_to = self.below[firm][lot], self.up_to[firm][lot]
        return float((up_to - below) @ values + (below[1:] - up_to[:-1]) @ (values[1:] + values[:-1]) / 2)


def best_rising(profit: Array) -> tuple[float, Array]:
    """The best choice of one column a row that never moves left: its total, and the columns."""
    totals = [profit[0]]
    for row in profit[1:]:
        totals.append(row + np.maximum.accumulate(totals[-1]))
    columns = [int(totals[-1].argmax())]
    for total in totals[-2::-1]:
        columns.append(int(total[: columns[-1] + 1].argmax()))
    return float(totals[-1].max()), np.array(columns[::-1])
