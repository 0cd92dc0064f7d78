"""From a market to its price makers' strategies: by best replies, or by the one MILP."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.price_maker import block as mpec
from formulations.price_maker.offers import cleared, realise, with_takers_at_price
from formulations.price_maker.replies import HELD_BACK, LatticeReplies, MilpReplies, least_profits, unearned
from formulations.price_maker.rounds import play
from formulations.price_maker.setting import commits, has_few_levels, is_known, leaders
from marketmodel.auction.levels import refined_levels, sample_levels, state_weights
from marketmodel.auction.network.dispatch import trace
from marketmodel.auction.network.leader import Position
from marketmodel.auction.network.sites import Sites
from marketmodel.auction.strategies import Player, StateBids, Strategy
from marketmodel.auction.verdict import judge
from marketmodel.formulation import Effort, Proposal
from marketmodel.market import Array, Curve, Market

_LEVELS, _LISTED, _MORE_LEVELS = 24, 48, 60
_MISS = 2e-3  # of the mean payment, at which short-lived bids are listed at enough levels
_TAKERS = (
    "Under pay-as-bid, price takers gain by bidding up to the price, and a strategic firm then gains by "
    "undercutting them, so no equilibrium in pure offers may exist."
)


def _lists_all(market: Market) -> bool:
    return has_few_levels(market, max(_LISTED, market.game.grid or 0))


def _levels(sites: Sites) -> tuple[Array, Array]:
    """With some of those at which dispatch at cost turns, since market power begins there."""
    market = sites.market
    turns = [] if _lists_all(market) else [state.level for state in trace(sites, sites.at_cost())]
    levels = sample_levels(market, market.game.grid or _LEVELS, _LISTED, turns[:: len(turns) // _LEVELS + 1])
    weights = state_weights(market, levels)
    return levels[weights > 0], weights[weights > 0]


def _at_level(market: Market, level: float) -> Sites:
    return Sites(market.replace(demand=market.demand.replace(level=level)).with_game(bids="long-lived"))


def _milp(market: Market, levels: Array, weights: Array, effort: Effort) -> MilpReplies:
    return MilpReplies(
        levels, weights, effort, modest=len(leaders(market)) > 1 and market.game.pricing == "uniform"
    )


def _steadiest(sites: Sites, profiles: list[list[Curve]]) -> list[Curve]:
    """The profile with the least regret. Paid as bid, price takers may also bid up to their node's price."""
    market = sites.market
    if market.game.pricing == "pay-as-bid" and is_known(market):
        profiles = [*profiles, *(with_takers_at_price(sites, offers) for offers in profiles)]
    if len(profiles) == 1:
        return profiles[0]
    players = [Player((index,), not firm.strategic) for index, firm in enumerate(market.firms)]
    return min(profiles, key=lambda offers: judge(market, sites.strategies(offers), players).regret)


def _proposal(sites: Sites, levels: Array, offers: Sequence[list[Curve]], notes: Sequence[str]) -> Proposal:
    """`offers` has one profile, or with short-lived bids one for each level."""
    market, by_firm = sites.market, zip(*map(sites.strategies, offers), strict=True)
    strategies: list[Strategy] = [
        own[0] if market.game.bids == "long-lived" else StateBids(levels, own) for own in by_firm
    ]
    hints = [_TAKERS] * (market.game.pricing == "pay-as-bid")
    if commits(market) and not _lists_all(market) and not sites.is_copper_plate:
        hints.append(f"The offers are made for {len(levels)} demand levels; game.grid sets how many.")
    return Proposal(strategies, list(dict.fromkeys(notes)), hints)


def long_lived(market: Market, effort: Effort) -> Proposal:
    sites, few = Sites(market), has_few_levels(market, 6) and market.game.pricing == "uniform"
    on_lattice = sites.is_copper_plate and commits(market) and not few
    levels, weights = (np.zeros(0),) * 2 if on_lattice else _levels(sites)
    profiles, notes = play(
        sites, LatticeReplies() if on_lattice else _milp(market, levels, weights, effort), effort
    )
    return _proposal(sites, levels, [_steadiest(sites, profiles)], notes)


def short_lived(market: Market, effort: Effort) -> Proposal:
    """Each level is a game of its own. Where prices jump between the listed levels, more are listed."""
    sites, offers, notes = Sites(market), dict[float, list[Curve]](), list[str]()

    def payment(level: float) -> list[float]:
        known, one = _at_level(market, level), (np.array([level]), np.ones(1))
        profiles, own = play(known, _milp(market, *one, effort), effort)
        offers[level] = _steadiest(known, profiles)
        notes.extend(own)
        dispatch = cleared(Position(known, offers[level], []), *one)
        paid = [float(dispatch.takings(site)[1][0]) for site in range(len(known))]
        return [sum(paid), sum(paid[site] for site in known.of(*leaders(market)))]

    more = 0 if _lists_all(market) else _MORE_LEVELS
    levels = refined_levels(
        market,
        _levels(sites)[0],
        payment,
        lambda means: _MISS * np.maximum(np.abs(means), 0.01 * abs(means[0])),
        more,
    )
    return _proposal(sites, levels, [offers[level] for level in levels.tolist()], notes)


def build(block: Any, market: Market) -> None:
    sites, one_offer = Sites(market), commits(market)
    position, (levels, weights) = Position(sites, sites.at_cost(), sites.of(*leaders(market))), _levels(sites)
    least = least_profits(position, levels, weights, one_offer=one_offer)
    mpec.build(block, position, levels, weights, least, one_offer=one_offer)


def read(block: Any, market: Market) -> Proposal:
    (plan, held_back) = mpec.read(block)
    levels = block.levels
    weights = block.weights
    position = block.position
    groups = [np.arange(len(levels))] if market.game.bids == "long-lived" else np.arange(len(levels))[:, None]
    claims = (
        weights
        * np.array([own() for own in block.profit.values()])
        * market.scale.price
        * market.scale.quantity
    )
    replies = []
    for group in groups:
        part = replace(
            plan, profit=float(claims[group].sum()), sales=plan.sales[group], price=plan.price[group]
        )
        replies.append(realise(position, part, levels[group], weights[group], modest=False))
    offers = [reply.offers for reply in replies]
    if is_known(market):
        offers = [_steadiest(_at_level(market, float(levels[0])), offers)]
    notes = [HELD_BACK] * held_back + unearned(sum(reply.earned for reply in replies), plan.profit)
    return replace(_proposal(position.sites, levels, offers, notes), details={"claimed_profit": plan.profit})
