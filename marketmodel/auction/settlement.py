"""Who sells what and is paid what, in any game. The outcome follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from marketmodel.auction.outcome import Outcome, PricePaid, PriceSample
from marketmodel.auction.rounding import less
from marketmodel.caching import cached_property
from marketmodel.market import Array, Market
from marketmodel.market.tolerances import NEGLIGIBLE


@dataclass(frozen=True, eq=False, kw_only=True)
class Settlement:
    """Expectations over one auction, in MW and money per hour.

    The arrays have one entry a firm, and then one for each entrant that a game adds. Without a sample of the `prices`
    paid, the price is taken never to vary.
    """

    quantity: Array
    payment: Array
    cost: Array
    value: float  # what buyers get from the quantity
    prices: PriceSample = field(default_factory=lambda: PriceSample(np.zeros(0), np.zeros(0)))
    unserved: float = 0.0
    shortage: float = 0.0  # the chance of any unserved demand
    congestion_rent: float = 0.0  # what buyers pay beyond the firms' payments
    bought_back: float = 0.0  # what firms pay to buy back, which `payment` is net of

    @property
    def profit(self) -> Array:
        return less(self.payment, self.cost)

    @property
    def turnover(self) -> float:
        """The money that changes hands, in either direction."""
        return abs(float(self.payment.sum()) + self.bought_back) + abs(self.bought_back)

    @property
    def price_paid(self) -> PricePaid:
        fixed = PriceSample(np.array([self.outcome.average_price]), np.ones(1))
        return (self.prices if self.prices.weight.any() else fixed).summary(float(self.shortage))

    @cached_property
    def outcome(self) -> Outcome:
        quantity, rent = float(self.quantity.sum()), self.congestion_rent
        cancels = abs(quantity) <= NEGLIGIBLE * np.abs(self.quantity).sum()  # against what is bought back
        payment, cost = float(self.payment.sum()) + rent, float(self.cost.sum())
        return Outcome.of(0.0 if cancels else quantity, payment, cost, self.value, self.unserved, rent)


def mean_settlement(parts: Sequence[Settlement], weight: Array) -> Settlement:
    """Of auctions that take place with these chances."""
    means = {
        key: weight @ np.array([getattr(part, key) for part in parts])
        for key in (item.name for item in fields(Settlement))
        if key != "prices"
    }
    chances = [part.prices.weight * own for part, own in zip(parts, weight, strict=True)]
    prices = PriceSample(np.concatenate([part.prices.price for part in parts]), np.concatenate(chances))
    return Settlement(**means, prices=prices)


def restated(market: Market, settlement: Settlement) -> Settlement:
    """From the market as it is played (see `market.playing`) back to the user's."""
    if any(idle := [firm.idle_cost for firm in market.firms]):
        settlement = replace(
            settlement, cost=settlement.cost + np.pad(idle, (0, len(settlement.cost) - len(idle)))
        )
    if not (market.firms and market.firms[-1].is_buyers):
        return settlement
    place, bids, demand = len(market.firms) - 1, market.costs[-1], market.demand
    # The raised level valued all of the bids' MW as if they were the first that it wants.
    counted = (
        demand.willingness(demand.level.expectation(), bids.capacity / 2) if demand.slope else market.cap
    )
    if market.on_network:  # where they are fixed demand
        counted = market.price_cap or 0.0
    value = settlement.value - bids.capacity * counted + bids.area(bids.capacity) - settlement.cost[place]
    figures = (np.delete(own, place) for own in (settlement.quantity, settlement.payment, settlement.cost))
    quantity, payment, cost = figures
    prices = settlement.prices if market.rule.pays_marginal_price else PriceSample(np.zeros(0), np.zeros(0))
    return replace(
        settlement, quantity=quantity, payment=payment, cost=cost, value=float(value), prices=prices
    )
