"""The rest of the market when strategic firms bid at random: price takers, buyers, and the price paid."""

from collections.abc import Mapping

import numpy as np

from marketmodel.auction.account import Deviation
from marketmodel.auction.book import Book, from_above, mean_chance
from marketmodel.auction.clearing import Path, clearing_price
from marketmodel.auction.price_takers import cost_samples
from marketmodel.auction.strategies import residue
from marketmodel.market import Array, Curve
from marketmodel.market.curve import interpolate

_DRAWS = 2**13
_SEGMENTS = 600


def _chance_to_run(book: Book) -> Array:
    """At each price, the chance that a price taker's MW runs if it undercuts any tie."""
    market, reach = book.market, np.zeros(len(book.price))
    for (ahead, _), chance in book.offered(book.below).items():
        used = book.rationing.before + ahead
        reach += chance * market.demand.level.survival(used + residue(market, used))
    return reach


class Takers:
    """Each price taker's MW sold, payment as bid, cost and uplift (`totals`), and its best deviation."""

    def __init__(self, book: Book, offers: Mapping[int, Curve]) -> None:
        market = self._market = book.market
        self._book = book
        cells = sum(chance * book.rationing.passing(ahead) for (ahead, _), chance in book.in_cells().items())
        self._uplift = from_above(np.asarray(cells))
        self._reach = _chance_to_run(book)
        path = Path(list(offers.values()), [market.costs[firm] for firm in offers])
        position = np.unique(np.concatenate([path.quantity, np.linspace(0, path.quantity[-1], _SEGMENTS)]))
        start = interpolate(position[:-1], path.quantity, path.price, "right")
        end = interpolate(position[1:], path.quantity, path.price)
        bid = (start + end) / 2
        low = market.demand.level_for(position[:-1], start)
        high = market.demand.level_for(position[1:], end)
        runs = np.zeros(len(bid))
        for (ahead, _), chance in book.offered(
            {firm: own.at(bid) for firm, own in book.bids.items()}
        ).items():
            runs += chance * mean_chance(market, low + ahead, high + ahead)
        self.totals = {}
        for index, firm in enumerate(offers):
            own = interpolate(position, path.quantity, path.of_firm(index))
            size, cost = np.diff(own), np.diff(market.costs[firm].area(own))
            self.totals[firm] = np.array(
                [runs @ size, runs @ (bid * size), runs @ cost, self._above(bid) @ size]
            )

    def _above(self, price: Array) -> Array:
        return (
            np.interp(price, self._book.price, self._uplift)
            + np.maximum(self._book.price[0] - price, 0) * self._reach[0]
        )

    def deviation(self, firm: int, profit: float) -> Deviation:
        cost, price = self._market.costs[firm], self._book.price
        position, size = cost_samples(cost, 200)
        bid = costs = cost.price_at(position)
        best = self._above(costs)
        if self._market.game.pricing == "pay-as-bid":
            earned = (price - costs[:, None]) * self._reach
            best, bid = np.maximum(earned.max(axis=1), 0), np.maximum(price[earned.argmax(axis=1)], costs)
        advice = f"bidding {bid[0]:,.6g} for its first MW and {bid[-1]:,.6g} for its last" if len(bid) else ""
        return Deviation(max(float(size @ best) - profit, 0.0), advice, Curve.stairs(np.cumsum(size), bid))


def surplus_at_margin(book: Book, offered: float) -> float:
    """Elastic buyers' value above the marginal price: the integral over prices of what they still buy."""
    market, rationing, level = book.market, book.rationing, book.market.demand.level
    ends = [market.demand.level_for(0, price) for price in (book.price[:-1], book.price[1:])]
    idle, total = (level.capped_mean(ends[0]) + level.capped_mean(ends[1])) / 2, 0.0
    for (ahead, _), chance in book.in_cells().items():
        low, high = ahead + rationing.after[:-1], ahead + rationing.before[1:]
        wanted = (level.capped_mean(low) + level.capped_mean(high)) / 2 - idle
        supply = (low + high - ends[0] - ends[1]) / 2
        total += float(chance @ (wanted * np.diff(book.price) - supply * rationing.passing(ahead)))
    top = float(market.demand.level_for(0, book.price[-1]))
    levels, weight = level.quadrature([top, top + offered])
    bought = np.clip(levels - top, 0, offered)
    return total + float(weight @ (bought * (levels - top - bought / 2))) / market.demand.slope


def even_draws(firms: int) -> list[Array]:
    """Points of the unit cube: one coordinate for demand, then one a firm."""
    count, ratio = np.arange(_DRAWS) + 0.5, 2.0
    for _ in range(50):  # the generalised golden ratio, whose powers spread draws evenly
        ratio = (1 + ratio) ** (1 / (firms + 1))
    return [count / _DRAWS, *(count / ratio ** (firm + 1) % 1 for firm in range(firms))]


def prices_paid(book: Book, fringe: Curve) -> tuple[Array, Array]:
    """The price paid, and weights, on an even lattice of demand levels and draws."""
    market, (first, *draws) = book.market, even_draws(len(book.bids))
    level = market.demand.level.exceeded(first)
    bid = np.vstack([own.quantile(draw) for own, draw in zip(book.bids.values(), draws, strict=True)])
    size = np.concatenate([np.diff(book.lots[firm].edges) for firm in book.bids])
    order = np.argsort(bid, axis=0)
    bid, size = np.take_along_axis(bid, order, axis=0), size[order]
    left = (
        level - market.demand.level_for(fringe.offered(bid, "left"), bid) - (np.cumsum(size, axis=0) - size)
    )
    sold = np.where(left > residue(market, level), np.minimum(left, size), 0.0)
    strategic = sold.sum(axis=0)
    price = np.maximum(
        clearing_price(market, fringe.quantity, fringe.price, level - strategic),
        np.where(sold > 0, bid, -np.inf).max(axis=0),
    )
    price = np.nan_to_num(price, neginf=0.0)
    rest = np.clip(market.demand.wanted(level, price) - strategic, 0, fringe.offered(price))
    traded = strategic + rest > 0
    if market.game.pricing == "pay-as-bid":
        price = ((bid * sold).sum(axis=0) + fringe.area(rest)) / np.where(traded, strategic + rest, 1.0)
    return price[traded], np.full(traded.sum(), 1 / _DRAWS)
