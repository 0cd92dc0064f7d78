"""What each firm is paid under uniform, pay-as-bid and Vickrey pricing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from marketmodel.auction.clearing import CurveDispatch, Dispatch, admitted, tie_orders
from marketmodel.auction.spot import SpotDispatch
from marketmodel.auction.strategies import ContingentOffer, Player, Strategy, curve_of
from marketmodel.market import Array, Market
from marketmodel.market.curve import integrate

S = TypeVar("S", bound=Strategy)


@dataclass(frozen=True, eq=False)
class Settlement:
    """One auction, settled. `quantity`, `payment` and `cost` are expectations, one entry a firm."""

    strategies: Sequence[Strategy]  # as the auction took them
    dispatch: Dispatch
    paid: Array  # in each demand state, to all firms
    quantity: Array
    payment: Array
    cost: Array

    @property
    def profit(self) -> Array:
        return self.payment - self.cost


def settle(market: Market, strategies: Sequence[Strategy], players: Sequence[Player]) -> Settlement:
    offers = admitted(market, [curve_of(strategy) for strategy in strategies])
    taken: list[Strategy] = [
        replace(strategy, curve=offer) if isinstance(strategy, ContingentOffer) else offer
        for strategy, offer in zip(strategies, offers, strict=True)
    ]
    contingent = any(isinstance(strategy, ContingentOffer) for strategy in taken)
    orders = tie_orders(market, offers)
    totals = np.zeros((3, len(offers)))
    for ranks in orders:
        dispatch: Dispatch = (
            SpotDispatch(market, taken, ranks) if contingent else CurveDispatch(market, offers, ranks)
        )
        paid = np.zeros(len(dispatch.level))
        for player in players:
            for firm, sold, payment in _payments(market, dispatch, player):
                paid += payment
                totals[:, firm] += np.array([sold, payment, market.costs[firm].area(sold)]) @ dispatch.weight
    # The order of tied firms moves MW between them, but changes no price and no total payment.
    return Settlement(taken, dispatch, paid, *(totals / len(orders)))


def _payments(market: Market, dispatch: Dispatch, player: Player) -> Iterator[tuple[int, Array, Array]]:
    """Each member's MW and payment, in every demand state."""
    if market.game.pricing == "vickrey":
        assert isinstance(dispatch, CurveDispatch)
        joint = sum((dispatch.sold(firm) for firm in player.firms), np.zeros(len(dispatch.level)))
        rate = _replacement_cost(market, dispatch, player, joint) / np.where(joint > 0, joint, 1.0)
    else:
        rate = np.nan_to_num(dispatch.price, neginf=0.0)
    for firm in player.firms:
        sold = dispatch.sold(firm)
        yield firm, sold, dispatch.as_bid(firm, sold) if market.game.pricing == "pay-as-bid" else rate * sold


def _replacement_cost(market: Market, dispatch: CurveDispatch, player: Player, sold: Array) -> Array:
    """What the rest of the market would have cost without the player.

    Each of its MW displaces a rival's offer, a buyer who would have done without, or a shortfall at the
    cap. So the cost is the area under the rest's clearing price, over the last `sold` MW of the level.
    """
    path, demand = dispatch.path, market.demand
    own = sum((path.of_firm(firm) for firm in player.firms), np.zeros(len(path.price)))
    rest = np.maximum.accumulate(np.maximum(path.quantity - own, 0.0))
    top = market.cap
    if market.price_cap is None:
        top = max(float(demand.willingness(dispatch.level[-1], rest[-1])), path.price[-1])
    price = np.append(path.price, top)
    knots = demand.level_for(np.append(rest, rest[-1]), price)
    # Beyond the last knot the price stays at the cap; far out, the difference would lose all its digits.
    beyond = np.clip(dispatch.level - knots[-1], 0, sold)
    level = np.minimum(dispatch.level, knots[-1])
    return top * beyond + integrate(level, knots, price) - integrate(level - (sold - beyond), knots, price)


def with_offer(strategies: Sequence[S], firms: Sequence[int], offers: Sequence[S]) -> list[S]:
    """The same profile, with these firms' strategies replaced."""
    changed = dict(zip(firms, offers, strict=True))
    return [changed.get(firm, strategy) for firm, strategy in enumerate(strategies)]
