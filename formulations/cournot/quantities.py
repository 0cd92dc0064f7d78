"""Cournot equilibria, found along one axis: the firms' total (Novshek 1985).

At a total Q, with the price M(Q) falling by b for each further MW, each firm would like the q at which
M - b (q - contracted)  meets its marginal cost. Wherever those wishes add up to Q, no firm gains by a small step. Steps
in the price takers' supply can make a large one pay, so each such profile is then tried against every quantity.
"""

from collections.abc import Iterator

import numpy as np

from marketmodel.auction.strategies import Strategy, with_offer
from marketmodel.equilibrium.formulation import Proposal
from marketmodel.market import Array, Market
from marketmodel.market.tolerances import AGREEMENT, LEAST_STAKE, NEGLIGIBLE, SOLVER_NOISE, TINY

from .rules import InverseDemand, Options, Quantity, strategic_firms

_TOTALS, _ZOOMS, _SWEEPS = 800, 9, 30
_NO_PURE = "Steps in the price takers' supply, or the price limits, can leave Cournot firms without a pure equilibrium."


class Wishes:
    """What the firms would like to sell at each total. `step` is the MW over which the price's slope is taken."""

    def __init__(self, market: Market, step: float = SOLVER_NOISE) -> None:
        self.market, self.firms = market, strategic_firms(market)
        takers = [firm for firm in range(len(market.firms)) if firm not in self.firms]
        self.demand = InverseDemand(market, market.joint_cost(takers).within(market.floor, market.cap))
        self._step = step * market.scale.quantity

    def totals(self, count: int) -> Array:
        """An even grid, finer within the market's size, and both sides of each turn."""
        most, turns = self.demand.capacity, self.demand.turns[0]
        even = np.outer([most, min(most, self.market.scale.quantity)], np.linspace(0, 1, count)).ravel()
        near = turns[:, None] + self._step * np.array([-3, -0.5, 0.5])
        return np.unique(np.clip(np.append(even, near), 0, most))

    def steepness(self, total: Array) -> Array:
        """The price's fall for one more MW. Turns too many to list are smoothed over."""
        ahead, behind = self._step, 0.0
        if self.demand.turns[1] is not None:
            ahead = behind = self.market.scale.quantity / _TOTALS
        fall = self.demand.mean(total - behind) - self.demand.mean(total + ahead)
        return np.maximum(fall, 0) / (ahead + behind)

    def at(self, total: Array) -> Array:
        """By total and firm."""
        price, steepness = self.demand.mean(total)[:, None], self.steepness(total)[:, None]
        wishes = []
        for firm in self.firms:
            cost, contracted = self.market.costs[firm], self.market.firms[firm].contracted
            margin = price - cost.price - steepness * (cost.quantity - contracted)
            pays = margin[:, :-1] / np.maximum(-np.diff(margin), TINY)
            wishes.append(np.clip(pays, 0, 1) @ np.diff(cost.quantity))
        return np.transpose(wishes)

    def balanced(self, low: float, high: float) -> Array:
        """The quantities at a total between one that the wishes exceed and one that they do not."""
        for _ in range(_ZOOMS):
            wishes = self.at(total := np.linspace(low, high, 17))
            excess = wishes.sum(axis=1) - total
            end = int(np.argmax(np.append(excess[1:-1] <= 0, True))) + 1
            low, high = total[end - 1 : end + 1]
        # At a kink the wishes jump, and any mix of those on its two sides suits every firm.
        share = np.clip(excess[end - 1] / max(excess[end - 1] - excess[end], TINY), 0, 1)
        return wishes[end - 1] + share * (wishes[end] - wishes[end - 1])


class Replies:
    """Best replies among a list of totals."""

    def __init__(self, wishes: Wishes, totals: Array) -> None:
        self._demand, self._firms = wishes.demand, wishes.firms
        self._totals, self._price = totals, wishes.demand.mean(totals)

    def best(self, sold: Array, place: int) -> tuple[float, float]:
        """One firm's gain, as a share of its stake, and its best quantity."""
        firm, demand, rivals = self._firms[place], self._demand, sold.sum() - sold[place]
        cost = demand.market.costs[firm]
        inside = (self._totals > rivals) & (self._totals < rivals + cost.capacity)
        own = np.append(sold[place], cost.quantity)
        price = np.append(demand.mean(rivals + own), self._price[inside])
        payoff = demand.payoff(firm, own := np.append(own, self._totals[inside] - rivals), price)
        profit = price[0] * own[0] - float(cost.area(own[0]))
        stake = max(profit, LEAST_STAKE * abs(price[0]) * sold.sum(), NEGLIGIBLE * demand.market.scale.money)
        return (payoff.max() - payoff[0]) / stake, own[payoff.argmax()]

    def regret(self, sold: Array) -> float:
        return max(self.best(sold, place)[0] for place in range(len(sold)))

    def in_turn(self, start: Array, enough: float) -> Iterator[Array]:
        """The profiles that the firms pass through as each replies to the last."""
        sold = start.copy()
        for _ in range(_SWEEPS):
            before = sold.copy()
            for place in range(len(sold)):
                gain, reply = self.best(sold, place)
                sold[place] = reply if gain > enough else sold[place]
            if np.array_equal(sold, before):
                return
            yield sold.copy()


def long_lived(market: Market) -> Proposal:
    wishes, enough = Wishes(market), market.game.tolerance / 2
    totals = wishes.totals(market.game.grid or _TOTALS)
    exceeds = np.append(wishes.at(totals[:-1]).sum(axis=1) > totals[:-1], False)
    starts = np.flatnonzero(exceeds[:-1] & ~exceeds[1:])
    profiles = [np.zeros(len(wishes.firms))] if not exceeds[0] else []
    profiles += [wishes.balanced(totals[start], totals[start + 1]) for start in starts]
    replies = Replies(wishes, totals)
    stable = [sold for sold in profiles if replies.regret(sold) <= enough]
    if not stable:
        nearest = sorted(profiles, key=replies.regret)[:3]
        reached = [sold for start in nearest for sold in replies.in_turn(start, enough / 10)]
        return Proposal(
            with_takers(market, min(nearest + reached, key=replies.regret)), if_rejected=[_NO_PURE]
        )
    selection = Options(**market.game.options).selection
    high, low = wishes.demand.mean([stable[0].sum(), stable[-1].sum()])
    note = (
        f"There are several equilibria, at expected prices from {low:,.6g} to {high:,.6g}; "
        f"shown is the {selection.replace('-', ' ')}. game.selection chooses."
    )
    sold = stable[0 if selection == "least-competitive" else -1]
    return Proposal(with_takers(market, sold), [note] if high - low > AGREEMENT * abs(high) else [])


def with_takers(market: Market, sold: Array) -> list[Strategy]:
    """The strategic firms' quantities, and the price takers at cost."""
    chosen: list[Strategy] = [Quantity(own) for own in sold.tolist()]
    return with_offer([*market.truthful_offers()], strategic_firms(market), chosen)
