"""The cartel's best offer, directly."""

from dataclasses import replace

import numpy as np

from formulations.curves.bidders import UNDERCUTTING, bidders
from formulations.curves.offers import completed, not_below, profile, simplified, through_states
from formulations.curves.states import demand_states
from marketmodel.auction.clearing import clearing_price
from marketmodel.auction.lattice import Residual, best_offer
from marketmodel.auction.settlement import settle
from marketmodel.auction.spot_response import sold_at_floor
from marketmodel.auction.strategies import ContingentOffer, Player, Strategy, shade
from marketmodel.formulation import Effort, Proposal
from marketmodel.market import Array, Curve, Discrete, Market
from marketmodel.market.curve import interpolate

_LINES, _MOST_LINES, _SPOT_STATES = 400, 4_000, 2_000


class Sides:
    """The cartel and the price takers, each with its joint cost."""

    def __init__(self, market: Market) -> None:
        self.cartel = [index for index, firm in enumerate(market.firms) if firm.strategic]
        self.fringe = [index for index, firm in enumerate(market.firms) if not firm.strategic]
        self.cost = market.joint_cost(self.cartel)
        self.fringe_cost = market.joint_cost(self.fringe).within(market.floor, market.cap)
        self.alone = self.fringe_cost.capacity == 0
        # Only then do the price takers' bids depend on the cartel's, so that both sides are solved together.
        self.both_shade = not self.alone and (market.game.pricing, market.game.bids) == (
            "pay-as-bid",
            "long-lived",
        )


def long_lived(market: Market, effort: Effort) -> Proposal:
    sides = Sides(market)
    if sides.both_shade:
        from formulations.curves.descent import descend

        return replace(descend(market, bidders(market, [sides.cartel]), effort), if_rejected=[UNDERCUTTING])
    if sides.alone and market.demand.slope == 0:
        offer = sides.cost.within(market.cap, market.cap)
    elif sides.alone and market.game.pricing == "uniform":
        # Marginal revenue meets marginal cost in every state at once (their equation 5).
        offer = Curve(sides.cost.quantity, sides.cost.price + sides.cost.quantity / market.demand.slope)
        offer = offer.first(float(sides.cost.offered(market.cap))).clipped(market.floor, market.cap)
    else:
        offer = _searched(market, sides)
    return Proposal(profile(market, (sides.cartel, offer)))


def _searched(market: Market, sides: Sides) -> Curve:
    grid = market.game.grid
    lines, most = (min(grid, _LINES), grid) if grid else (_LINES, _MOST_LINES)
    found = best_offer(market, sides.cost, sides.fringe_cost, lines=lines, most_lines=most)
    level = market.demand.level
    if isinstance(level, Discrete):
        price, sold = _cleared(market, sides, found, level.atoms[0])
        return offer_for(market, sides, sold, price, smooth=False)
    stairs = not_below(found, sides.cost)
    price, sold = _cleared(market, sides, stairs, level.exceeded([1e-12]))
    stairs = stairs.first(float(sold[0]))

    def profit(offer: Curve) -> float:
        players = [Player(tuple(range(len(market.firms))))]
        return float(
            settle(market, profile(market, (sides.cartel, offer)), players).profit[sides.cartel].sum()
        )

    # Fine stairs stand for a line, and the line is kept if it earns as much.
    line = _through_treads(stairs)
    drafts = [stairs, *(simplified(line, tolerance) for tolerance in (3e-3, 1e-3, 3e-4, 1e-4, 1e-5))]
    offers = [
        completed(market, draft, sides.cost, float(price[0] + shade(market, price[0]))) for draft in drafts
    ]
    enough = profit(offers[0]) * (1 - 1e-8)
    return next((offer for offer in offers[1:] if profit(offer) >= enough), offers[0])


def _through_treads(stairs: Curve) -> Curve:
    """The line through the middles of short treads and risers, which keeps the ends of long ones."""
    q, p = stairs.quantity, stairs.price
    if len(q) < 3:
        return stairs
    long = (np.diff(q) > 0.004 * q[-1]) | (np.diff(p) > 0.004 * max(p[-1] - p[0], 0.05 * abs(p[-1])))
    points = [np.column_stack([v[:-1], v[1:]]) for v in (q, p)]
    return Curve.through(
        *(np.where(long[:, None], ends, ends.mean(axis=1, keepdims=True)).ravel() for ends in points)
    )


def _cleared(market: Market, sides: Sides, offer: Curve, level: Array) -> tuple[Array, Array]:
    """The price and the cartel's MW at each level."""
    supply = Curve.total([offer, sides.fringe_cost])
    price = np.maximum(
        clearing_price(market, supply.quantity, supply.price, level), supply.price[0] - market.scale.price
    )
    left = market.demand.wanted(level, price) - sides.fringe_cost.offered(price, "left")
    return price, np.clip(left, 0, offer.offered(price))


def just_under_fringe(market: Market, sides: Sides, price: Array) -> Array:
    """Prices, with those at a price taker's step moved just under it, so that no tie rule matters."""
    steps = sides.fringe_cost.price[1:][np.diff(sides.fringe_cost.price) == 0]
    if len(steps) == 0:
        return price
    noise = 1e-6 * market.scale.price
    near = steps[np.minimum(np.searchsorted(steps, price - noise), len(steps) - 1)]
    return np.where(np.abs(price - near) <= noise, near - shade(market, near), price)


def offer_for(market: Market, sides: Sides, sold: Array, price: Array, smooth: bool) -> Curve:
    """The offer that sells these MW at these prices, state by state."""
    price = np.minimum(price, market.cap)
    offer = through_states(
        np.minimum(sold, sides.cost.offered(market.cap)), just_under_fringe(market, sides, price), smooth
    )
    return completed(market, offer, sides.cost, min(float(price[-1] + shade(market, price[-1])), market.cap))


def short_lived(market: Market) -> Proposal:
    """In each state, the best point on each straight piece of residual demand, and then the best piece."""
    sides, distribution = Sides(market), market.demand.level
    if isinstance(distribution, Discrete):
        level = distribution.atoms[0]
    else:
        level = demand_states(market, market.game.grid or _SPOT_STATES, rarest=1e-10).level
        level = np.unique(np.concatenate([distribution.exceeded([1 - 1e-12, 1e-12]), level]))
    cost = sides.cost
    residual = Residual.of(market, sides.fringe_cost, float(cost.price[0]))
    at_floor = sold_at_floor(market, market.truthful_offers(), sides.cartel, level)
    bid, most = np.full(len(level), residual.price[0]), np.zeros(len(level))
    for piece, (start, used) in enumerate(zip(residual.price, residual.level, strict=True)):
        candidates = [np.full(len(level), start)]
        if piece + 1 < len(residual.price) and residual.level[piece + 1] > used and not residual.jumps[piece]:
            end = residual.price[piece + 1]
            slope = (residual.level[piece + 1] - used) / (end - start)
            sold = interpolate(
                start + (level - used) / slope, cost.price + 2 * cost.quantity / slope, cost.quantity
            )
            candidates.append(np.clip(start + (level - used - sold) / slope, start, end))
        for price in candidates:
            sold = np.clip(level - residual.at(price), 0, cost.offered(price))
            sold = np.where(price == market.floor, at_floor, sold)
            profit = price * sold - cost.area(sold)
            bid, most = np.where(profit > most, price, bid), np.maximum(profit, most)
    return spot_proposal(market, sides, level, bid)


def spot_proposal(market: Market, sides: Sides, level: Array, bid: Array) -> Proposal:
    """The cartel asks `bid` at each level. Under pay-as-bid, price takers ask just under the price."""
    offers = market.truthful_offers()
    strategies: list[Strategy] = list(offers)
    for firm in sides.cartel:
        strategies[firm] = ContingentOffer(offers[firm], level, bid)
    if sides.alone or market.game.pricing == "uniform":
        return Proposal(strategies)
    without = clearing_price(market, sides.fringe_cost.quantity, sides.fringe_cost.price, level)
    price = np.maximum(np.minimum(bid, without), market.scale.origin)
    for firm in sides.fringe:
        strategies[firm] = ContingentOffer(offers[firm], level, price - shade(market, price))
    return Proposal(strategies, if_rejected=[UNDERCUTTING])
