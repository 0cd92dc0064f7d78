"""Outcome and regret of offer curves on a network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from marketmodel.auction import settlement as one_node
from marketmodel.auction.account import Account, Progress
from marketmodel.auction.levels import at_state, listed_levels
from marketmodel.auction.network.clearing import Clearing
from marketmodel.auction.network.dispatch import NetworkDispatch
from marketmodel.auction.network.figures import network_details, nodal_figures, outcome
from marketmodel.auction.network.orders import Orders
from marketmodel.auction.network.regret import NodalReferee
from marketmodel.auction.network.settlement import NodalSettlement, pay, settle
from marketmodel.auction.network.sites import Sites
from marketmodel.auction.regret import curve_account
from marketmodel.auction.strategies import Player, StateBids, Strategy
from marketmodel.market import Array, Curve, InputError, Market


def network_account(
    market: Market, strategies: Sequence[Strategy], players: Sequence[Player], progress: Progress
) -> Account:
    sites = Sites(market)
    if any(isinstance(strategy, StateBids) for strategy in strategies):
        settlement, notes = _settle_by_level(sites, strategies)
        return nodal_account(settlement, players, progress, notes)
    offers = sites.offers(strategies)
    if sites.is_copper_plate and not all(player.price_taker for player in players):
        return _pooled_account(sites, offers, players, progress)
    return nodal_account(settle(sites, offers, players, progress), players, progress)


def _by_firm(sites: Sites, values: Array) -> Array:
    return np.bincount(sites.firm, values, len(sites.market.firms))


def nodal_account(
    settlement: NodalSettlement, players: Sequence[Player], progress: Progress, notes: Sequence[str] = ()
) -> Account:
    sites, offers = settlement.dispatch.sites, settlement.dispatch.offers
    referee, deviations = NodalReferee(settlement), []
    for number, player in enumerate(players, 1):
        progress(f"checking regret, {number} of {len(players)}")
        deviations.append(referee.deviation(player))
    drawn = ["On a network, tied offers share pro rata; no order is drawn."] * (
        sites.market.game.ties == "random"
    )
    return Account(
        *outcome(settlement),
        _by_firm(sites, settlement.quantity),
        _by_firm(sites, settlement.payment),
        _by_firm(sites, settlement.cost),
        deviations,
        turnover=abs(float(settlement.payment.sum())),
        supply=Curve.total(offers[0]) if len(offers) == 1 else None,
        details=nodal_figures(settlement) if sites.market.on_network else {},
        notes=list(dict.fromkeys([*notes, *referee.notes, *drawn])),
    )


def _settle_by_level(sites: Sites, strategies: Sequence[Strategy]) -> tuple[NodalSettlement, list[str]]:
    market = sites.market
    if market.game.bids != "short-lived" or market.game.pricing == "vickrey":
        raise InputError('bids by level need game.bids = "short-lived", and uniform or pay-as-bid pricing')
    level, weight, notes = listed_levels(market, strategies)
    offers = [sites.offers(at_state(strategies, index)) for index in range(len(level))]
    states = [
        Clearing(Orders(sites, own)).at(known) for own, known in zip(offers, level.tolist(), strict=True)
    ]
    return pay(NetworkDispatch(sites, states, offers, level, weight)), notes


def _pooled_account(
    sites: Sites, offers: Sequence[Curve], players: Sequence[Player], progress: Progress
) -> Account:
    """Where no line has a limit, the search for a strategic firm's best curve is exact for any demand."""
    grid = sites.grid
    groups = [Player(tuple(sites.of(*player.firms)), player.price_taker) for player in players]
    account = curve_account(sites.pooled, offers, groups, progress)
    dispatch = one_node.settle(sites.pooled, offers, groups).dispatch
    trades, nodes, lines = np.isfinite(dispatch.price), len(grid.names), np.zeros(len(grid.lines))
    price = np.full(
        nodes, dispatch.weight[trades] @ dispatch.price[trades] / (dispatch.weight[trades].sum() or np.nan)
    )
    generation = np.bincount(sites.node, account.quantity, nodes)
    demand = grid.share * account.outcome.quantity
    return replace(
        account,
        quantity=_by_firm(sites, account.quantity),
        payment=_by_firm(sites, account.payment),
        cost=_by_firm(sites, account.cost),
        details=network_details(grid, price, generation, demand, lines, lines)
        if sites.market.on_network
        else {},
    )
