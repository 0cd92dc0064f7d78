"""A step-bid game's players, and their payoffs on a grid of prices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from marketmodel.auction.book import from_above
from marketmodel.auction.step_account import rationing
from marketmodel.auction.step_bids import Lots, StepBids, StepRules, price_range
from marketmodel.auction.strategies import Player, Strategy, shade
from marketmodel.market import Array, Curve, Market


def step_players(market: Market, rules: StepRules) -> list[Player]:
    bids = [firm.strategic and firm.capacity > 0 for firm in market.firms]
    return [Player((index,), not own, rules if own else None) for index, own in enumerate(bids)]


@dataclass(frozen=True, eq=False)
class Stage:
    """`offers` holds the price takers' curves, which the strategic firms take as given."""

    market: Market
    rules: StepRules
    lots: dict[int, Lots]
    offers: dict[int, Curve]

    @classmethod
    def of(cls, market: Market, rules: StepRules) -> "Stage":
        players, truthful = step_players(market, rules), market.truthful_offers()
        lots = {p.firms[0]: Lots.of(market, p.firms[0], rules) for p in players if not p.price_taker}
        return cls(market, rules, lots, {p.firms[0]: truthful[p.firms[0]] for p in players if p.price_taker})

    def facing(self, offers: dict[int, Curve]) -> "Stage":
        return replace(self, offers=offers)

    @cached_property
    def fringe(self) -> Curve:
        return Curve.total(list(self.offers.values()))

    @property
    def one_bid_each(self) -> bool:
        return all(len(own) == 1 for own in self.lots.values())

    @property
    def takers_shade(self) -> bool:
        """Whether the price takers' bids must be solved together with the firms'."""
        return self.market.game.pricing == "pay-as-bid" and self.fringe.capacity > 0

    @property
    def is_duel(self) -> bool:
        """Two firms, and nobody else to solve for. With several lots, price takers are left at cost."""
        return len(self.lots) == 2 and not (self.takers_shade and self.one_bid_each)

    @property
    def is_symmetric(self) -> bool:
        first = next(iter(self.lots.values()))
        alike = all(own.cost.same_as(first.cost) and len(own) == len(first) for own in self.lots.values())
        return alike and len({node.demand_share for node in self.market.nodes}) <= 1

    def profile(self, bids: dict[int, StepBids]) -> list[Strategy]:
        everyone: dict[int, Strategy] = {**self.offers, **bids}
        return [everyone[firm] for firm in range(len(self.market.firms))]

    def prices(self, count: int, low: float | None = None, high: float | None = None) -> Array:
        """A grid that is dense at low markups, with the costs and both sides of the price takers' steps."""
        first, last = price_range(self.market)
        low, high = first if low is None else low, last if high is None else high
        even = np.linspace(0, 1, count)
        reach = max(low - first, 0.02 * min(high - low, self.market.scale.price), 1e-300)
        price = low + reach * np.expm1(np.log1p((high - low) / reach) * even)
        steps = self.fringe.price[1:][np.diff(self.fringe.price) == 0]
        marks = np.concatenate(
            [steps, steps + shade(self.market, steps), *(own.mean_cost for own in self.lots.values())]
        )
        return np.unique(np.concatenate([price[:-1], marks[(marks > low) & (marks < high)], [low, high]]))

    def tables(self, firm: int, ahead: Array, price: Array, shared: float = 0.0) -> tuple[Array, Array]:
        """By lot, by rivals' MW `ahead` and by price: profit at the bid, and uplift from each cell above it.

        `shared` is the rival MW that tie with the bid and share pro rata.
        """
        lots = self.lots[firm]
        fine = np.unique(np.concatenate([price, np.clip(self.fringe.price, price[0], None)]))
        top = price_range(self.market)[1]
        fine = np.unique(np.append(fine[fine <= max(top, price[-1])], max(top, price[-1])))
        demand, at = rationing(self.market, self.fringe, fine), np.searchsorted(fine, price)
        stretch = 1 + shared / lots.edges[-1]
        profit = []
        for lot in range(len(lots)):
            edges, costs = lots.slices(lot)
            sold = np.diff(demand.taken(firm, ahead[:, None], edges, stretch)[:, :, at], axis=1)
            profit.append((sold * (price - costs[:, None])).sum(axis=1))
        if self.market.game.pricing != "uniform":
            return np.array(profit), np.zeros((len(lots), len(ahead), len(price)))
        above = from_above(demand.passing(ahead, lots.edges[:, None], firm))[:, :, at]
        # The last cell runs from the last price to the highest that the market can reach.
        return np.array(profit), -np.diff(np.diff(lots.edges[:, None, None] * above, axis=0), append=0.0)


@dataclass(frozen=True, eq=False)
class Side:
    """One duopolist's payoffs: `profit` and `uplift` as in `Stage.tables`, over the rival's lots ahead.

    `tie[j, m, k]` is the change in lot j's profit when the rival's lot m also bids price k.
    """

    profit: Array
    uplift: Array
    tie: Array
    first: Array  # each lot's lowest undominated price, as an index


def duel(stage: Stage, price: Array, *, spread: bool = False) -> list[Side]:
    """`spread` lets each price stand for a range, within which the order is random."""
    sides, ties = [], "random" if spread else stage.market.game.ties
    for firm, rival in zip(stage.lots, reversed(stage.lots), strict=True):
        own, other = stage.lots[firm], stage.lots[rival]
        profit, uplift = stage.tables(firm, other.edges, price)
        equal = np.isclose(other.mean_cost, own.mean_cost[:, None], rtol=1e-12, atol=0) | (
            ties != "cheapest-first"
        )
        tie = (
            np.diff(profit, axis=1)
            * np.where(equal, 0.5, other.mean_cost < own.mean_cost[:, None])[:, :, None]
        )
        if stage.one_bid_each and ties != "random" and equal.all():
            tie = stage.tables(firm, np.zeros(1), price, shared=float(other.edges[-1]))[0] - profit[:, :1]
        least = own.cost.price_at(own.edges[:-1] + 1e-9 * np.diff(own.edges), "right")
        first = np.minimum(np.searchsorted(price, least - shade(stage.market, least) / 2), len(price) - 1)
        if (
            stage.rules.tick and stage.market.game.pricing == "uniform"
        ):  # the tick just under cost is undominated
            first = np.maximum(np.searchsorted(price, least + shade(stage.market, least)) - 1, 0)
        sides.append(Side(profit, uplift, tie, first))
    return sides


def payoff_matrix(side: Side, own: Array, rival: Array) -> Array:
    """With one bid each: the payoff for these indices of the firm's price (rows) and its rival's."""
    (low, high), (alone, both) = side.profit[0], from_above(side.uplift[0])[:, :-1]
    row, column = own[:, None], rival[None, :]
    undercut = (low + alone)[row] + (both - alone)[column]
    return np.where(
        row < column, undercut, np.where(row > column, (high + both)[row], (low + side.tie[0, 0] + both)[row])
    )
