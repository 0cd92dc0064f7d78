"""Free entry on a network: what a MW earns at each node."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from marketmodel.auction.account import Account
from marketmodel.auction.investment import Entry, with_entrants
from marketmodel.auction.network.account import nodal_account
from marketmodel.auction.network.dispatch import NetworkDispatch, trace
from marketmodel.auction.network.settlement import pay
from marketmodel.auction.network.sites import Sites
from marketmodel.auction.network.support import supporting
from marketmodel.auction.price_takers import rents
from marketmodel.auction.strategies import Player, Strategy
from marketmodel.market import Array, Market


@dataclass(frozen=True, eq=False)
class NodalEntry:
    account: Account
    dispatch: NetworkDispatch

    def best(self, cost: Array, node: str | None) -> tuple[Array, list[str]]:
        """By marginal cost: the most that a new MW earns at this node or any, and where."""
        grid = self.dispatch.sites.grid
        nodes = range(len(grid.names)) if node is None else [grid.node(node)]
        earned = np.array([self._rents(cost, at) for at in nodes])
        return earned.max(axis=0), [grid.names[nodes[at]] for at in earned.argmax(axis=0)]

    def _rents(self, cost: Array, node: int) -> Array:
        price = self.dispatch.price(node)
        trades = np.isfinite(price)
        return rents(price[trades], self.dispatch.weight[trades], cost)

    def sites(self, names: Sequence[str]) -> list[dict[str, Any]]:
        """The MW of the last firms, which are the entrants, by node."""
        sites = self.dispatch.sites
        first = len(sites.market.firms) - len(names)
        return [
            {"name": names[firm - first], "node": sites.grid.names[node], "capacity": cost.capacity}
            for firm, node, cost in zip(sites.firm.tolist(), sites.node.tolist(), sites.costs, strict=True)
            if firm >= first and cost.capacity > 0
        ]


def nodal_entry(market: Market, strategies: Sequence[Strategy], entry: Entry) -> NodalEntry:
    built = with_entrants(market, [(entrant.technology, entrant.plant(market)) for entrant in entry.entrants])
    sites = Sites(built)
    offers = sites.offers([*strategies, *(entrant.offer for entrant in entry.entrants)])
    states = trace(sites, offers)
    dispatch = NetworkDispatch(
        sites, states, [offers], *market.demand.level.quadrature([s.level for s in states])
    )
    dispatch = supporting(dispatch, [entrant.technology for entrant in entry.entrants])
    players = [Player((firm,), price_taker=True) for firm in range(len(built.firms))]
    return NodalEntry(nodal_account(pay(dispatch), players, lambda _: None), dispatch)
