"""The rules of offer curves on a network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from marketmodel.auction.network.figures import network_details, nodal_figures
from marketmodel.auction.network.settlement import NodalSettlement, settle_nodal
from marketmodel.auction.network.sites import PlantSites
from marketmodel.auction.owners import pays_owners_apart
from marketmodel.auction.random_offers import cost_samples
from marketmodel.auction.rounding import tie_break
from marketmodel.auction.settlement import Settlement
from marketmodel.auction.strategies import Player, Strategy, with_offer
from marketmodel.equilibrium.by_owner import ByOwnerRules
from marketmodel.equilibrium.curve_rules import CurveRules
from marketmodel.equilibrium.rules import Details, Deviation, Rules
from marketmodel.equilibrium.searches.price_takers import best_lines
from marketmodel.market import Curve, InputError, Market
from marketmodel.market.tolerances import TIE_BREAK


def network_rules(market: Market, strategies: Sequence[Strategy], players: Sequence[Player]) -> Rules:
    if any(
        market.firms[firm].contracted for player in players if not player.price_taker for firm in player.firms
    ):
        raise InputError("contracted: a strategic firm's contracts are judged at one node only; remove them")
    if any(pays_owners_apart(market, player) for player in players):
        return ByOwnerRules(market, strategies, players, network_rules)
    sites = PlantSites(market)
    pooled = sites.is_copper_plate and not all(player.price_taker for player in players)
    return (CopperPlateRules if pooled else NodalRules)(sites, sites.offers(strategies), players)


class NodalRules(Rules):
    """`offers` has one curve a site."""

    settlement: NodalSettlement

    def __init__(self, sites: PlantSites, offers: Sequence[Curve], players: Sequence[Player]) -> None:
        super().__init__(sites.market, players)
        self.sites, self.offers = sites, offers

    def settle(self) -> NodalSettlement:
        return settle_nodal(self.sites, self.offers, self.players)

    def details(self) -> Details:
        notes = (
            ["On a network, tied offers share pro rata; no order is drawn."]
            if self.market.game.ties == "random"
            else []
        )
        return Details(nodal_figures(self.settlement), notes=notes, supply=Curve.total(self.offers))

    def rounding(self, player: Player) -> float:
        """Nodal prices come from an LP, and are no more exact than a tie break."""
        scale, sold = self.market.scale, float(self.settlement.quantity[list(player.firms)].sum())
        return super().rounding(player) + TIE_BREAK * (scale.price + abs(scale.origin)) * sold

    def best_deviation(self, player: Player) -> Deviation:
        own = self.sites.of(*player.firms)
        if self.market.rule.rewards_truth:
            return self._truthful(player, own)
        if player.price_taker:
            by_site = [self._taking_prices(site) for site in own]
            return replace(max(by_site, key=lambda one: one.gain), gain=sum(one.gain for one in by_site))
        from marketmodel.equilibrium.searches.network import NetworkSearch  # loads SciPy

        gain, advice, notes = NetworkSearch(
            self.settlement.dispatch, own, self.stake(player), self.deadline
        ).best()
        return Deviation(gain, advice, notes=notes)

    def _truthful(self, player: Player, own: list[int]) -> Deviation:
        cost = self.sites.at_cost()
        if all(self.offers[site].same_as(cost[site]) for site in own):
            return Deviation(0.0)
        better = settle_nodal(
            self.sites, with_offer(self.offers, own, [cost[site] for site in own]), [player]
        )
        return Deviation(
            float(better.profit[list(player.firms)].sum()) - self.profit(player), "offering at cost"
        )

    def _taking_prices(self, site: int) -> Deviation:
        market, dispatch, cost = self.market, self.settlement.dispatch, self.sites.costs[site]
        price, sold, weight = dispatch.price(self.sites.node[site]), dispatch.sold(site), dispatch.weight
        sells = price >= market.floor - tie_break(market, market.scale.origin)  # false where nothing trades
        price, place = np.nan_to_num(price), self.sites.grid.names[self.sites.node[site]]
        as_bid = market.rule.pays_bids
        earned = float(weight @ ((dispatch.as_bid(site) if as_bid else price * sold) - cost.area(sold)))
        if as_bid and market.game.bids == "long-lived" and len(weight) > 1:
            position, size = cost_samples(cost, 400)
            bid, profit = best_lines(price[sells], weight[sells], cost.price_at(position))
            advice = f"bidding {bid[0]:,.6g} for its first MW at node {place}" if len(bid) else ""
            return Deviation(float(size @ np.maximum(profit, 0)) - earned, advice)
        best = cost.offered(price) * sells
        # MW that bid the floor cannot undercut it, so there they sell what the tie rule gives them.
        at_floor = dispatch.offers[site].offered(market.floor)
        best = np.where(
            price > market.floor + tie_break(market, price),
            best,
            np.minimum(best, np.maximum(sold, best - at_floor)),
        )
        advice = (
            f"bidding just under the price at node {place}" if as_bid else f"offering at cost at node {place}"
        )
        return Deviation(float(weight @ (price * best - cost.area(best))) - earned, advice)


class CopperPlateRules(Rules):
    """Where no line has a limit, the sites are firms at one node, whose search is exact for any demand."""

    def __init__(self, sites: PlantSites, offers: Sequence[Curve], players: Sequence[Player]) -> None:
        super().__init__(sites.market, players)
        self._sites = sites
        self._groups = {player: replace(player, firms=tuple(sites.of(*player.firms))) for player in players}
        self._pooled = CurveRules(sites.pooled, offers, list(self._groups.values()))

    def settle(self) -> Settlement:
        pooled, by_firm = self._pooled.settlement, self._sites.by_firm
        return replace(
            pooled,
            quantity=by_firm(pooled.quantity),
            payment=by_firm(pooled.payment),
            cost=by_firm(pooled.cost),
        )

    def best_deviation(self, player: Player) -> Deviation:
        return self._pooled.deviation(self._groups[player])

    def details(self) -> Details:
        grid, pooled = self._sites.grid, self._pooled.settlement
        trades = np.isfinite(pooled.dispatch.price)
        weight, none = pooled.dispatch.weight[trades], np.zeros(len(grid.lines))
        price = np.full(len(grid.names), weight @ pooled.dispatch.price[trades] / (weight.sum() or np.nan))
        generation = np.bincount(self._sites.node, pooled.quantity, len(grid.names))
        figures = network_details(grid, price, generation, grid.share * pooled.quantity.sum(), none, none)
        return replace(self._pooled.details(), market=figures)
