"""Judging many hours at once: what a game's fast path returns, and that path for price takers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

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
    notes: Mapping[int, Sequence[str]] = field(default_factory=dict)  # for the hours that have any


def takers_gain(orders: MeritOrders, cleared: Cleared, size: Array, paid: Array) -> Array:
    """By hour and owner. Each MW could earn just under the price, unless the floor leaves no lower bid."""
    price = cleared.price[:, None]
    could_run = np.where(price > orders.market.floor, size, cleared.sold)
    best = orders.by_firm(could_run * np.maximum(price - orders.cost, 0))
    return np.maximum(less(best + orders.by_firm(cleared.sold * orders.cost), paid), 0)


def _replacement_costs(orders: MeritOrders) -> Array:
    """By hour and firm, at offers at cost: what it would cost to replace the MW sold, owner by owner.

    The price climbs from the clearing price, one step of the merit order at a time. On the way to a step, buyers do
    without some MW. Then the step's idle MW run, unless they are the absent owner's. What is still missing at the cap
    costs the cap. All hours and owners climb together, and each drops out once its MW are replaced.
    """
    market, cleared, slope = orders.market, orders.at_cost, orders.market.demand.slope
    payees, buyers = int(orders.payee.max()) + 1, len(market.firms)
    places = orders.payee + payees * np.arange(len(orders))[:, None]
    sold = np.bincount(places.ravel(), (cleared.sold * (orders.owner != buyers)).ravel())
    firm_of = np.zeros(payees, dtype=int)
    firm_of[orders.payee[0]] = orders.owner[0]
    # A last step of endless MW at the cap stands for the shortage.
    after = ((0, 0), (0, 1))
    bid = np.pad(orders.cost.clip(market.floor, market.cap), after, constant_values=market.cap)
    idle = np.pad(orders.size - cleared.sold, after, constant_values=np.inf)
    offered_by = np.pad(orders.payee, after, constant_values=-1)
    # From here on, the arrays run over the pairs of an hour and an owner who still has MW to be replaced.
    hour, payee = np.divmod(pairs := np.flatnonzero(sold > 0), payees)
    missing, price, step = sold[pairs], cleared.price[hour], (idle > 0).argmax(axis=1)[hour]
    paid = np.zeros(len(orders) * (buyers + 1))
    while len(hour):
        next_bid, cost = np.maximum(bid[hour, step], price), np.zeros(len(hour))
        if slope:
            forgone = np.minimum(missing, slope * (next_bid - price))
            cost, missing = forgone * (price + forgone / slope / 2), missing - forgone
        started = np.minimum(missing, np.where(offered_by[hour, step] == payee, 0.0, idle[hour, step]))
        cost += started * np.where(started > 0, next_bid, 0.0)  # without a cap, the last bid is infinite
        paid += np.bincount(hour * (buyers + 1) + firm_of[payee], cost, len(paid))
        going = missing > started
        hour, payee, missing = hour[going], payee[going], (missing - started)[going]
        price, step = next_bid[going], step[going] + 1
    return paid.reshape(len(orders), -1)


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
    if orders.may_cancel_bids(np.inf if market.rule.rewards_truth else bid):  # Vickrey leaves each firm out
        return None
    quantity = orders.by_firm(cleared.sold)
    if market.rule.rewards_truth:
        paid, gain = _replacement_costs(orders), 0 * quantity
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
