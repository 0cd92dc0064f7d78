"""What each site is paid on a network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marketmodel.auction.account import Progress
from marketmodel.auction.network.clearing import State
from marketmodel.auction.network.dispatch import NetworkDispatch, trace
from marketmodel.auction.network.sites import Sites
from marketmodel.auction.strategies import Player
from marketmodel.market import Array, Curve
from marketmodel.market.errors import listing, located


@dataclass(frozen=True, eq=False)
class NodalSettlement:
    """`quantity`, `payment` and `cost` are expectations by site, minimum outputs included."""

    dispatch: NetworkDispatch
    bought: Array  # in each demand state, from all firms
    paid: Array
    quantity: Array
    payment: Array
    cost: Array

    def profit(self, sites: Sequence[int]) -> float:
        return float((self.payment - self.cost)[list(sites)].sum())


def settle(
    sites: Sites, offers: Sequence[Curve], players: Sequence[Player] = (), progress: Progress = lambda _: None
) -> NodalSettlement:
    """Long-lived offers. Under Vickrey pricing, only the `players` are paid."""
    states = trace(sites, offers, progress=progress)
    without: dict[tuple[int, ...], list[State]] = {}
    for player in players if sites.market.game.pricing == "vickrey" else ():
        own, who = sites.of(*player.firms), listing(sites.market.firms[firm].name for firm in player.firms)
        if sites.must_run[own].any() or any(state.sold[own].any() for state in states):
            progress(f"clearing the network without {who}")
            with located(f"Vickrey pricing clears the market without {who}, and then"):
                without[tuple(own)] = trace(sites, offers, own)
    kinks = [state.level for own in (states, *without.values()) for state in own]
    dispatch = NetworkDispatch(sites, states, [offers], *sites.market.demand.level.quadrature(kinks))
    return pay(dispatch, without)


def _bid_cost(dispatch: NetworkDispatch, absent: Sequence[int] = ()) -> Array:
    """The auction's objective in each state, without the `absent` sites' bids."""
    others = (dispatch.as_bid(site) for site in range(len(dispatch.sites)) if site not in absent)
    return sum(others, -dispatch.value(capped=True))


def pay(
    dispatch: NetworkDispatch, without: dict[tuple[int, ...], list[State]] | None = None
) -> NodalSettlement:
    """`without` holds the states that the market would have had without each player's sites."""
    sites, weight, pricing = dispatch.sites, dispatch.weight, dispatch.sites.market.game.pricing
    rates, whole = dict[int, Array](), _bid_cost(dispatch) if without else 0.0
    for own, states in (without or {}).items():
        rest = NetworkDispatch(sites, states, dispatch.offers, dispatch.level, weight)
        saved = _bid_cost(rest, own) - whole + sum(dispatch.as_bid(site) for site in own)
        joint = sum(dispatch.sold(site) + sites.must_run[site] for site in own)
        rates |= dict.fromkeys(own, np.where(joint > 0, saved / np.where(joint > 0, joint, 1.0), 0.0))
    totals, bought, paid = np.zeros((3, len(sites))), np.zeros(len(weight)), np.zeros(len(weight))
    for site in range(len(sites)):
        sold, payment, cost = dispatch.takings(site)
        if pricing == "vickrey":
            payment = rates.get(site, 0.0) * sold
        bought, paid = bought + sold, paid + payment
        totals[:, site] = np.array([sold, payment, cost]) @ weight
    return NodalSettlement(dispatch, bought, paid, *totals)
