"""Each player's best deviation on a network."""

from dataclasses import replace

import numpy as np

from marketmodel.auction.account import Deviation
from marketmodel.auction.network.settlement import NodalSettlement, settle
from marketmodel.auction.price_takers import best_lines, cost_samples
from marketmodel.auction.settlement import with_offer
from marketmodel.auction.strategies import Player, shade


class NodalReferee:
    """`notes` says where a gain is a bound, or rests on a sample of the demand levels."""

    def __init__(self, settlement: NodalSettlement) -> None:
        self._settlement, self._dispatch = settlement, settlement.dispatch
        self._sites, self._market = self._dispatch.sites, self._dispatch.sites.market
        self._commits = self._market.game.bids == "long-lived" and len(self._dispatch.level) > 1
        self.notes: list[str] = []

    def deviation(self, player: Player) -> Deviation:
        own, scale = self._sites.of(*player.firms), self._market.scale
        if self._market.game.pricing == "vickrey":
            found = self._truthful(player, own)
        elif player.price_taker:
            by_site = [self._taking_prices(site) for site in own]
            found = replace(max(by_site, key=lambda d: d.gain), gain=sum(d.gain for d in by_site))
        else:
            from marketmodel.auction.network.strategic import Search

            found = (search := Search(self._dispatch, own)).deviation()
            self.notes += search.notes
        rounding = 1e-10 * (scale.price + abs(scale.origin)) * self._settlement.quantity[own].sum()
        return found if found.gain > rounding + 1e-13 * scale.price * scale.quantity else Deviation(0.0)

    def _truthful(self, player: Player, own: list[int]) -> Deviation:
        offers, cost = self._dispatch.offers[0], self._sites.at_cost()
        if all(offers[site].same_as(cost[site]) for site in own):
            return Deviation(0.0)
        better = settle(self._sites, with_offer(offers, own, [cost[site] for site in own]), [player])
        return Deviation(better.profit(own) - self._settlement.profit(own), "offering at cost")

    def _taking_prices(self, site: int) -> Deviation:
        market, dispatch, cost = self._market, self._dispatch, self._sites.costs[site]
        price, sold, weight = dispatch.price(self._sites.node[site]), dispatch.sold(site), dispatch.weight
        sells = price >= market.floor - shade(market, market.scale.origin)  # false where nothing trades
        price, place = np.nan_to_num(price), self._sites.grid.names[self._sites.node[site]]
        as_bid = market.game.pricing == "pay-as-bid"
        earned = float(weight @ ((dispatch.as_bid(site) if as_bid else price * sold) - cost.area(sold)))
        if as_bid and self._commits:
            position, size = cost_samples(cost, 400)
            bid, profit = best_lines(price[sells], weight[sells], cost.price_at(position))
            advice = f"bidding {bid[0]:,.6g} for its first MW at node {place}" if len(bid) else ""
            return Deviation(float(size @ np.maximum(profit, 0)) - earned, advice)
        best = cost.offered(price) * sells
        # MW that bid the floor cannot undercut it, so there they sell what the tie rule gives them.
        at_floor = np.array([own[site].offered(market.floor) for own in dispatch.offers])
        best = np.where(
            price > market.floor + shade(market, price),
            best,
            np.minimum(best, np.maximum(sold, best - at_floor)),
        )
        advice = (
            f"bidding just under the price at node {place}" if as_bid else f"offering at cost at node {place}"
        )
        return Deviation(float(weight @ (price * best - cost.area(best))) - earned, advice)
