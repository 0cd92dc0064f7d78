"""Settling pure offer curves at one node, state by state.

This is the fast and exact path for what `offer_values` gives for any offers; a test holds the two together.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from marketmodel.auction.clearing import CurveDispatch, Dispatch, admitted, tie_orders
from marketmodel.auction.outcome import PriceSample, shortfall
from marketmodel.auction.rounding import residue
from marketmodel.auction.settlement import Settlement
from marketmodel.auction.spot import SpotDispatch
from marketmodel.auction.strategies import ContingentOffer, Player, Strategy, curve_of, each_firm
from marketmodel.market import Array, Discrete, Market
from marketmodel.market.curve import integrate


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveSettlement(Settlement):
    strategies: Sequence[Strategy]  # as the auction took them
    dispatch: Dispatch


def settle(market: Market, strategies: Sequence[Strategy], players: Sequence[Player] = ()) -> CurveSettlement:
    """Clear one offer curve a firm, and pay by the market's rule.

    Args:
        market: A market at one node.
        strategies: The firms' offers, in the market's order.
        players: Who is paid as one under Vickrey pricing. By default each firm stands alone.

    Example:
        >>> market = mm.load("anwar-high-demand", {"game.pricing": "pay-as-bid"})
        >>> mm.settle(market, market.truthful_offers()).profit.tolist()
        [0.0, 0.0]
    """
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
        for player in players or each_firm(market):
            for firm, sale in curve_sales(market, dispatch, player):
                paid += (payment := market.rule.payment(sale))
                totals[:, firm] += (
                    np.array([sale.sold, payment, market.costs[firm].area(sale.sold)]) @ dispatch.weight
                )
    # The order of tied firms moves MW between them, but changes no price and no total payment.
    quantity, payment, cost = totals / len(orders)
    demand, bought = market.demand, dispatch.quantity
    worth = demand.willingness(dispatch.level, bought / 2) if demand.slope else market.cap
    unserved, shortage = shortfall(market, sum(offer.capacity for offer in offers))
    traded, smooth = bought * (bought > residue(market, 0.0)), not isinstance(demand.level, Discrete)
    return CurveSettlement(
        quantity=quantity,
        payment=payment,
        cost=cost,
        value=float(dispatch.weight @ (bought * worth)),
        prices=PriceSample.of(paid, traded, dispatch.weight, smooth),
        unserved=unserved,
        shortage=shortage,
        strategies=taken,
        dispatch=dispatch,
    )


@dataclass(frozen=True, eq=False)
class CurveSale:
    """A firm's sales in each demand state. `replacement_rate` is per MW, for its player as a whole."""

    dispatch: Dispatch
    firm: int
    sold: Array
    replacement_rate: Callable[[], Array]

    def at_marginal_price(self) -> Array:
        return np.nan_to_num(self.dispatch.price, neginf=0.0) * self.sold

    def as_bid(self) -> Array:
        return self.dispatch.as_bid(self.firm, self.sold)

    def replacement_cost(self) -> Array:
        return self.replacement_rate() * self.sold


def curve_sales(market: Market, dispatch: Dispatch, player: Player) -> Iterator[tuple[int, CurveSale]]:
    rate = cache(lambda: _replacement_rate(market, dispatch, player.firms))
    for firm in player.firms:
        yield firm, CurveSale(dispatch, firm, dispatch.sold(firm), rate)


def _replacement_rate(market: Market, dispatch: Dispatch, group: Sequence[int]) -> Array:
    """What the rest of the market would have cost without the group, for each MW that it sells.

    Each of its MW displaces a rival's offer, a buyer who would have done without, or a shortfall at the
    cap. So the cost is the area under the rest's clearing price, over the last `sold` MW of the level.
    """
    assert isinstance(dispatch, CurveDispatch)
    path, demand = dispatch.path, market.demand
    sold = sum((dispatch.sold(firm) for firm in group), np.zeros(len(dispatch.level)))
    own = sum((path.of_firm(firm) for firm in group), np.zeros(len(path.price)))
    rest = np.maximum.accumulate(np.maximum(path.quantity - own, 0.0))
    top = market.cap
    if market.price_cap is None:
        top = max(float(demand.willingness(dispatch.level[-1], rest[-1])), path.price[-1])
    price = np.append(path.price, top)
    knots = demand.level_for(np.append(rest, rest[-1]), price)
    # Beyond the last knot the price stays at the cap; far out, the difference would lose all its digits.
    beyond = np.clip(dispatch.level - knots[-1], 0, sold)
    level = np.minimum(dispatch.level, knots[-1])
    within = integrate(level, knots, price) - integrate(level - (sold - beyond), knots, price)
    return (top * beyond + within) / np.where(sold > 0, sold, 1.0)
