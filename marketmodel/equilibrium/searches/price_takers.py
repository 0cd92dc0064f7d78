"""What MW too small to move the price could earn, each with its own best bid."""

import numpy as np

from marketmodel.auction.clearing import CurveDispatch, Dispatch
from marketmodel.market import Array, Curve, Discrete, Market
from marketmodel.market.curve import from_above, interpolate


class PriceTaking:
    """The best bid and profit of one MW, by its cost, with the distribution of the price as given."""

    def __init__(self, market: Market, dispatch: Dispatch) -> None:
        self._market, self._dispatch = market, dispatch
        # A bid at the floor cannot undercut, so those states are valued apart.
        open_to_all = dispatch.price > market.floor
        order = np.argsort(dispatch.price[open_to_all])
        self._price, weight = dispatch.price[open_to_all][order], dispatch.weight[open_to_all][order]
        self._chance, self._revenue = from_above(weight), from_above(weight * self._price)
        self._commits = market.rule.pays_bids and market.game.bids == "long-lived"
        if self._commits:
            self._bids, self._odds, self._switches = _envelope(*self._bids_and_odds())

    def _bids_and_odds(self) -> tuple[Array, Array]:
        """Every bid worth trying, and its chance to run when it just undercuts any tie."""
        market, dispatch = self._market, self._dispatch
        if isinstance(market.demand.level, Discrete):
            bids, first = np.unique(self._price, return_index=True)
            return bids, self._chance[first]
        assert isinstance(dispatch, CurveDispatch)
        path = dispatch.path
        bids = np.unique(np.concatenate([self._price, path.price]))
        bids = bids[bids > market.floor]
        cheaper = interpolate(bids, path.price, path.quantity)
        return bids, market.demand.level.survival(market.demand.level_for(cheaper, bids))

    def best(self, cost: Array) -> tuple[Array, Array]:
        """The best bid for each cost, and its expected profit per MW."""
        floor = self._market.floor
        above = np.searchsorted(self._price, cost)
        if not self._commits:
            profit = self._revenue[above] - cost * self._chance[above]
            return np.maximum(cost, floor), profit + np.maximum(floor - cost, 0) * self._share_of_floor(cost)
        line = np.searchsorted(self._switches, cost)
        bid, profit = self._bids[line], (self._bids[line] - cost) * self._odds[line]
        at_floor = np.maximum(floor - cost, 0) * (self._chance[0] + self._share_of_floor(cost))
        return np.where(profit > at_floor, bid, np.maximum(cost, floor)), np.maximum(profit, at_floor)

    def _share_of_floor(self, cost: Array) -> Array:
        """The chance that the price is at the floor and the tie rule still accepts this MW."""
        market, dispatch = self._market, self._dispatch
        at_floor = dispatch.price == market.floor
        if not at_floor.any():
            return np.zeros(len(cost))
        tied = Curve.total([own.first(float(own.offered(market.floor))) for own in market.costs])
        if isinstance(dispatch, CurveDispatch):
            firms = zip(market.costs, dispatch.path.offers, strict=True)
            tied = Curve.total([own.first(float(offer.offered(market.floor))) for own, offer in firms])
        before, after = tied.offered(cost, "left"), tied.offered(cost, "right")
        if market.game.ties != "cheapest-first":
            before, after = np.zeros(len(cost)), np.full(len(cost), tied.capacity)
        bought = Discrete(values=np.where(at_floor, dispatch.quantity, 0.0), probabilities=dispatch.weight)
        width = after - before
        spread = (bought.capped_mean(after) - bought.capped_mean(before)) / np.where(width > 0, width, 1.0)
        return np.where(width > 0, spread, bought.survival(before))


def rents(price: Array, weight: Array, cost: Array) -> Array:
    """The expected profit of a MW at each cost that runs whenever these prices cover it."""
    order = np.argsort(price)
    above = np.searchsorted(price[order], cost)
    return from_above((weight * price)[order])[above] - cost * from_above(weight[order])[above]


def best_lines(price: Array, weight: Array, cost: Array) -> tuple[Array, Array]:
    """Under pay-as-bid against these prices: the best bid for each cost, and its expected profit."""
    levels, which = np.unique(price, return_inverse=True)
    bids, odds, switches = _envelope(levels, from_above(np.bincount(which, weight))[:-1])
    line = np.searchsorted(switches, cost)
    return bids[line], (bids[line] - cost) * odds[line]


def _envelope(bids: Array, odds: Array) -> tuple[Array, Array, Array]:
    """The lines (bid - cost) * odds that are highest for some cost, and the costs at which they cross."""
    kept: list[tuple[float, float]] = []
    switches: list[float] = []
    for bid, chance in zip(bids.tolist(), odds.tolist(), strict=True):
        while kept:
            last_bid, last_chance = kept[-1]
            if chance < last_chance:
                crossing = (last_bid * last_chance - bid * chance) / (last_chance - chance)
                if not switches or crossing > switches[-1]:
                    switches.append(crossing)
                    break
            kept.pop()
            del switches[-1:]
        kept.append((bid, chance))
    best_bids, best_odds = np.array(kept or [(0.0, 0.0)]).T
    return best_bids, best_odds, np.array(switches)
