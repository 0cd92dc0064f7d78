"""A strategic firm's best short-lived bid: in each demand state, a point on its residual demand."""

from collections.abc import Sequence

import numpy as np

from marketmodel.auction.clearing import Path, tie_orders
from marketmodel.auction.lattice import Residual
from marketmodel.auction.spot import blocs
from marketmodel.auction.strategies import Strategy, curve_of, shade
from marketmodel.market import Array, Curve, Market
from marketmodel.market.curve import interpolate

_SCAN = 200
_ZOOM = np.linspace(-1, 1, 9)
_CELLS = 1_000_000


def sold_at_floor(market: Market, offers: Sequence[Curve], firms: Sequence[int], level: Array) -> Array:
    """What the tie rule gives these firms if they bid the floor wherever it covers their cost."""
    if market.floor < market.scale.origin:
        return np.zeros(len(level))
    curves = [market.costs[firm] if firm in firms else offer for firm, offer in enumerate(offers)]
    tied = [Curve.stairs([curve.offered(market.floor)], [market.floor]) for curve in curves]
    paths = [Path(tied, ranks) for ranks in tie_orders(market, tied)]
    wanted = market.demand.wanted(level, market.floor)
    return np.sum(
        [interpolate(wanted, p.quantity, p.of_firm(f)) for p in paths for f in firms], axis=0
    ) / len(paths)


def best_spot_bids(
    market: Market, strategies: Sequence[Strategy], firms: Sequence[int], level: Array
) -> tuple[Array, Array]:
    """The best price and its profit at each level, by a scan of prices that then closes in.

    One price for all MW cheaper than it does as well as any curve, under either pricing rule.
    """
    cost = market.joint_cost(firms)
    others = [firm for firm in range(len(strategies)) if firm not in firms]
    rivals = blocs(strategies, others, level)
    turns = Residual.of(market, Curve.total([curve_of(strategies[f]) for f in others]), cost.price[0]).price
    low, high = turns[0], turns[-1]
    at_floor = sold_at_floor(market, [curve_of(strategy) for strategy in strategies], firms, level)

    def profit(price: Array, states: Array) -> Array:
        taken = sum(bloc.curve.offered(price) * (price >= bloc.minimum[states, None]) for bloc in rivals)
        sold = np.clip(market.demand.wanted(level[states, None], price) - taken, 0, cost.offered(price))
        sold = np.where(price == market.floor, at_floor[states, None], sold)
        return price * sold - cost.area(sold)

    bids, profits = np.empty(len(level)), np.empty(len(level))
    for states in np.array_split(np.arange(len(level)), len(level) * (len(turns) + _SCAN) // _CELLS + 1):
        top = np.full((len(states), 1), high)
        if market.demand.slope:
            top = np.clip(market.demand.willingness(level[states, None], 0), low, high)
        minimums = [np.clip(bloc.minimum[states, None], low, high) for bloc in rivals]
        scan = low + (top - low) * np.linspace(0, 1, _SCAN)
        price = np.hstack([np.tile(turns, (len(states), 1)), scan, *(m - shade(market, m) for m in minimums)])
        price, step = np.maximum(price, low), (top - low) / (_SCAN - 1)
        for _ in range(13):
            value = profit(price, states)
            best = np.take_along_axis(price, value.argmax(axis=1)[:, None], axis=1)
            price, step = np.clip(best + step * _ZOOM, low, high), step / 4
        bids[states], profits[states] = best[:, 0], value.max(axis=1)
    return bids, profits
