"""The figures by which pricing rules are compared. All are expectations over one auction."""

from dataclasses import dataclass

import numpy as np

from marketmodel.auction.settlement import Settlement
from marketmodel.auction.strategies import curve_of, residue
from marketmodel.market import Discrete, Market

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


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


@dataclass(frozen=True)
class PricePaid:
    """Payment over quantity, across the demand states in which anything is bought."""

    mean: float
    std: float
    quantiles: dict[str, float]
    shortage_probability: float


def _shortage_level(market: Market, settlement: Settlement) -> float:
    """The level above which demand at the cap exceeds all offers."""
    if market.price_cap is None:
        return np.inf
    offered = sum(curve_of(strategy).capacity for strategy in settlement.strategies)
    return float(market.demand.level_for(offered, market.cap))


def _is_short(market: Market, level: float) -> float:
    return float(market.demand.level.survival(level + residue(market, level))) if level < np.inf else 0.0


def outcome(market: Market, settlement: Settlement) -> Outcome:
    dispatch, demand = settlement.dispatch, market.demand
    bought = dispatch.quantity
    if demand.slope:
        value = float(dispatch.weight @ (bought * demand.willingness(dispatch.level, bought / 2)))
    else:
        value = market.cap * float(dispatch.weight @ bought)
    quantity, payment, cost = (
        float(x.sum()) for x in (settlement.quantity, settlement.payment, settlement.cost)
    )
    shortage = _shortage_level(market, settlement)
    return Outcome(
        average_price=payment / quantity if quantity > 0 else 0.0,
        quantity=quantity,
        payment=payment,
        cost=cost,
        consumer_surplus=value - payment,
        profit=payment - cost,
        welfare=value - cost,
        unserved=demand.level.excess(shortage) if _is_short(market, shortage) else 0.0,
    )


def price_paid(market: Market, settlement: Settlement) -> PricePaid:
    dispatch = settlement.dispatch
    traded = (dispatch.quantity > residue(market, 0.0)) & (dispatch.weight > 0)
    price, weight = settlement.paid[traded] / dispatch.quantity[traded], dispatch.weight[traded]
    if not traded.any():
        price, weight = np.zeros(1), np.ones(1)
    order = np.argsort(price)
    price, weight = price[order], weight[order] / weight.sum()
    if isinstance(market.demand.level, Discrete):
        quantiles = price[np.searchsorted(np.cumsum(weight), np.array(QUANTILES) - 1e-12)]
    else:
        quantiles = np.interp(QUANTILES, np.cumsum(weight) - weight / 2, price)
    mean = float(weight @ price)
    return PricePaid(
        mean=mean,
        std=float(np.sqrt(weight @ (price - mean) ** 2)),
        quantiles={f"{share:g}": float(value) for share, value in zip(QUANTILES, quantiles, strict=True)},
        shortage_probability=_is_short(market, _shortage_level(market, settlement)),
    )
