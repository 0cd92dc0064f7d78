"""Strategies as a result file holds them: a kind, and parallel lists."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from marketmodel.auction.step_bids import StepBids
from marketmodel.auction.strategies import (
    BidFunction,
    ContingentOffer,
    NodalOffers,
    StateBids,
    Strategy,
    TwoSidedOffer,
)
from marketmodel.market import Array, Curve, InputError, limits
from marketmodel.market.errors import suggest


def strategy_to_dict(strategy: Strategy) -> dict[str, Any]:
    if isinstance(strategy, BidFunction):
        return {"kind": "bid-function", "cost": strategy.cost.tolist(), "bid": strategy.bid.tolist()}
    if isinstance(strategy, NodalOffers):
        offers = [*map(strategy_to_dict, strategy.by_node.values())]
        return {"kind": "nodal-offers", "node": list(strategy.by_node), "offers": offers}
    if isinstance(strategy, StateBids):
        return {
            "kind": "by-level",
            "level": strategy.level.tolist(),
            "bids": [*map(strategy_to_dict, strategy.bids)],
        }
    if isinstance(strategy, StepBids):
        if strategy.quantity is None:
            return {"kind": "mixed", "price": strategy.price.tolist(), "cdf": strategy.cdf[0].tolist()}
        lists = {
            "quantity": strategy.quantity.tolist(),
            "price": strategy.price.tolist(),
            "cdf": strategy.cdf.tolist(),
        }
        return {"kind": "mixed-steps", **lists}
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


def _cdf(data: Mapping[str, Any]) -> tuple[Array, Array]:
    """A first value above 0 is an atom."""
    price, cdf = _polyline(data, "price", "cdf")
    if len(cdf) == 0 or cdf[0] < 0 or abs(cdf[-1] - 1) > 1e-6:
        raise InputError("cdf: must rise from 0 or more to 1")
    return np.append(price[0], price), np.append(0.0, cdf / cdf[-1])


def _mixed(data: Mapping[str, Any]) -> StepBids:
    price, cdf = _cdf(data)
    return StepBids(price, cdf[None])


def _mixed_steps(data: Mapping[str, Any]) -> StepBids:
    quantity, rows = _numbers(data, "quantity", rising=True), data.get("cdf")
    if not isinstance(rows, list) or not 0 < len(rows) == len(quantity):
        raise InputError("cdf: must hold one list for each quantity")
    lots = [_cdf({**data, "cdf": row}) for row in rows]
    cdf = np.array([row for _, row in lots])
    if (np.diff(cdf, axis=0) > 1e-9).any():
        raise InputError(
            "cdf: a later step is bid below an earlier one; each list must lie under the one before"
        )
    return StepBids(lots[0][0], cdf, quantity)


def _by_level(data: Mapping[str, Any]) -> StateBids:
    level, entries = _numbers(data, "level", rising=True), data.get("bids")
    if not isinstance(entries, list) or not 0 < len(entries) == len(np.unique(level)) == len(level):
        raise InputError("bids: must hold one strategy for each distinct level")
    bids = tuple(
        own for own in map(strategy_from_dict, entries) if isinstance(own, StepBids | Curve | NodalOffers)
    )
    if len(bids) < len(entries):
        raise InputError(
            "bids: each must be of the kind 'mixed', 'mixed-steps', 'offer-curve' or 'nodal-offers'"
        )
    return StateBids(level, bids)


def _nodal_offers(data: Mapping[str, Any]) -> NodalOffers:
    nodes, entries = data.get("node"), data.get("offers")
    if not (isinstance(nodes, list) and isinstance(entries, list)) or not all(
        isinstance(e, Mapping) for e in entries
    ):
        raise InputError("node and offers: must be lists, of names and of offer curves")
    if not 0 < len(entries) == len(nodes) == len(set(map(str, nodes))):
        raise InputError("offers: must hold one curve for each distinct node")
    return NodalOffers(dict(zip(map(str, nodes), map(_offer_curve, entries), strict=True)))


def _bid_function(data: Mapping[str, Any]) -> BidFunction:
    cost, bid = _polyline(data, "cost", "bid")
    if len(cost) == 0:
        raise InputError("cost: must not be empty")
    return BidFunction(cost, bid)


_READERS: dict[str, Callable[[Mapping[str, Any]], Strategy]] = {
    "offer-curve": _either_sided,
    "contingent-offer": _contingent_offer,
    "mixed": _mixed,
    "mixed-steps": _mixed_steps,
    "by-level": _by_level,
    "nodal-offers": _nodal_offers,
    "bid-function": _bid_function,
}


def strategy_from_dict(data: Any) -> Strategy:
    if not isinstance(data, Mapping) or not isinstance(data.get("kind"), str):
        raise InputError(
            'must be a table with a kind, such as {"kind": "offer-curve", "quantity": [], "price": []}'
        )
    if data["kind"] not in _READERS:
        raise InputError(f"unknown kind {data['kind']!r}; {suggest(data['kind'], _READERS)}")
    return _READERS[data["kind"]](data)


def strategy_columns(strategy: Strategy) -> list[dict[str, Any]]:
    """The strategy as pieces of one table, each a dict of columns."""
    if isinstance(strategy, StateBids):
        pairs = zip(strategy.level.tolist(), strategy.bids, strict=True)
        return [{"level": level, **piece} for level, own in pairs for piece in strategy_columns(own)]
    if isinstance(strategy, NodalOffers):
        return [{"node": node, **strategy_columns(own)[0]} for node, own in strategy.by_node.items()]
    if isinstance(strategy, StepBids) and strategy.quantity is not None:
        lots = zip(strategy.quantity.tolist(), strategy.cdf, strict=True)
        return [{"quantity": top, "price": strategy.price, "cdf": cdf} for top, cdf in lots]
    lists = strategy_to_dict(strategy)
    return [{key: dict(enumerate(values)) for key, values in lists.items() if key != "kind"}]
