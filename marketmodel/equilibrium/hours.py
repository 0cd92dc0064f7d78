"""Judging many hours at once: what a game's fast path returns, and that path for price takers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marketmodel.auction.by_hour import HourlyBid
from marketmodel.auction.merit_orders import Cleared, MeritOrders
from marketmodel.auction.rounding import less
from marketmodel.market import Array

Bids = Sequence[Sequence[HourlyBid]]  # by firm and hour


@dataclass(frozen=True, eq=False)
class JudgedHours:
    """By hour, and the first four also by firm. `cost` leaves out the fixed cost of must-run MW."""

    quantity: Array
    payment: Array
    cost: Array
    gain: Array  # from the best deviation; never too low
    value: Array
    unserved: Array
    marginal_price: Array


def takers_gain(orders: MeritOrders, cleared: Cleared, size: Array, paid: Array) -> Array:
    """By hour and owner. Each MW could earn just under the price, unless the floor leaves no lower bid."""
    price = cleared.price[:, None]
    could_run = np.where(price > orders.market.floor, size, cleared.sold)
    best = orders.by_firm(could_run * np.maximum(price - orders.cost, 0))
    return np.maximum(less(best + orders.by_firm(cleared.sold * orders.cost), paid), 0)


def _replacement_costs(orders: MeritOrders, bid: Array) -> Array:
    """By hour and firm, at offers at cost: what the others and the buyers would lose without it."""
    market, sold = orders.market, orders.at_cost.sold
    at_cap = (
        np.maximum(orders.intercept - market.demand.slope * market.cap, 0)
        if market.price_cap is not None
        else 0
    )

    def surplus(sold: Array) -> Array:
        first = np.minimum(total := sold.sum(axis=1), at_cap)  # no MW is replaced for more than the cap
        return (
            orders.worth(total)
            - orders.worth(first)
            + first * (market.price_cap or 0)
            - (sold * bid).sum(axis=1)
        )

    paid, together = orders.by_firm(sold * bid), surplus(sold)
    for firm in np.flatnonzero(orders.by_firm(sold)[:, :-1].any(axis=0)):
        without = orders.clear(orders.cost, orders.size * (orders.owner != firm), orders.intercept)
        paid[:, firm] += less(together, surplus(without.sold))
    return paid


def judge_price_takers(orders: MeritOrders, bids: Bids) -> JudgedHours | None:
    """None unless each offer is the cost curve, perhaps with a lowest bid."""
    market = orders.market
    if any(type(bid) is dict for own in bids for bid in own):
        return None
    lowest = np.nan_to_num(np.array(bids, dtype=float).T, nan=-np.inf)
    if shades := bool((lowest > -np.inf).any()):
        if market.rule.rewards_truth or lowest.max() > market.cap:
            return None
        bid = np.maximum(orders.cost, orders.by_step(lowest, -np.inf))
    cleared = orders.clear(bid, orders.size, orders.intercept) if shades else orders.at_cost
    bid = np.maximum(bid if shades else orders.cost, market.floor)
    quantity = orders.by_firm(cleared.sold)
    if market.rule.rewards_truth:
        paid, gain = _replacement_costs(orders, bid), 0 * quantity
    else:
        at_margin = quantity * np.nan_to_num(cleared.price, neginf=0.0)[:, None]
        paid = orders.by_firm(cleared.sold * bid) if market.rule.pays_bids else at_margin
        gain = takers_gain(orders, cleared, orders.size, paid)
    cost, offered = (
        orders.by_firm(cleared.sold * orders.cost),
        (orders.size * (bid <= market.cap)).sum(axis=1),
    )
    return JudgedHours(
        quantity[:, :-1],
        paid[:, :-1],
        cost[:, :-1],
        gain[:, :-1],
        orders.value(cleared.sold),
        orders.unserved(offered),
        cleared.price,
    )
