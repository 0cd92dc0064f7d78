"""Outcome and regret under free entry: no MW, built or not, may gain at any bid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from marketmodel.auction.account import Account
from marketmodel.auction.investment import Entrant, Entry, with_entrants
from marketmodel.auction.outcome import Outcome
from marketmodel.auction.price_takers import PriceTaking
from marketmodel.auction.regret import Referee, settled_account
from marketmodel.auction.settlement import settle
from marketmodel.auction.strategies import Player, Strategy, require_legal
from marketmodel.auction.strategy_format import strategy_to_dict
from marketmodel.market import Array, Curve, InputError, Market
from marketmodel.market.curve import interleave
from marketmodel.market.errors import located

_FRONTIER_POINTS = 5_001
# By marginal cost, at one node or any: a new MW's best bid, what it earns, and a phrase for how.
Best = Callable[[Array, str | None], tuple[Array, Array, list[str]]]


def _at_one_node(market: Market, strategies: Sequence[Strategy], entry: Entry) -> tuple[Account, Best]:
    built = with_entrants(market, [(entrant.technology, entrant.capacity) for entrant in entry.entrants])
    offers = [*strategies, *(entrant.offer for entrant in entry.entrants)]
    for index, name in enumerate(
        [*(f.name for f in market.firms), *(e.technology.name for e in entry.entrants)]
    ):
        with located(f"the strategy of {name!r}"):
            require_legal(built, index, offers[index])
    players = [Player((index,), price_taker=True) for index in range(len(offers))]
    settlement = settle(built, offers, players)
    referee, taking = Referee(built, settlement, players), PriceTaking(built, settlement)

    def best(cost: Array, _: str | None) -> tuple[Array, Array, list[str]]:
        bids, rents = taking.best(cost)
        return bids, rents, [f"bidding {bid:,.6g}" for bid in bids.tolist()]

    deviations = [referee.deviation(player) for player in players[: len(market.firms)]]
    return settled_account(built, settlement, deviations), best


def _on_network(market: Market, strategies: Sequence[Strategy], entry: Entry) -> tuple[Account, Best]:
    from marketmodel.auction.network.entry import nodal_entry

    found = nodal_entry(market, strategies, entry)

    def best(cost: Array, node: str | None) -> tuple[Array, Array, list[str]]:
        rents, places = found.best(cost, node)
        return cost, rents, [f"bidding its cost at node {place}" for place in places]

    sites = found.sites([entrant.technology.name for entrant in entry.entrants])
    return replace(found.account, details={**found.account.details, "sites": sites}), best


def entry_account(market: Market, strategies: Sequence[Strategy], entry: Entry) -> Account:
    entrants, existing = entry.entrants, len(market.firms)
    account, best = (_on_network if market.on_network else _at_one_node)(market, strategies, entry)
    deviations = account.deviations[:existing]
    gains = [
        (d.gain / f.capacity, f"{f.name} would gain", d.advice)
        for f, d in zip(market.firms, deviations, strict=True)
        if d.gain
    ]
    rows = []
    for index, entrant in enumerate(entrants, existing):
        technology, capacity = entrant.technology, entrant.capacity
        name, fixed, limit = technology.name, technology.hourly_cost, technology.max_capacity
        if limit is not None and capacity > limit * (1 + 1e-6):
            raise InputError(
                f"technologies: {name!r} has {capacity:,.8g} MW and max_capacity is {limit:,.8g}; lower it"
            )
        bids, rents, (how,) = best(np.array([technology.marginal_cost]), technology.node)
        rent, at_limit = float(rents[0]), limit is not None and capacity >= limit * (1 - 1e-6)
        if not at_limit:
            gains.append((rent - fixed, f"a new MW of {name} would earn", how))
        sold, earned = (
            float(values[index]) / (capacity or 1.0)
            for values in (account.quantity, account.payment - account.cost)
        )
        if capacity > 1e-9 * market.scale.quantity:
            gains.append((fixed - earned, f"a built MW of {name} would save", "not being built"))
            gains.append((rent - earned, f"a built MW of {name} would gain", how))
        for node, size in entrant.plant(market).items() if market.on_network else ():
            if size > 1e-9 * market.scale.quantity:
                there = float(best(np.array([technology.marginal_cost]), node)[1][0])
                gains.append((fixed - there, f"a MW of {name} at node {node} would save", "not being built"))
        rows.append(_row(entrant, sold, float(bids[0]), max(rent - fixed, 0.0) * at_limit))
    if market.frontier is not None:
        costs = np.linspace(market.frontier.low, market.frontier.high, _FRONTIER_POINTS)
        _, rents, ways = best(costs, None)
        profit = rents - market.frontier.investment_cost(costs)
        at = int(profit.argmax())
        gains.append(
            (float(profit[at]), f"a new MW with marginal cost {costs[at]:,.5g} would earn", ways[at])
        )
    plain, investment = account.outcome, float(sum(e.capacity * e.technology.hourly_cost for e in entrants))
    figures = Outcome.of(
        plain.quantity,
        plain.payment,
        plain.cost + investment,
        plain.welfare + plain.cost,
        plain.unserved,
        plain.congestion_rent,
    )
    price = abs(figures.average_price) or market.scale.price
    details = {"new_capacity": float(sum(e.capacity for e in entrants)), "investment": investment}
    return replace(
        account,
        outcome=replace(figures, profit=figures.profit * (abs(figures.profit) > 1e-9 * abs(figures.payment))),
        quantity=account.quantity[:existing],
        payment=account.payment[:existing],
        cost=account.cost[:existing],
        deviations=deviations,
        details={**details, "technologies": rows, "mix": _mix(market, rows), **account.details},
        per_mw=[
            (
                max(gain, 0.0) / price,
                f"{who} {gain:,.4g} per hour ({gain / price:.2%} of the price) by {how}.",
            )
            for gain, who, how in gains
        ],
    )


def _row(entrant: Entrant, capacity_factor: float, best_bid: float, rent: float) -> dict[str, Any]:
    """The bid is the mean over its MW, or an entrant's best. The Lerner index is Willems and Yu's, over cost."""
    given, cost = entrant.offer, entrant.technology.marginal_cost
    offer = given if isinstance(given, Curve) else Curve.total(list(given.by_node.values()))
    bid = float(offer.area(offer.capacity)) / offer.capacity if offer.capacity else best_bid
    return {
        "name": entrant.technology.name,
        "marginal_cost": cost,
        "capacity": entrant.capacity,
        "capacity_factor": capacity_factor,
        "bid": bid,
        "lerner_index": (bid - cost) / cost * (abs(bid - cost) > 1e-5 * abs(cost)) if cost > 0 else None,
        "rent": rent,
        "strategy": strategy_to_dict(given),
    }


def _mix(market: Market, rows: list[dict[str, Any]]) -> dict[str, list[float]]:
    """New capacity up to each cost. A point on the frontier stands for the costs half-way to its neighbours."""
    rows = sorted(rows, key=lambda row: row["marginal_cost"])
    cost, size, bid = (
        np.array([row[key] for row in rows], dtype=float) for key in ("marginal_cost", "capacity", "bid")
    )
    up_to = np.cumsum(size)
    if market.frontier is not None and len(rows) > 2:
        middle = up_to - size / 2
        middle[[0, -1]] = up_to[0] - min(size[0], size[1] / 2), up_to[-1]
        return {"cost": cost.tolist(), "cumulative_capacity": middle.tolist(), "bid": bid.tolist()}
    steps = interleave(up_to - size, up_to)
    return {
        "cost": np.repeat(cost, 2).tolist(),
        "cumulative_capacity": steps.tolist(),
        "bid": np.repeat(bid, 2).tolist(),
    }
