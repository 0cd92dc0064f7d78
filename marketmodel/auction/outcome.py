"""The figures by which pricing rules are compared. All are expectations over one auction."""

from dataclasses import dataclass, field

import numpy as np

from marketmodel.auction.settlement import Settlement
from marketmodel.auction.strategies import curve_of, residue
from marketmodel.market import Array, Discrete, Market

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
DURATION = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class Outcome:
    """`average_price` is in currency per MWh, `quantity` and `unserved` in MW, the rest in money per hour."""

    average_price: float
    quantity: float
    payment: float
    cost: float
    consumer_surplus: float
    profit: float
    welfare: float
    unserved: float
    congestion_rent: float = 0.0  # the part of the payment that nodal prices leave with the network's owner

    @classmethod
    def of(
        cls, quantity: float, payment: float, cost: float, value: float, unserved: float, rent: float = 0.0
    ) -> "Outcome":
        """`value` is what buyers get from the quantity, and `payment` what they pay."""
        price = payment / quantity if quantity > 0 else 0.0
        gaps = [
            (a - b) * (abs(a - b) > 1e-12 * abs(a)) + 0.0
            for a, b in [(value, payment), (payment, cost + rent), (value, cost)]
        ]
        return cls(*map(float, (price, quantity, payment, cost, *gaps, unserved, rent)))


@dataclass(frozen=True)
class PricePaid:
    """Payment over quantity, across the demand states in which anything is bought."""

    mean: float
    std: float
    quantiles: dict[str, float]
    shortage_probability: float
    duration: list[float] = field(repr=False)  # the price that is exceeded with each chance of DURATION


def shortfall(market: Market, offered: float) -> tuple[float, float]:
    """The demand at the cap that `offered` MW leave unserved, and the chance that there is any."""
    if market.price_cap is None:
        return 0.0, 0.0
    level = float(market.demand.level_for(offered, market.cap))
    chance = float(market.demand.level.survival(level + residue(market, level)))
    return market.demand.level.excess(level) if chance else 0.0, chance


def _offered(settlement: Settlement) -> float:
    return sum(curve_of(strategy).capacity for strategy in settlement.strategies)


def outcome(market: Market, settlement: Settlement) -> Outcome:
    dispatch, demand = settlement.dispatch, market.demand
    bought = dispatch.quantity
    if demand.slope:
        value = float(dispatch.weight @ (bought * demand.willingness(dispatch.level, bought / 2)))
    else:
        value = market.cap * float(dispatch.weight @ bought)
    totals = settlement.quantity.sum(), settlement.payment.sum(), settlement.cost.sum()
    return Outcome.of(*totals, value, shortfall(market, _offered(settlement))[0])


def price_paid(market: Market, settlement: Settlement) -> PricePaid:
    dispatch = settlement.dispatch
    traded = dispatch.quantity > residue(market, 0.0)
    shortage, listed = shortfall(market, _offered(settlement))[1], isinstance(market.demand.level, Discrete)
    return spread(
        settlement.paid[traded] / dispatch.quantity[traded], dispatch.weight[traded], shortage, listed=listed
    )


def spread(price: Array, weight: Array, shortage: float, *, listed: bool) -> PricePaid:
    """`listed` says that these are all the prices there are, and not samples of a continuum."""
    price, weight = (price[weight > 0], weight[weight > 0]) if weight.any() else (np.zeros(1), np.ones(1))
    order = np.argsort(price)
    price, weight = price[order], weight[order] / weight.sum()
    shares = np.append(QUANTILES, 1 - DURATION)
    if listed:
        found = price[np.searchsorted(np.cumsum(weight), shares - 1e-12)]
    else:
        found = np.interp(shares, np.cumsum(weight) - weight / 2, price)
    quantiles, duration = np.split(found, [len(QUANTILES)])
    mean = float(weight @ price)
    std = float(np.sqrt(weight @ (price - mean) ** 2))
    named = {f"{share:g}": float(value) for share, value in zip(QUANTILES, quantiles, strict=True)}
    return PricePaid(mean, std * (std > 1e-12 * abs(mean)), named, shortage, duration.tolist())
