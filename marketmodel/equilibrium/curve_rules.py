"""The rules of pure offer curves at one node."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from marketmodel.auction.clearing import admitted
from marketmodel.auction.curve_settlement import CurveSettlement, curve_sales, settle
from marketmodel.auction.owners import pays_owners_apart
from marketmodel.auction.random_offers import cost_samples
from marketmodel.auction.residual_demand import gains_without_limit
from marketmodel.auction.sharing import share_out
from marketmodel.auction.strategies import Player, Strategy, curve_of, require_legal, strategy_of, with_offer
from marketmodel.equilibrium.by_owner import ByOwnerRules
from marketmodel.equilibrium.rules import WITHOUT_LIMIT, Details, Deviation, Rules
from marketmodel.equilibrium.searches.best_points import best_points
from marketmodel.equilibrium.searches.lattice import best_offer
from marketmodel.equilibrium.searches.price_takers import PriceTaking
from marketmodel.equilibrium.searches.spot import best_spot_bids
from marketmodel.market import Array, Curve, InputError, Market
from marketmodel.market.tolerances import SLIVER

# Finer than any search that solves a game; a finer `game.grid` makes these finer too.
_LINES, _MOST_LINES = 700, 8_000


class CurveRules(Rules):
    settlement: CurveSettlement

    def __init__(self, market: Market, strategies: Sequence[Strategy], players: Sequence[Player]) -> None:
        super().__init__(market, players)
        self._strategies = strategies
        for firm, strategy in enumerate(strategies):
            with strategy_of(market.firms[firm].name):
                require_legal(market, firm, strategy)

    @property
    def offers(self) -> list[Curve]:
        """The curves as the auction takes them."""
        return admitted(self.market, [curve_of(own) for own in self._strategies])

    def settle(self) -> CurveSettlement:
        return settle(self.market, self._strategies, self.players)

    def details(self) -> Details:
        curves = [own for own in self.settlement.strategies if isinstance(own, Curve)]
        return Details(supply=Curve.total(curves) if len(curves) == len(self._strategies) else None)

    def situation(self, player: Player) -> Hashable:
        firm, own = player.firms[0], self.settlement.strategies[player.firms[0]]
        if len(player.firms) > 1 or not isinstance(own, Curve) or pays_owners_apart(self.market, player):
            return player
        return player.price_taker, self._contracted(player), own.key, self.market.costs[firm].key

    def best_deviation(self, player: Player) -> Deviation:
        if self.market.rule.rewards_truth:
            return self._truthful(player)
        if player.price_taker:
            return self._each_alone(player)
        if gains_without_limit(
            self.market, self.market.joint_cost(player.firms).capacity, self._contracted(player)
        ):
            return WITHOUT_LIMIT
        return (
            self._state_by_state(player)
            if self.market.game.bids == "short-lived"
            else self._one_curve(player)
        )

    def _truthful(self, player: Player) -> Deviation:
        """Vickrey pricing pays a firm its contribution to welfare, which bidding cost maximises."""
        market, taken = self.market, self.settlement.strategies
        offers = [market.costs[firm].within(market.floor, market.cap) for firm in player.firms]
        if all(
            offer.same_as(curve_of(taken[firm])) for offer, firm in zip(offers, player.firms, strict=True)
        ):
            return Deviation(0.0)
        if pays_owners_apart(market, player):
            return ByOwnerRules(market, taken, [player], CurveRules).deviation(player)
        return Deviation(self._gain_with(player, offers), self._compare(player, Curve.total(offers)))

    @cached_property
    def price_taking(self) -> PriceTaking:
        return PriceTaking(self.market, self.settlement.dispatch)

    def _each_alone(self, player: Player) -> Deviation:
        market, cost = self.market, self.market.joint_cost(player.firms)
        position, size = cost_samples(cost)
        bid, profit = self.price_taking.best(cost.price_at(position))
        gain = float(size @ profit) - self.profit(player)
        if market.game.bids == "short-lived" and market.rule.pays_bids:
            return Deviation(gain, "bidding just under each state's clearing price, where that covers cost")
        return Deviation(gain, _advice(market, position, bid, self._offer(player.firms), profit))

    def _state_by_state(self, player: Player) -> Deviation:
        market, dispatch = self.market, self.settlement.dispatch
        if not self._contracted(player):
            bids, best = best_spot_bids(market, self.settlement.strategies, player.firms, dispatch.level)
        elif all(isinstance(strategy, Curve) for strategy in self._strategies):
            bids, best = self._best_in_each_state(player)
        else:
            raise InputError(
                "contracts are judged beside the kind 'offer-curve' or 'by-level'; give one of those"
            )
        worst = int((best - self._payoffs(player)).argmax())
        advice = f"bidding {bids[worst]:,.6g} when the demand level is {dispatch.level[worst]:,.6g} MW"
        return Deviation(float(dispatch.weight @ best) - self._payoff(player, self.settlement), advice)

    def _best_in_each_state(self, player: Player) -> tuple[Array, Array]:
        """By state: the price at the best point on its residual demand, and the payoff there."""
        market, dispatch = self.market, self.settlement.dispatch
        cost, contracted = market.joint_cost(player.firms), self._contracted(player)
        best = best_points(market, cost, self._rivals(player), contracted, dispatch.level)
        without_trade = -contracted * _contract_price(market, self.settlement)
        return best.price, np.where(dispatch.price > -np.inf, best.payoff, without_trade)

    def _payoffs(self, player: Player) -> Array:
        """By state: profit, less the price owed on contracted MW."""
        market, dispatch = self.market, self.settlement.dispatch
        payoff = -self._contracted(player) * _contract_price(market, self.settlement)
        for firm, sale in curve_sales(market, dispatch, player):
            payoff += market.rule.payment(sale) - market.costs[firm].area(sale.sold)
        return payoff

    def _one_curve(self, player: Player) -> Deviation:
        market = self.market
        better, unresolved = best_offer(
            market,
            market.joint_cost(player.firms),
            self._rivals(player),
            lines=_LINES,
            most_lines=max(_MOST_LINES, min(4 * (market.game.grid or 0), 5 * _MOST_LINES)),
            near=self._offer(player.firms),
            contracted=self._contracted(player),
        )
        # The search only proposes; the gain is what the plain auction pays for its curve.
        gain = self._gain_with(player, share_out(market, player.firms, better))
        return Deviation(gain + unresolved, self._compare(player, better), offer=better)

    def _gain_with(self, player: Player, offers: Sequence[Curve]) -> float:
        changed = settle(
            self.market, with_offer(self.settlement.strategies, player.firms, offers), self.players
        )
        return self._payoff(player, changed) - self._payoff(player, self.settlement)

    def _offer(self, firms: Sequence[int]) -> Curve:
        return Curve.total([curve_of(self.settlement.strategies[firm]) for firm in firms])

    def _rivals(self, player: Player) -> Curve:
        return self._offer([firm for firm in range(len(self.market.firms)) if firm not in player.firms])

    def _contracted(self, player: Player) -> float:
        """Contracts settle against the marginal price, which no price taker moves and Vickrey pricing lacks."""
        if player.price_taker or self.market.rule.rewards_truth:
            return 0.0
        return sum(self.market.firms[firm].contracted for firm in player.firms)

    def _payoff(self, player: Player, settlement: CurveSettlement) -> float:
        """Profit, less the price owed on contracted MW. The forward price is sunk, so it is left out."""
        price = _contract_price(self.market, settlement)
        owed = self._contracted(player) * float(settlement.dispatch.weight @ price)
        return float(settlement.profit[list(player.firms)].sum()) - owed

    def _compare(self, player: Player, better: Curve) -> str:
        """Word a better curve by the MW whose bid changes most, among those that ever set the price."""
        market, own = self.market, self._offer(player.firms)
        dispatch = self.settlement.dispatch
        sold = sum(dispatch.sold(firm) for firm in player.firms)
        if better.capacity == 0:
            return "offering nothing"
        position = better.capacity * np.linspace(0.005, 0.995, 100)
        bid = better.price_at(position)
        runs = dispatch.weight @ (np.asarray(sold)[:, None] > position)
        would_run = dispatch.weight @ (dispatch.price[:, None] >= bid)
        stake = np.maximum(runs, would_run)
        if not market.rule.pays_bids:
            stake = stake * (1.001 - np.minimum(runs, would_run))
        return _advice(market, position, bid, own, stake)


def _contract_price(market: Market, settlement: CurveSettlement) -> Array:
    """By state. Where inelastic demand wants nothing there is no price, and any constant serves."""
    return np.nan_to_num(np.maximum(settlement.dispatch.price, market.floor), neginf=0.0)


def _advice(market: Market, position: Array, bid: Array, own: Curve, stake: Array) -> str:
    if len(position) == 0:
        return ""
    offered = position <= own.capacity
    change = np.where(offered, np.abs(bid - own.price_at(position)), market.scale.price)
    at = int((change * stake).argmax())
    now = f"in place of {own.price_at(position[at]):,.6g}" if offered[at] else "which it now withholds"
    if offered[at] and change[at] < SLIVER * market.scale.price:
        now = "just past a tie"
    return f"bidding {bid[at]:,.6g} for the MW at {position[at]:,.6g} along its curve, {now}"
