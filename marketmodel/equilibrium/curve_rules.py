"""The rules of pure offer curves at one node.

A strategic firm's best long-lived curve is found in up to three steps, each only if those before leave it open:

1. A bound: the best point on its residual demand in each demand state. It ends the check where it is next to nothing.
2. A quick search, on a small lattice through those points. Any gain that it finds is sure, and can reject a profile.
   It ends the check where that gain is near the bound, or is within the tolerance while payoffs are smooth and
   refining the lattice adds little.
3. The full search, on a lattice that is finer than any that solves a game.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from marketmodel.auction.clearing import CurveDispatch, Dispatch, admitted, tie_orders
from marketmodel.auction.curve_settlement import CurveSettlement, curve_sales, settle
from marketmodel.auction.owners import pays_owners_apart
from marketmodel.auction.random_offers import cost_samples
from marketmodel.auction.residual_demand import gains_without_limit
from marketmodel.auction.sharing import share_out
from marketmodel.auction.strategies import Player, Strategy, curve_of, require_legal, strategy_of, with_offer
from marketmodel.caching import cached_property
from marketmodel.equilibrium.by_owner import ByOwnerRules
from marketmodel.equilibrium.rules import WITHOUT_LIMIT, Details, Deviation, Rules
from marketmodel.equilibrium.searches.best_points import BestPoints, best_points
from marketmodel.equilibrium.searches.lattice import best_offer
from marketmodel.equilibrium.searches.price_takers import PriceTaking
from marketmodel.equilibrium.searches.spot import best_spot_bids
from marketmodel.market import Array, Curve, Discrete, InputError, Market
from marketmodel.market.curve import Side, from_above, snap
from marketmodel.market.tolerances import SLIVER

# Finer than any search that solves a game; a finer `game.grid` makes these finer too.
_LINES, _MOST_LINES, _ROUNDS = 700, 8_000, 9
# The quick search's even lines, and its points among the best ones. With far fewer it seldom ends the check.
_QUICK_LINES, _QUICK_POINTS = 18, 48
_QUICK_ACCURACY = 50  # times that of a full search: a hundredth of the tolerance


@dataclass(frozen=True, eq=False)
class _Reply:
    """A curve that a search found, what the auction pays more for it, and what the last refinement added."""

    offer: Curve
    gain: float
    last_step: float


class CurveRules(Rules):
    settlement: CurveSettlement

    def __init__(self, market: Market, strategies: Sequence[Strategy], players: Sequence[Player]) -> None:
        super().__init__(market, players)
        self._strategies = strategies
        self._rivals, self._best_points = cache(self._total_of_rivals), cache(self._find_best_points)
        self._quick_replies: dict[Hashable, _Reply] = {}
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

    def sure_gain(self, player: Player) -> float:
        if player.price_taker or self.market.rule.rewards_truth or self.market.game.bids == "short-lived":
            return self.deviation(player).gain  # these take no long search
        if self.gain_bound(player) <= self.accuracy(player):
            return 0.0
        return self._quick_reply(player).gain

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
            bids, best = self._best_points(player).price, self._best_points(player).payoff
        else:
            raise InputError(
                "contracts are judged beside the kind 'offer-curve' or 'by-level'; give one of those"
            )
        worst = int((best - self._payoffs(player, dispatch)).argmax())
        advice = f"bidding {bids[worst]:,.6g} when the demand level is {dispatch.level[worst]:,.6g} MW"
        return Deviation(float(dispatch.weight @ best) - self._payoff(player), advice)

    def _find_best_points(self, player: Player) -> BestPoints:
        market, dispatch = self.market, self.settlement.dispatch
        cost, contracted = market.joint_cost(player.firms), self._contracted(player)
        best = best_points(market, cost, self._rivals(player), contracted, dispatch.level)
        without_trade = -contracted * _contract_price(market, dispatch)
        return BestPoints(
            best.price, best.sold, np.where(dispatch.price > -np.inf, best.payoff, without_trade)
        )

    def gain_bound(self, player: Player) -> float:
        """What a strategic player would gain if it knew demand. No curve gains more, unless it gains without limit."""
        best = float(self.settlement.dispatch.weight @ self._best_points(player).payoff)
        return best - self._payoff(player)

    def _payoffs(self, player: Player, dispatch: Dispatch) -> Array:
        """By state: profit, less the price owed on contracted MW."""
        market = self.market
        payoff = -self._contracted(player) * _contract_price(market, dispatch)
        for firm, sale in curve_sales(market, dispatch, player):
            payoff += market.rule.payment(sale) - market.costs[firm].area(sale.sold)
        return payoff

    def _one_curve(self, player: Player) -> Deviation:
        market, bound, accuracy = self.market, self.gain_bound(player), self.accuracy(player)
        if bound <= accuracy:
            return Deviation(bound, "bidding its best price in each demand state")
        reply = self._quick_reply(player)
        is_smooth = market.rule.pays_marginal_price and not isinstance(market.demand.level, Discrete)
        # The quick lattice is fine only around the present curve and the best points, so it serves small gains alone.
        is_small = reply.gain <= market.game.tolerance * self.stake(player)
        if is_smooth and is_small and reply.last_step <= _QUICK_ACCURACY * accuracy:
            # The last step alone was seen to fall short of the full search by up to a fifth of this accuracy.
            allowance = reply.last_step + _QUICK_ACCURACY * accuracy
        elif bound - reply.gain <= (_QUICK_ACCURACY if is_smooth else 1) * accuracy:
            allowance = bound - reply.gain
        else:
            own = self._offer(player.firms)
            through = _thinned(own.price, _LINES // 2), _thinned(own.quantity, _LINES // 2)
            full = self._search(player, _LINES, _ROUNDS, through)
            reply = max(full, reply, key=lambda found: found.gain)
            # Each round quarters the cells and so, at the slowest, the loss: a third of the last step is then left.
            allowance = full.last_step / 3
        gain = max(reply.gain, min(reply.gain + allowance, bound))
        return Deviation(gain, self._compare(player, reply.offer), offer=reply.offer)

    def _quick_reply(self, player: Player) -> _Reply:
        if (key := self.situation(player)) not in self._quick_replies:
            dispatch, best = self.settlement.dispatch, self._best_points(player)
            # Drawn by the root of their weight, so that rare states are among them.
            share = np.cumsum(np.sqrt(dispatch.weight))
            states = np.searchsorted(share, np.linspace(0, share[-1], 8 * _QUICK_POINTS))
            present = self._offer(player.firms).offered(dispatch.price[states])
            sold = np.sort(np.append(best.sold[states], present))
            price = np.sort(np.append(best.price[states], dispatch.price[states]))
            through = _thinned(price, _QUICK_POINTS), _thinned(sold, _QUICK_POINTS)
            self._quick_replies[key] = self._search(player, _QUICK_LINES, 2, through)
        return self._quick_replies[key]

    def _search(self, player: Player, lines: int, rounds: int, through: tuple[Array, Array]) -> _Reply:
        market = self.market
        better, last_step = best_offer(
            market,
            market.joint_cost(player.firms),
            self._rivals(player),
            lines=lines,
            rounds=rounds,
            most_lines=max(_MOST_LINES, min(4 * (market.game.grid or 0), 5 * _MOST_LINES)),
            through=through,
            contracted=self._contracted(player),
        )
        # The search only proposes; the gain is what the plain auction pays for its curve.
        return _Reply(better, self._gain_with(player, share_out(market, player.firms, better)), last_step)

    def _gain_with(self, player: Player, offers: Sequence[Curve]) -> float:
        """What the plain auction pays the player more for these long-lived offers, one for each of its firms."""
        market, taken = self.market, [curve_of(strategy) for strategy in self.settlement.strategies]
        changed = snap(with_offer(taken, player.firms, offers))
        dispatches = (CurveDispatch(market, changed, ranks) for ranks in tie_orders(market, changed))
        payoffs = [dispatch.weight @ self._payoffs(player, dispatch) for dispatch in dispatches]
        return float(np.mean(payoffs)) - self._payoff(player)

    def _offer(self, firms: Sequence[int]) -> Curve:
        return Curve.total([curve_of(self.settlement.strategies[firm]) for firm in firms])

    def _total_of_rivals(self, player: Player) -> Curve:
        return self._offer([firm for firm in range(len(self.market.firms)) if firm not in player.firms])

    def _contracted(self, player: Player) -> float:
        """Contracts settle against the marginal price, which no price taker moves and Vickrey pricing lacks."""
        if player.price_taker or self.market.rule.rewards_truth:
            return 0.0
        return sum(self.market.firms[firm].contracted for firm in player.firms)

    def _payoff(self, player: Player) -> float:
        """Profit, less the price owed on contracted MW. The forward price is sunk, so it is left out."""
        dispatch = self.settlement.dispatch
        owed = self._contracted(player) * float(dispatch.weight @ _contract_price(self.market, dispatch))
        return self.profit(player) - owed

    def _compare(self, player: Player, better: Curve) -> str:
        """Word a better curve by the MW whose bid changes most, among those that ever set the price."""
        market, own = self.market, self._offer(player.firms)
        dispatch = self.settlement.dispatch
        sold = sum(dispatch.sold(firm) for firm in player.firms)
        if better.capacity == 0:
            return "offering nothing"
        position = better.capacity * np.linspace(0.005, 0.995, 100)
        bid = better.price_at(position)
        runs = _chance_above(np.asarray(sold), dispatch.weight, position, "right")
        would_run = _chance_above(dispatch.price, dispatch.weight, bid, "left")
        stake = np.maximum(runs, would_run)
        if not market.rule.pays_bids:
            stake = stake * (1.001 - np.minimum(runs, would_run))
        return _advice(market, position, bid, own, stake)


def _thinned(values: Array, count: int) -> Array:
    return values[np.unique(np.linspace(0, len(values) - 1, count).astype(int))]


def _chance_above(values: Array, weight: Array, thresholds: Array, side: Side) -> Array:
    """That the values exceed each threshold; with `side="left"`, that they reach it."""
    order = np.argsort(values, kind="stable")
    return from_above(weight[order])[np.searchsorted(values[order], thresholds, side)]


def _contract_price(market: Market, dispatch: Dispatch) -> Array:
    """By state. Where inelastic demand wants nothing there is no price, and any constant serves."""
    return np.nan_to_num(np.maximum(dispatch.price, market.floor), neginf=0.0)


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
