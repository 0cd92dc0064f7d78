"""Outcome and regret where each firm's bid depends on a cost that only it knows.

A bid p sells what demand leaves after the rivals below it. Beyond its bid it earns an integral from p to
the cap: of its capacity times the chance that the price passes (uniform), or of what it would sell (Vickrey).
Ties are drawn at random, and a bid above the cap stays out.
"""

from collections.abc import Sequence

import numpy as np

from marketmodel.auction.account import Account, Deviation
from marketmodel.auction.book import from_above
from marketmodel.auction.outcome import Outcome, spread
from marketmodel.auction.step_outcome import even_draws
from marketmodel.auction.strategies import BidFunction, Strategy, residue, shade
from marketmodel.market import Array, InputError, Market
from marketmodel.market.curve import Side, interpolate
from marketmodel.market.private_costs import cost_at

_PRICES, _TYPES, _CHECKED = 1_000, 1_200, 500


def sales(market: Market, firm: int) -> tuple[Array, Array]:
    """By the number of rivals ahead: the MW that the firm sells, and those on which it takes a price set above it."""
    level, own = market.demand.level, market.firms[firm].capacity
    ahead = market.firms[firm - 1].capacity * np.arange(len(market.firms))
    sold = level.capped_mean(ahead + own) - level.capped_mean(ahead)
    if market.game.pricing == "uniform":
        return sold, own * level.survival(ahead + own + residue(market, ahead + own))
    return sold, sold * (market.game.pricing == "vickrey")


def count_ahead(market: Market, ranks: dict[int, Array]) -> Array:
    """By number and term: the weight of exactly that many of these rivals having types below these ranks."""
    counts = np.ones((1, 1, 1))
    for rival, rank in ranks.items():
        below = market.beliefs.terms(rival, rank)[1]
        above = market.beliefs.terms(rival, [1.0])[1] - below
        empty = np.zeros((1, *below.shape))
        counts = np.concatenate([counts * above, empty]) + np.concatenate([empty, counts * below])
    return counts


def _rank_below(market: Market, firm: int, own: BidFunction, price: Array, side: Side) -> Array:
    rank = 1 - market.cost_distributions[firm].survival(interpolate(price, own.bid, own.cost, side))
    under, over = (np.less_equal, np.greater) if side == "left" else (np.less, np.greater_equal)
    return np.where(under(price, own.bid[0]), 0.0, np.where(over(price, own.bid[-1]), 1.0, rank))


def _firm(
    market: Market, bids: Sequence[BidFunction], firm: int
) -> tuple[Array, Deviation, dict[str, list[float]]]:
    """Expected MW, payment and cost; the worst-off type's best deviation; and figures by type."""
    distribution, own = market.cost_distributions[firm], bids[firm]
    edges = np.concatenate(
        [np.linspace(0, 1, _TYPES + 1), 1 - distribution.survival(np.append(own.cost, market.cap))]
    )
    edges = np.unique(edges)
    rank = np.concatenate([[0.0], (edges[1:] + edges[:-1]) / 2, [1.0]])
    cost, (given, density) = cost_at(distribution, rank), market.beliefs.given(firm, rank)
    bid = np.interp(cost, own.cost, own.bid)
    flats = np.concatenate([other.bid[1:][np.diff(other.bid) == 0] for other in bids])
    low = max(min(float(other.bid[0]) for other in bids) - 0.01 * market.scale.price, market.floor)
    marks = [
        np.linspace(low, market.cap, _PRICES),
        bid,
        bids[firm - 1].bid,
        flats - shade(market, flats),
        flats + shade(market, flats),
    ]
    price = np.unique(np.clip(np.concatenate(marks), low, market.cap))
    rivals, (sold, lifted) = [rival for rival in range(len(bids)) if rival != firm], sales(market, firm)
    ends = {r: [_rank_below(market, r, bids[r], price, side) for side in ("left", "right")] for r in rivals}
    places, weights = np.polynomial.legendre.leggauss(len(bids) if len(flats) else 1)
    selling = sum(
        weight
        / 2
        * np.tensordot(
            sold, count_ahead(market, {r: a + (b - a) * (place + 1) / 2 for r, (a, b) in ends.items()}), 1
        )
        for place, weight in zip(places, weights, strict=True)
    )
    middle = (price[1:] + price[:-1]) / 2
    passing = count_ahead(
        market, {rival: _rank_below(market, rival, bids[rival], middle, "right") for rival in rivals}
    )
    revenue = price * selling + from_above(np.tensordot(lifted, passing, 1) * np.diff(price))
    at, takes_part = np.minimum(np.searchsorted(price, bid), len(price) - 1), bid <= market.cap
    quantity, payment = (
        (given * np.asarray(table)[:, at]).sum(axis=0) * takes_part for table in (selling, revenue)
    )
    profit = payment - cost * quantity
    checked = np.unique(
        np.concatenate(
            [
                np.linspace(0, len(rank) - 1, _CHECKED).astype(int),
                np.searchsorted(rank, np.linspace(0, 1, _CHECKED)),
            ]
        )
    )
    earned = given[:, checked].T @ revenue - (given * cost)[:, checked].T @ selling
    gain = np.maximum(earned.max(axis=1), 0) - profit[checked]
    worst = int(gain.argmax())
    better = f"bidding {price[earned[worst].argmax()]:,.6g}" if earned[worst].max() > 0 else "staying out"
    advice = f"{better} in place of {bid[checked[worst]]:,.6g} when its cost is {cost[checked[worst]]:,.6g}"
    mass = np.pad(np.diff(edges), 1) * density
    shown = np.searchsorted(rank, np.linspace(0, 1, 201))
    by_type = {
        "cost": cost,
        "bid": bid,
        "profit": profit,
        "contribution_margin": profit / market.firms[firm].capacity,
    }
    rounding = 1e-12 * market.scale.price * market.scale.quantity
    return (
        np.array([quantity, payment, cost * quantity]) @ mass / mass.sum(),
        Deviation(float(gain[worst]) * bool(gain[worst] > rounding), advice),
        {key: values[shown].tolist() for key, values in by_type.items()},
    )


def _draws(market: Market, bids: Sequence[BidFunction]) -> tuple[Array, Array, Array]:
    """On an even lattice of demand and types: the price paid, the shortfall, and each point's weight."""
    first, *ranks = even_draws(len(bids))
    level, cap = np.maximum(market.demand.level.exceeded(first), 0), market.cap
    bid = np.array(
        [
            np.interp(cost_at(d, r), own.cost, own.bid)
            for d, r, own in zip(market.cost_distributions, ranks, bids, strict=True)
        ]
    )
    weight = np.prod([market.beliefs.terms(firm, rank)[0] for firm, rank in enumerate(ranks)], axis=0).sum(
        axis=0
    )
    order = np.argsort(bid, axis=0)
    bid = np.take_along_axis(bid, order, axis=0)
    size = np.array([firm.capacity for firm in market.firms])[order] * (bid <= cap)
    before = np.cumsum(size, axis=0) - size
    sold = np.where(level - before > residue(market, level), np.minimum(level - before, size), 0.0)
    bought = sold.sum(axis=0)
    short, paid = level - bought > residue(market, level), (bid * sold).sum(axis=0)
    if market.game.pricing == "uniform":
        paid = bought * np.where(short, cap, np.where(sold > 0, bid, bid[0]).max(axis=0))
    elif market.game.pricing == "vickrey":
        spare, paid = size - sold, np.zeros(len(level))
        for place in range(len(bids)):
            rest = np.delete(spare, place, axis=0)
            used = np.clip(sold[place] - (np.cumsum(rest, axis=0) - rest), 0, rest)
            paid += (used * np.delete(bid, place, axis=0)).sum(axis=0) + cap * (
                sold[place] - used.sum(axis=0)
            )
    return paid / np.where(bought > 0, bought, np.nan), short, weight / weight.sum()


def private_account(market: Market, strategies: Sequence[Strategy]) -> Account:
    bids = [own for own in strategies if isinstance(own, BidFunction)]
    if len(bids) < len(strategies) or any(own.bid[0] < market.floor for own in bids):
        raise InputError(
            "with private costs, each strategy must be a 'bid-function' that stays above the price floor"
        )
    known: dict[object, tuple[Array, Deviation, dict[str, list[float]]]] = {}
    rows = []
    for firm, own in enumerate(bids):
        key = own.cost.tobytes() + own.bid.tobytes() if market.has_equal_firms else firm
        rows.append(known[key] if key in known else known.setdefault(key, _firm(market, bids, firm)))
    quantity, payment, cost = np.transpose([row[0] for row in rows])
    price, short, weight = _draws(market, bids)
    traded, bought = ~np.isnan(price), float(quantity.sum())
    unserved = (
        max(market.demand.level.excess(0) - bought, 0.0)
        if short.any()
        else market.demand.level.excess(sum(f.capacity for f in market.firms))
    )
    return Account(
        Outcome.of(bought, payment.sum(), cost.sum(), market.cap * bought, unserved),
        spread(price[traded], weight[traded], float(weight @ short), listed=True),
        quantity,
        payment,
        cost,
        [row[1] for row in rows],
        turnover=abs(float(payment.sum())),
        details={"average_cost": float(cost.sum()) / bought if bought else 0.0},
        firm_details={"by_cost": [row[2] for row in rows]},
    )
