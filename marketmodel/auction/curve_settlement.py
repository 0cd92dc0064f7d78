"""Settling pure offer curves at one node, state by state.

This is the fast and exact path for what `offer_values` gives for any offers; a test holds the two together.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from marketmodel.auction.clearing import CurveDispatch, Dispatch, admitted, tie_orders
from marketmodel.auction.outcome import PriceSample, shortfall
from marketmodel.auction.owners import SeparateOwners, pays_owners_apart
from marketmodel.auction.rounding import less, residue
from marketmodel.auction.settlement import Settlement
from marketmodel.auction.spot import SpotDispatch
from marketmodel.auction.strategies import ContingentOffer, Player, Strategy, curve_of, each_firm
from marketmodel.market import Array, Curve, Discrete, Market
from marketmodel.market.curve import Side, integrate, interleave, interpolate

_SIDES: tuple[Side, Side] = ("left", "right")


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveSettlement(Settlement):
    strategies: Sequence[Strategy]  # as the auction took them
    dispatch: Dispatch


def settle(market: Market, strategies: Sequence[Strategy], players: Sequence[Player] = ()) -> CurveSettlement:
    """Clear one offer curve a firm, and pay by the market's rule.

    Args:
        market: A market at one node.
        strategies: The firms' offers, in the market's order.
        players: Who is paid as one under Vickrey pricing. By default each firm stands alone, and so does each
            `owner` within a price taker.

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
    rate = cache(lambda: _replacement_rate(market, dispatch, player))
    for firm in player.firms:
        yield firm, CurveSale(dispatch, firm, dispatch.sold(firm), rate)


def _replacement_rate(market: Market, dispatch: Dispatch, player: Player) -> Array:
    """By state and per MW sold: the player's accepted bids, and what its offer saves the market beyond those."""
    assert isinstance(dispatch, CurveDispatch)
    offers = [dispatch.path.offers[firm] for firm in player.firms]
    sales = [dispatch.sold(firm) for firm in player.firms]
    paid = np.sum([offer.area(sold) for offer, sold in zip(offers, sales, strict=True)], axis=0)
    payees = [Curve.total(offers)]
    if pays_owners_apart(market, player):
        payees = SeparateOwners(market).offers(player.firms[0], offers[0])
    for offer in payees:
        if offer.capacity > 0 and offer.price[0] <= dispatch.price[-1]:
            paid += _saving(market, dispatch, offer)
    sold = np.sum(sales, axis=0)
    return paid / np.where(sold > 0, sold, 1.0)


def _saving(market: Market, dispatch: CurveDispatch, offer: Curve) -> Array:
    """By state: how much more it would cost, at the bids, to meet demand without this part of the supply.

    A further MW of the demand level costs the clearing price: a rival's bid, the value to a buyer who does without,
    or the cap in a shortage. So the saving is the area between the clearing prices without and with the offer, over
    the levels up to the state's own.
    """
    path, demand = dispatch.path, market.demand
    top = market.cap
    if market.price_cap is None:
        top = max(float(demand.willingness(dispatch.level[-1], 0)), path.price[-1])
    # Below the offer's first price the two areas are equal, and leaving them out keeps more digits.
    prices = np.unique(np.concatenate([path.price[path.price > offer.price[0]], offer.price, [top]]))
    supply = interleave(*(interpolate(prices, path.price, path.quantity, side) for side in _SIDES))
    rest = np.maximum.accumulate(supply - interleave(*(offer.offered(prices, side) for side in _SIDES)))
    price = np.repeat(prices, 2)
    with_offer, without = demand.level_for(supply, price), demand.level_for(rest, price)
    level = dispatch.level.clip(with_offer[0], with_offer[-1])  # beyond these, the two prices are equal
    above_first = price - price[0]
    return less(integrate(level, without, above_first), integrate(level, with_offer, above_first))
