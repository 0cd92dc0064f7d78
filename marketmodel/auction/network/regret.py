"""Each player's best deviation on a network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from marketmodel.auction.account import Deviation
from marketmodel.auction.levels import sample_levels, state_weights
from marketmodel.auction.network.dispatch import NetworkDispatch
from marketmodel.auction.network.settlement import NodalSettlement, settle
from marketmodel.auction.price_takers import best_lines, cost_samples
from marketmodel.auction.settlement import with_offer
from marketmodel.auction.strategies import Player, shade
from marketmodel.market import Array, Discrete
from marketmodel.market.errors import listing

_LEVELS, _TOGETHER = 60, 12  # states that a strategic firm's search takes one by one, and jointly
_WORK = 1e7  # about 20 seconds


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
            found = self._strategic(player, own)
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

    def _sampled(self) -> NetworkDispatch:
        dispatch, market = self._dispatch, self._market
        if len(dispatch.offers) > 1 or (
            isinstance(market.demand.level, Discrete) and len(dispatch.level) <= _LEVELS
        ):
            return dispatch
        level = sample_levels(market, max(_LEVELS, 2 * (market.game.grid or 0)))
        self.notes.append(
            f"Strategic firms' deviations are valued at {len(level)} demand levels that stand for all."
        )
        return replace(dispatch, level=level, weight=state_weights(market, level))

    def _strategic(self, player: Player, own: list[int]) -> Deviation:
        """Each state's own best bounds the gain. Where one offer cannot reach them all, states are joined."""
        from marketmodel.auction.network.leader import Position
        from marketmodel.auction.network.response import Budget, Response, best_response, pooled

        dispatch, sites, market, budget = self._sampled(), self._sites, self._market, Budget(_WORK)
        level, weight = dispatch.level, np.maximum(dispatch.weight, 1e-300)
        earned = state_profits(dispatch, own)
        sales = np.column_stack([dispatch.sold(site) for site in own])
        price = np.nan_to_num(np.column_stack([dispatch.price(sites.node[site]) for site in own]))
        positions = [Position(sites, offers, own) for offers in dispatch.offers]

        def solve(group: list[int], ceilings: Sequence[float] = ()) -> Response:
            now = float(weight[group] @ earned[group])
            known, position = (
                Response(now, now, sales[group], price[group]),
                positions[group[0] % len(positions)],
            )
            return best_response(position, level[group], weight[group], known, budget, ceilings)

        groups = [[state] for state in range(len(level))]
        found = [solve(group) for group in groups]
        tops = np.array([response.bound for response in found]) / weight
        exact = not self._commits or (market.game.pricing == "uniform" and dispatch is self._dispatch)
        if self._commits and exact and weight @ (tops - earned) > 1e-5 * abs(weight @ earned):
            groups, found, exact = pooled(
                lambda g: solve(g, tops[g].tolist()), found, positions[0], _TOGETHER
            )
        gains = [
            response.bound - weight[group] @ earned[group]
            for group, response in zip(groups, found, strict=True)
        ]
        # The search wins every tie, which at the floor no bid can.
        exact &= not any(
            ((r.sales > 0) & (r.price <= market.floor + shade(market, r.price))).any() for r in found
        )
        if (not exact or budget.work <= 0) and sum(gains) > market.game.tolerance * abs(weight @ earned):
            who = listing(market.firms[firm].name for firm in player.firms)
            self.notes.append(f"The regret of {who} is an upper bound, which its best offers may not reach.")
        at = int(np.argmax(gains))
        state = int((weight[groups[at]] * np.abs(found[at].sales - sales[groups[at]]).sum(axis=1)).argmax())
        moves = zip(own, found[at].sales[state] + sites.must_run[own], found[at].price[state], strict=True)
        plan = listing(
            (
                f"{max(q, 0):,.6g} MW at node {sites.grid.names[sites.node[s]]} for {p:,.6g}"
                for s, q, p in moves
            ),
            5,
        )
        when = f" when the demand level is {level[groups[at][state]]:,.6g} MW" * (len(level) > 1)
        return Deviation(float(sum(gains)), f"selling {plan}{when}")


def state_profits(dispatch: NetworkDispatch, own: Sequence[int]) -> Array:
    """These sites' joint profit in each state, under uniform pricing or pay-as-bid."""
    return sum(
        (payment - cost for _, payment, cost in (dispatch.takings(site) for site in own)), 0 * dispatch.level
    )
