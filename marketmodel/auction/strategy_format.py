"""Strategies as a result file holds them: a kind, and parallel lists."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from marketmodel.auction.strategies import ContingentOffer, Strategy, TwoSidedOffer
from marketmodel.market import Array, Curve, InputError, limits
from marketmodel.market.errors import suggest


def strategy_to_dict(strategy: Strategy) -> dict[str, Any]:
    if isinstance(strategy, TwoSidedOffer):
        return strategy_to_dict(strategy.joined())
    if isinstance(strategy, ContingentOffer):
        lists = {"level": strategy.level.tolist(), "minimum_bid": strategy.minimum_bid.tolist()}
        return {**strategy_to_dict(strategy.curve), "kind": "contingent-offer", **lists}
    return {"kind": "offer-curve", "quantity": strategy.quantity.tolist(), "price": strategy.price.tolist()}


def _numbers(data: Mapping[str, Any], key: str, *, rising: bool) -> Array:
    given = data.get(key)
    if not isinstance(given, list) or not all(type(value) in (int, float) for value in given):
        raise InputError(f"{key}: must be a list of numbers")
    if not all(abs(value) <= limits.MAGNITUDE**2 for value in given):
        raise InputError(f"{key}: holds a number that is not finite; replace it")
    values = np.array(given, dtype=float)
    falls = np.flatnonzero(np.diff(values) < -1e-9 * np.abs(values[1:]))
    if rising and len(falls):
        at = falls[0] + 1
        raise InputError(
            f"{key}: falls from {values[at - 1]:.8g} to {values[at]:.8g} at entry {at + 1}; sort it"
        )
    return np.maximum.accumulate(values) if rising else values


def _polyline(data: Mapping[str, Any], x: str, y: str, *, rising: bool = True) -> tuple[Array, Array]:
    xs, ys = _numbers(data, x, rising=True), _numbers(data, y, rising=rising)
    if len(xs) != len(ys):
        raise InputError(f"{x} has {len(xs)} entries and {y} has {len(ys)}; give them in pairs")
    return xs, ys


def _offer_curve(data: Mapping[str, Any]) -> Curve:
    quantity, price = _polyline(data, "quantity", "price")
    if len(quantity) and quantity[0] < 0:
        raise InputError(f"quantity: starts at {quantity[0]:.8g}; an offer starts at 0 MW or above")
    return Curve.through(quantity, price)


def _either_sided(data: Mapping[str, Any]) -> Strategy:
    """Negative quantities buy back. Each side must rise, but the price may fall from one to the other."""
    quantity, price = _polyline(data, "quantity", "price", rising=False)
    if len(quantity) == 0 or quantity[0] >= 0:
        return _offer_curve(data)
    if 0 not in quantity and quantity[-1] > 0:
        at = np.searchsorted(quantity, 0)
        quantity, price = np.insert(quantity, at, 0), np.insert(price, at, np.interp(0, quantity, price))
    down, up = np.searchsorted(quantity, 0) + 1, max(np.searchsorted(quantity, 0, "right") - 1, 0)
    sells = {"quantity": quantity[up:].tolist(), "price": price[up:].tolist()} if quantity[-1] > 0 else None
    buys = {"quantity": (-quantity[:down][::-1]).tolist(), "price": (-price[:down][::-1]).tolist()}
    return TwoSidedOffer(_offer_curve(sells) if sells else Curve.through([], []), _offer_curve(buys))


def _contingent_offer(data: Mapping[str, Any]) -> ContingentOffer:
    level, minimum = _polyline(data, "level", "minimum_bid", rising=False)
    if len(level) == 0:
        raise InputError("level: must not be empty")
    return ContingentOffer(_offer_curve(data), level, minimum)


_READERS: dict[str, Callable[[Mapping[str, Any]], Strategy]] = {
    "offer-curve": _either_sided,
    "contingent-offer": _contingent_offer,
}


def strategy_from_dict(data: Any) -> Strategy:
    if not isinstance(data, Mapping) or not isinstance(data.get("kind"), str):
        raise InputError(
            'must be a table with a kind, such as {"kind": "offer-curve", "quantity": [], "price": []}'
        )
    if data["kind"] not in _READERS:
        raise InputError(f"unknown kind {data['kind']!r}; {suggest(data['kind'], _READERS)}")
    return _READERS[data["kind"]](data)
