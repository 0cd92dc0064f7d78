"""The most that each player could gain by deviating, from the strategies and the clearing rules alone."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.auction.account import Account, Deviation, Progress
from marketmodel.auction.lattice import best_offer
from marketmodel.auction.outcome import outcome, price_paid
from marketmodel.auction.price_takers import PriceTaking, cost_samples
from marketmodel.auction.settlement import Settlement, settle, with_offer
from marketmodel.auction.sharing import share_out
from marketmodel.auction.spot_response import best_spot_bids
from marketmodel.auction.strategies import Player, Strategy, curve_of, require_legal
from marketmodel.market import Array, Curve, Market
from marketmodel.market.errors import located

# Finer than any search that solves a game; a finer `game.grid` makes these finer too.
_LINES, _MOST_LINES = 700, 8_000


def curve_account(
    market: Market, strategies: Sequence[Strategy], players: Sequence[Player], progress: Progress
) -> Account:
    for firm, strategy in enumerate(strategies):
        with located(f"the strategy of {market.firms[firm].name!r}"):
            require_legal(market, firm, strategy)
    settlement = settle(market, strategies, players)
    referee, deviations = Referee(market, settlement, players), []
    for number, player in enumerate(players, 1):
        progress(f"checking regret, {number} of {len(players)}")
        deviations.append(referee.deviation(player))
    return settled_account(market, settlement, deviations)


def settled_account(market: Market, settlement: Settlement, deviations: Sequence[Deviation]) -> Account:
    curves = [strategy for strategy in settlement.strategies if isinstance(strategy, Curve)]
    return Account(
        outcome(market, settlement),
        price_paid(market, settlement),
        settlement.quantity,
        settlement.payment,
        settlement.cost,
        deviations,
        turnover=abs(float(settlement.payment.sum())),
        supply=Curve.total(curves) if len(curves) == len(settlement.strategies) else None,
    )


class _Best(NamedTuple):
    profit: float
    advice: str
    offer: Curve | None = None


class Referee:
    """Finds best deviations from one settled auction."""

    def __init__(self, market: Market, settlement: Settlement, players: Sequence[Player]) -> None:
        self._market, self._settlement, self._players = market, settlement, players
        self._known: dict[bytes, Deviation] = {}

    def deviation(self, player: Player) -> Deviation:
        key = self._situation(player)
        if key not in self._known:
            best = self._best(player)
            gain = best.profit - self._payoff(player, self._settlement)
            scale = self._market.scale
            rounding = 1e-13 * (scale.price + abs(scale.origin)) * scale.quantity
            self._known[key] = Deviation(gain, best.advice, best.offer) if gain > rounding else Deviation(0.0)
        return self._known[key]

    def _situation(self, player: Player) -> bytes:
        """Equal firms with equal offer curves face equal rivals, so one search serves them all."""
        firm, own = player.firms[0], self._settlement.strategies[player.firms[0]]
        if len(player.firms) > 1 or not isinstance(own, Curve):
            return repr(player).encode()
        cost = self._market.costs[firm]
        parts: list[ArrayLike] = [
            [player.price_taker, self._contracted(player), len(own.price)],
            own.quantity,
            own.price,
            cost.quantity,
            cost.price,
        ]
        return np.concatenate(parts).tobytes()

    def _best(self, player: Player) -> _Best:
        if self._market.game.pricing == "vickrey":
            return self._truthful(player)
        if player.price_taker:
            return self._each_alone(player)
        if self._market.game.bids == "short-lived":
            return self._state_by_state(player)
        return self._one_curve(player)

    def _offer(self, firms: Sequence[int]) -> Curve:
        return Curve.total([curve_of(self._settlement.strategies[firm]) for firm in firms])

    def _profit_with(self, player: Player, offers: Sequence[Curve]) -> float:
        profile = with_offer(self._settlement.strategies, player.firms, offers)
        return self._payoff(player, settle(self._market, profile, self._players))

    def _contracted(self, player: Player) -> float:
        """Contracts settle against the marginal price, which no price taker moves and Vickrey pricing lacks."""
        if player.price_taker or self._market.game.pricing == "vickrey":
            return 0.0
        return sum(self._market.firms[firm].contracted for firm in player.firms)

    def _payoff(self, player: Player, settlement: Settlement) -> float:
        """Profit, less the price owed on contracted MW. The forward price is sunk, so it is left out."""
        price = np.nan_to_num(np.maximum(settlement.dispatch.price, self._market.floor), neginf=0.0)
        owed = self._contracted(player) * float(settlement.dispatch.weight @ price)
        return float(settlement.profit[list(player.firms)].sum()) - owed

    def _truthful(self, player: Player) -> _Best:
        """Vickrey pays a firm its contribution to welfare, which bidding cost maximises."""
        market, settlement = self._market, self._settlement
        offers = [market.costs[firm].within(market.floor, market.cap) for firm in player.firms]
        pairs = zip(offers, player.firms, strict=True)
        if all(offer.same_as(curve_of(settlement.strategies[firm])) for offer, firm in pairs):
            return _Best(float(settlement.profit[list(player.firms)].sum()), "")
        return _Best(self._profit_with(player, offers), self._compare(player, Curve.total(offers)))

    @cached_property
    def _price_taking(self) -> PriceTaking:
        return PriceTaking(self._market, self._settlement)

    def _each_alone(self, player: Player) -> _Best:
        market = self._market
        cost = market.joint_cost(player.firms)
        position, size = cost_samples(cost)
        bid, profit = self._price_taking.best(cost.price_at(position))
        if market.game.bids == "short-lived" and market.game.pricing == "pay-as-bid":
            return _Best(
                float(size @ profit), "bidding just under each state's clearing price, where that covers cost"
            )
        return _Best(float(size @ profit), _advice(market, position, bid, self._offer(player.firms), profit))

    def _state_by_state(self, player: Player) -> _Best:
        dispatch = self._settlement.dispatch
        bids, profit = best_spot_bids(self._market, self._settlement.strategies, player.firms, dispatch.level)
        rate = np.nan_to_num(dispatch.price, neginf=0.0)
        gain = profit.copy()
        for firm in player.firms:
            sold = dispatch.sold(firm)
            paid = rate * sold if self._market.game.pricing == "uniform" else dispatch.as_bid(firm, sold)
            gain -= paid - self._market.costs[firm].area(sold)
        worst = int(gain.argmax())
        advice = f"bidding {bids[worst]:,.6g} when the demand level is {dispatch.level[worst]:,.6g} MW"
        return _Best(float(dispatch.weight @ profit), advice)

    def _one_curve(self, player: Player) -> _Best:
        market = self._market
        rivals = self._offer([firm for firm in range(len(market.firms)) if firm not in player.firms])
        better = best_offer(
            market,
            market.joint_cost(player.firms),
            rivals,
            lines=_LINES,
            most_lines=max(_MOST_LINES, min(4 * (market.game.grid or 0), 5 * _MOST_LINES)),
            near=self._offer(player.firms),
            contracted=self._contracted(player),
        )
        # The search only proposes; the gain is what the plain auction pays for its curve.
        profit = self._profit_with(player, share_out(market, player.firms, better))
        return _Best(profit, self._compare(player, better), better)

    def _compare(self, player: Player, better: Curve) -> str:
        """Word a better curve by the MW whose bid changes most, among those that ever set the price."""
        market, own = self._market, self._offer(player.firms)
        dispatch = self._settlement.dispatch
        sold = sum(dispatch.sold(firm) for firm in player.firms)
        if better.capacity == 0:
            return "offering nothing"
        position = better.capacity * np.linspace(0.005, 0.995, 100)
        bid = better.price_at(position)
        runs = dispatch.weight @ (np.asarray(sold)[:, None] > position)
        would_run = dispatch.weight @ (dispatch.price[:, None] >= bid)
        stake = np.maximum(runs, would_run)
        if market.game.pricing != "pay-as-bid":
            stake = stake * (1.001 - np.minimum(runs, would_run))
        return _advice(market, position, bid, own, stake)


def _advice(market: Market, position: Array, bid: Array, own: Curve, stake: Array) -> str:
    if len(position) == 0:
        return ""
    offered = position <= own.capacity
    change = np.where(offered, np.abs(bid - own.price_at(position)), market.scale.price)
    at = int((change * stake).argmax())
    now = f"in place of {own.price_at(position[at]):,.6g}" if offered[at] else "which it now withholds"
    if offered[at] and change[at] < 1e-6 * market.scale.price:
        now = "just past a tie"
    return f"bidding {bid[at]:,.6g} for the MW at {position[at]:,.6g} along its curve, {now}"
