"""Figures by the hour: prices, what regulators screen with, and the score against observed prices."""

from collections.abc import Sequence

import numpy as np

from marketmodel.auction.strategies import Player
from marketmodel.market import Array, Hours, Market
from marketmodel.market.record import Document
from marketmodel.market.tolerances import LEAST_STAKE, NEGLIGIBLE, TINY
from marketmodel.studies.hours.ledger import Ledger
from marketmodel.studies.hours.sampling import Sample


def ratio(top: Array, bottom: Array, otherwise: Array | float = np.nan) -> Array:
    return np.where(bottom != 0, top / np.where(bottom != 0, bottom, 1), otherwise)


def regrets(players: Sequence[Player], gain: Array, profit: Array, payment: Array, least: float) -> Array:
    """By player, along the last axis of the firms' figures."""
    members = np.array([np.isin(np.arange(gain.shape[-1]), player.firms) for player in players]).T
    floor = np.maximum(LEAST_STAKE * np.abs(payment), max(least, TINY))[..., None]
    unbounded = np.isinf(gain)  # kept out of the product, where 0 times infinity is not a number
    gained = np.where(unbounded, 0.0, gain) @ members
    if unbounded.any():
        gained[unbounded.astype(float) @ members > 0] = np.inf
    return gained / np.maximum(profit @ members, floor)


def supply_indices(ledger: Ledger) -> Array:
    """By hour and firm: the others' available capacity, over the quantity traded. Below 1 the firm is pivotal."""
    others = ledger.capacity.sum(axis=1, keepdims=True) - ledger.capacity
    return ratio(others, np.maximum(ledger.quantity.sum(axis=1, keepdims=True), 0))


def is_pivotal(ledger: Ledger) -> Array:
    return supply_indices(ledger) < 1 - NEGLIGIBLE


def hourly_table(market: Market, sample: Sample, ledger: Ledger, regret: Array) -> dict[str, Array]:
    """The columns of the hourly table."""
    hours, rows, quantity = market.hours or Hours(), sample.rows, ledger.quantity.sum(axis=1)
    price = ratio(ledger.payment.sum(axis=1) + ledger.rent, quantity, ledger.idle_price)
    competitive = ratio(ledger.competitive_payment, ledger.competitive_quantity, ledger.idle_price)
    # A pool of price takers is no firm that could be pivotal.
    owners, indices = [firm.strategic for firm in market.firms], supply_indices(ledger)
    columns = {
        "time": np.array(hours.time, dtype=object)[rows] if hours.time else rows + 1,
        "weight": sample.weight,
        "price": price,
        "quantity": quantity,
        "regret": regret,
        **({"observed_price": np.array(hours.observed_price)[rows]} if hours.observed_price else {}),
        "competitive_price": competitive,
        "markup": price - competitive,
        "residual_supply_index": indices[:, owners if any(owners) else slice(None)].min(axis=1),
        "hhi": ledger.concentration,
        "cost": ledger.cost.sum(axis=1),
        "unserved": ledger.unserved,
        "consumer_surplus": ledger.value - ledger.payment.sum(axis=1) - ledger.rent,
        "welfare": ledger.value - ledger.cost.sum(axis=1),
    }
    tables = {
        "capacity": ledger.capacity,
        "quantity": ledger.quantity,
        "profit": ledger.payment - ledger.cost,
        "regret": ledger.gain,
        "residual_supply_index": indices,
        "pivotal": is_pivotal(ledger).astype(int),
    }
    for key, table in tables.items():
        columns |= {f"{key}:{firm.name}": table[:, place] for place, firm in enumerate(market.firms)}
    return columns


def backcast(price: Array, observed: Array, weight: Array) -> Document | None:
    """Over the hours that have an observed price. The bias is positive where the model is too high."""
    known = ~np.isnan(observed) & (weight > 0)
    if not known.any():
        return None
    price, observed, weight = price[known], observed[known], weight[known] / weight[known].sum()
    error, spread = price - observed, np.cov(price, observed, aweights=weight, bias=True)
    varies = min(np.ptp(price), np.ptp(observed)) > 0
    return {
        "mae": float(weight @ np.abs(error)),
        "rmse": float(np.sqrt(weight @ error**2)),
        "bias": float(weight @ error),
        "correlation": float(spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1])) if varies else None,
    }
