"""Capacities by best replies, and the bids that follow them."""

import numpy as np

from marketmodel.auction.random_offers import RandomOffer
from marketmodel.equilibrium.formulation import Effort, Proposal
from marketmodel.equilibrium.rules import Capacities
from marketmodel.market import Array, Curve, Market
from marketmodel.market.tolerances import AGREEMENT, LEAST_STAKE, ROUNDING, SLIVER

from ..shared.short_lived import solve_by_level
from ..step_bid.solving import long_lived
from .profits import corners, high_bidder_of, largest_capacity, own_profit, stage_profits
from .rules import with_capacities

_ENOUGH = 1e-5  # of a firm's profit: a gain that ends the search
_NO_PURE = "Pure capacities need not exist here: a firm gains by jumping past its rival or far below it."


def _reply(market: Market, firm: int, rival: float, points: int) -> tuple[float, float]:
    """The best of a scan that then closes in, and its profit."""
    top = largest_capacity(market)
    trial, step = (
        np.unique(np.append(np.linspace(0, top, points), corners(market, rival))),
        top / (points - 1),
    )
    for _ in range(5):
        profit = own_profit(market, firm, trial, rival)
        best = float(trial[profit.argmax()])
        trial, step = np.maximum(np.append(best, best + step * np.linspace(-1, 1, 20)), 0), step / 9
    return best, float(profit.max())


def best_replies(market: Market, effort: Effort) -> Array:
    """With the first firm leading, then the second, then both from equal sizes."""
    top, ends = largest_capacity(market), list[tuple[float, bool, int, Array]]()
    for start, order in [
        ((top, 0.0), (1, 0)),
        ((0.0, 0.0), (0, 1)),
        ((0.0, 0.0), (1, 0)),
        ((top / 3, top / 3), (0, 1)),
    ]:
        built = np.array(start)
        for _ in range(40):
            last = built.copy()
            for firm in order:
                built[firm] = _reply(market, firm, built[1 - firm], 101)[0]
            if np.abs(built - last).max() < SLIVER * top or effort.remaining == 0:
                break
        effort.progress(f"best replies rest at {built[0]:,.5g} and {built[1]:,.5g} MW")
        best = np.array([_reply(market, firm, built[1 - firm], 201)[1] for firm in (0, 1)])
        gain = (best - stage_profits(market, *built)[:, 0]) / np.maximum(
            best, LEAST_STAKE * market.scale.money / 10
        )
        ends.append(
            (max(float(gain.max()), _ENOUGH), bool(built[0] < built[1] - AGREEMENT * top), len(ends), built)
        )
        if ends[-1][:2] == (_ENOUGH, False) or effort.remaining == 0:
            break
    return min(ends)[-1]


def with_bids(market: Market, built: Array, effort: Effort) -> Proposal:
    choice = Capacities(tuple(built.tolist()))
    if not built.any():
        return Proposal([Curve.through([], [])] * 2, if_rejected=[_NO_PURE], investment=choice)
    auction = with_capacities(market, choice.built).with_game(grid=None)
    if market.rule.rewards_truth:
        return Proposal(auction.truthful_offers(), if_rejected=[_NO_PURE], investment=choice)
    bids = solve_by_level(auction, lambda known: _second_stage(known, effort), effort).strategies
    name = market.firms[high_bidder_of(market)].name
    note = f"Where either firm could bid the cap, {name} is taken to; game.high_bidder chooses."
    return Proposal(bids, [note] * market.rule.pays_marginal_price, [_NO_PURE], investment=choice)


def _second_stage(market: Market, effort: Effort) -> Proposal:
    """Step-bid's own solution, unless both firms are always needed and so either could bid the cap."""
    level, sizes = market.demand.level, np.array([firm.capacity for firm in market.firms])
    if (
        market.rule.pays_marginal_price
        and sizes.all()
        and level.survival(sizes.max() * (1 + 10 * ROUNDING)) >= level.survival(0) > 0
    ):
        cost = market.firms[0].units[0].marginal_cost
        return Proposal(
            [RandomOffer.pure(market.cap if firm == high_bidder_of(market) else cost) for firm in (0, 1)]
        )
    return long_lived(market, "direct", effort)
