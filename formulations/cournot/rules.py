"""Each strategic firm chooses how many MW to sell, and the price takers and demand then set the price.

A firm that sells q of a total Q, and has sold k forward, earns  M(Q) (q - k) - C(q),  where M is the expected price.
It may deviate to any quantity that it owns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.auction.clearing import along, locate
from marketmodel.auction.outcome import PriceSample
from marketmodel.auction.residual_demand import mean_chance
from marketmodel.auction.rounding import just_short
from marketmodel.auction.settlement import Settlement
from marketmodel.auction.strategies import Player, Strategy, strategy_of
from marketmodel.caching import cached_property
from marketmodel.equilibrium.by_level import ByLevelRules
from marketmodel.equilibrium.curve_rules import CurveRules
from marketmodel.equilibrium.rules import Details, Deviation, Rules
from marketmodel.market import Array, Curve, Discrete, InputError, Market, limits
from marketmodel.market.record import Document, Record
from marketmodel.market.tolerances import NEVER, SLIVER

_MOST_TURNS = 2_000
_CELLS = 200_000


class Options(Record):
    selection: Literal["least-competitive", "most-competitive"] = "least-competitive"


@dataclass(frozen=True)
class Quantity:
    """MW that are sold at whatever price."""

    quantity: float

    def to_dict(self) -> Document:
        return {"kind": "quantity", "quantity": self.quantity}


def read_quantity(data: Document) -> Quantity:
    given = data.get("quantity")
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 <= given <= limits.MAGNITUDE:
        raise InputError(f"quantity: {given!r} is not a number of MW; give one, 0 or more")
    return Quantity(float(given))


def strategic_firms(market: Market) -> list[int]:
    return [index for index, firm in enumerate(market.firms) if firm.strategic]


class InverseDemand:
    """The price, by the strategic firms' total MW, beside the price takers' `fringe` of offers.

    In a glut the price stops at the floor, and the surplus is paid that. Inelastic demand without a floor has one at
    zero, or at the lowest cost if that is negative.
    """

    def __init__(self, market: Market, fringe: Curve) -> None:
        self.market, demand = market, market.demand
        self.capacity = sum(market.costs[firm].capacity for firm in strategic_firms(market))
        lowest, highest = demand.level.exceeded([1 - NEVER, NEVER])
        bottom, top = min(market.scale.origin, 0.0), market.cap
        if demand.slope:
            bottom = max(min(bottom, float(demand.willingness(lowest, self.capacity))), market.floor)
            top = min(top, max(float(demand.willingness(highest, 0)), float(fringe.price[-1]), bottom))
        elif market.price_floor is not None:
            bottom = market.floor
        fringe = fringe.clipped(bottom, top)
        self.price = np.concatenate([[bottom], fringe.price, [top]])
        # The demand level that is left for the price takers at each of those prices.
        self.level = demand.level_for(np.concatenate([[0], fringe.quantity, [fringe.capacity]]), self.price)
        self._rises = np.flatnonzero(np.diff(self.price) > 0)

    def at(self, level: Array, total: float) -> Array:
        return along(self.price, *locate(self.market, self.level + total, level))

    def mean(self, total: ArrayLike) -> Array:
        """Each rise in the price counts with the chance that demand passes it."""
        total, rises = np.atleast_1d(total), self._rises
        parts = np.array_split(total[:, None], total.size * len(rises) // _CELLS + 1)
        chances = (
            mean_chance(self.market, own + self.level[rises], own + self.level[rises + 1]) for own in parts
        )
        return self.price[0] + np.concatenate([chance @ np.diff(self.price)[rises] for chance in chances])

    @cached_property
    def turns(self) -> tuple[Array, float | None]:
        """The totals at which the mean price bends or jumps most, and any largest change in it that they leave out."""
        level, rises = self.market.demand.level, self._rises
        if not isinstance(level, Discrete):
            return np.zeros(0), None
        ends = np.concatenate([rises, rises + 1])
        total = level.atoms[0][:, None] - self.level[ends]
        size = level.atoms[1][:, None] * np.tile(np.diff(self.price)[rises], 2)
        inside = (total >= 0) & (total <= self.capacity)
        if inside.sum() <= _MOST_TURNS:
            return np.unique(total[inside]), None
        jumps = (size * (self.level[np.tile(rises + 1, 2)] == self.level[np.tile(rises, 2)]))[inside]
        order = np.argsort(-size[inside] - jumps * size.sum(), kind="stable")
        return np.unique(total[inside][order[:_MOST_TURNS]]), float(jumps[order[_MOST_TURNS]])

    def payoff(self, firm: int, own: Array, price: Array) -> Array:
        """The forward price is sunk, so it is left out."""
        return price * (own - self.market.firms[firm].contracted) - self.market.costs[firm].area(own)


class CournotRules(Rules):
    """For quantities that are chosen before demand is known."""

    def __init__(self, market: Market, strategies: Sequence[Strategy]) -> None:
        super().__init__(market)
        self._sold = np.zeros(len(market.firms))
        for firm in strategic_firms(market):
            with strategy_of(market.firms[firm].name):
                self._sold[firm] = _legal_quantity(strategies[firm], market.costs[firm].capacity)
        offers = [
            Curve.through([], []) if firm.strategic else own
            for firm, own in zip(market.firms, strategies, strict=True)
        ]
        fringe = Curve.total(CurveRules(market, offers, self.players).offers)
        self._demand, self._total = InverseDemand(market, fringe), float(self._sold.sum())
        self._level, self._weight = market.demand.level.quadrature(self._demand.level + self._total)
        # The price takers play an auction of their own, for what the strategic firms leave.
        left = Discrete(
            values=np.minimum(self._level - self._total, limits.MAGNITUDE), probabilities=self._weight
        )
        self._takers = CurveRules(
            market.replace(demand=market.demand.replace(level=left)), offers, self.players
        )

    @cached_property
    def _wanted(self) -> Array:
        """In each state, the strategic MW that buyers take."""
        return np.minimum(self.market.demand.wanted(self._level, self._demand.price[0]), self._total)

    def settle(self) -> Settlement:
        market, takers, total, wanted = self.market, self._takers.settlement, self._total, self._wanted
        demand, price = market.demand, self._demand.at(self._level, total)
        worth = demand.willingness(self._level, wanted / 2) if demand.slope else market.cap
        cost = [own.area(sold) for own, sold in zip(market.costs, self._sold, strict=True)]
        trades = (total > 0) | (self._level > self._demand.level[1])
        return replace(
            takers,
            quantity=takers.quantity + self._sold,
            payment=takers.payment + self._sold * self._demand.mean(total),
            cost=takers.cost + cost,
            value=takers.value + float(self._weight @ (wanted * worth + (total - wanted) * price)),
            prices=PriceSample(price[trades], self._weight[trades], not isinstance(demand.level, Discrete)),
        )

    def best_deviation(self, player: Player) -> Deviation:
        if player.price_taker:
            return self._takers.deviation(player)
        firm, demand = player.firms[0], self._demand
        cost, sold, (turns, left_out) = self.market.costs[firm], self._sold[firm], demand.turns
        rivals = self._total - sold
        earned = demand.payoff(firm, sold, demand.mean(self._total))
        short = turns - just_short(self.market, turns + demand.capacity)
        points = np.concatenate(
            [np.linspace(0, cost.capacity, 200), cost.quantity, turns - rivals, short - rivals]
        )
        found = self.search(
            player,
            lambda own: demand.payoff(firm, own, demand.mean(rivals + own)) - earned,
            np.clip(points, 0, cost.capacity),
            lambda own: f"selling {own[0]:,.6g} MW in place of {sold:,.6g}",
        )
        exposed = max(
            cost.capacity, self.market.firms[firm].contracted
        )  # the most MW that a jump in price moves
        return replace(found, gain=found.gain + (left_out or 0.0) * exposed)

    def details(self) -> Details:
        surplus = float(self._weight @ (self._total - self._wanted))
        is_notable = surplus > SLIVER * self.market.scale.quantity
        return Details(notes=[surplus_note(surplus, self._demand.price[0])] if is_notable else [])


def surplus_note(surplus: float, lowest_price: float) -> str:
    return (
        f"Where demand is low the firms sell more than is wanted, by {surplus:,.4g} MW on average. "
        f"That surplus counts as bought, at the lowest price of {lowest_price:g}."
    )


def _legal_quantity(strategy: Strategy, capacity: float) -> float:
    if not isinstance(strategy, Quantity):
        raise InputError("a strategic firm in this game takes the kind 'quantity'")
    if strategy.quantity > capacity * (1 + SLIVER):
        raise InputError(f"it sells {strategy.quantity:,.8g} MW of the {capacity:,.8g} it owns; sell no more")
    return min(strategy.quantity, capacity)


def cournot_rules(market: Market, strategies: Sequence[Strategy]) -> Rules:
    if market.game.bids == "short-lived":
        return ByLevelRules(market, strategies, CournotRules)
    return CournotRules(market, strategies)
