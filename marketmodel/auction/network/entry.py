"""Free entry on a network: what a MW earns at each node, at the clearing prices that support entry best.

Where capacity exactly meets demand or fills a line, many prices clear. Entry itself selects among them: the
lowest would ruin the last entrant, and the highest would draw another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from marketmodel.auction.account import Account
from marketmodel.auction.investment import Entry, with_entrants
from marketmodel.auction.network.account import nodal_account
from marketmodel.auction.network.dispatch import NetworkDispatch, trace
from marketmodel.auction.network.prices import FAR
from marketmodel.auction.network.program import Program
from marketmodel.auction.network.settlement import pay
from marketmodel.auction.network.sites import Sites
from marketmodel.auction.strategies import Player, Strategy
from marketmodel.market import Array, Market, Technology


@dataclass(frozen=True, eq=False)
class NodalEntry:
    account: Account
    dispatch: NetworkDispatch

    def best(self, cost: Array, node: str | None) -> tuple[Array, list[str]]:
        """By marginal cost: the most that a new MW earns at this node or any, and where."""
        grid = self.dispatch.sites.grid
        nodes = range(len(grid.names)) if node is None else [grid.node(node)]
        rents = np.array([self._rents(cost, at) for at in nodes])
        return rents.max(axis=0), [grid.names[nodes[at]] for at in rents.argmax(axis=0)]

    def _rents(self, cost: Array, node: int) -> Array:
        price = self.dispatch.price(node)
        order = np.argsort(price)[: np.isfinite(price).sum()]
        weight, above = self.dispatch.weight[order], np.searchsorted(price[order], cost)
        chance, revenue = (
            np.append(np.cumsum(own[::-1])[::-1], 0.0) for own in (weight, weight * price[order])
        )
        return revenue[above] - cost * chance[above]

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
    dispatch = _supporting(dispatch, [entrant.technology for entrant in entry.entrants])
    players = [Player((firm,), price_taker=True) for firm in range(len(built.firms))]
    return NodalEntry(nodal_account(pay(dispatch), players, lambda _: None), dispatch)


def _supporting(dispatch: NetworkDispatch, technologies: Sequence[Technology]) -> NetworkDispatch:
    """An LP over the open prices, for the least profit of a new MW or loss of a built one.

    Its columns are each open state's y, each such state's rent by place, a rent for each limit, and the miss.
    """
    sites, states, weight = dispatch.sites, list(dispatch.states), dispatch.state_weights
    market, grid, unit = sites.market, sites.grid, sites.market.scale.price
    loose = [
        k
        for k, s in enumerate(states)
        if weight[k] > 1e-12 and not s.prices.is_unique and np.isfinite(s.price).any()
    ]
    if not loose:
        return dispatch
    first = len(market.firms) - len(technologies)
    places = [
        (j, n)
        for j, own in enumerate(technologies)
        for n in range(len(grid.names))
        if own.node in (None, grid.names[n])
    ]
    kind, node = np.array(places).T
    cost, fixed = (
        np.array([(technologies[j].marginal_cost, technologies[j].hourly_cost) for j in kind]).T / unit
    )
    size = np.zeros((len(technologies), len(grid.names)))
    new = np.flatnonzero(sites.firm >= first)
    size[sites.firm[new] - first, sites.node[new]] = [sites.costs[site].capacity for site in new.tolist()]
    limits = np.array([np.inf if own.max_capacity is None else own.max_capacity for own in technologies])
    is_built, at_limit = (
        size[kind, node] > 1e-9 * market.scale.quantity,
        size.sum(axis=1) >= limits * (1 - 1e-6),
    )
    now = np.array([np.nan_to_num(np.maximum(state.price[node] / unit - cost, 0)) for state in states])
    settled = np.delete(weight, loose) @ np.delete(now, loose, axis=0)
    faces = [states[k].prices for k in loose]
    # A built MW that runs in full earns the price less its cost, and otherwise nothing.
    full = [is_built & (face.low[node] / unit >= cost - 1e-9) for face in faces]
    at_nodes = sparse.block_diag([face.rows.T for face in faces], format="csr")
    at_places = sparse.block_diag([face.rows.T[node] for face in faces], format="csr")
    totals = sparse.hstack([weight[k] * sparse.eye_array(len(places)) for k in loose], format="csr")
    earned = totals @ sparse.diags_array(np.concatenate(full) * 1.0)
    limited, one, rents = (
        sparse.csr_array(kind[:, None] == np.arange(len(limits))) * -1.0,
        np.ones((len(kind), 1)),
        totals.shape[1],
    )
    matrix = sparse.block_array(
        [
            [at_nodes, None, None, None],
            [-at_places, sparse.eye_array(rents), None, None],
            [None, totals, limited, sparse.csr_array(-one)],
            [earned @ at_places, None, limited, sparse.csr_array(one)],
        ]
    )
    costs, endless = np.tile(cost, len(loose)), np.full(len(kind), np.inf)
    least = np.where(is_built, fixed - settled + earned @ costs, -np.inf)
    row_low = np.concatenate([*(face.low / unit for face in faces), -costs, -endless, least])
    row_high = np.concatenate(
        [*(face.high / unit for face in faces), costs + np.inf, fixed - settled, endless]
    )
    signs = [np.clip(np.concatenate([face.signs[end] for face in faces]), -FAR, FAR) for end in (0, 1)]
    low = np.append(signs[0], np.zeros(rents + len(limits) + 1))
    high = np.concatenate([signs[1], costs + np.inf, np.where(at_limit, np.inf, 0), [np.inf]])
    program, miss = Program(), np.append(np.zeros(len(low) - 1), 1.0)
    if (best := program.load(miss, (low, high), matrix, (row_low, row_high)).solve()) is None:
        return dispatch
    # Of the prices that do as well, those at which the MW traded cost least.
    traded = [
        weight[k] * (states[k].served + np.bincount(sites.node, states[k].sold, len(grid.names)))
        for k in loose
    ]
    program.bound(np.array([len(low) - 1]), np.zeros(1), best.x[-1:] + 1e-12)
    program.aim(
        np.pad(np.concatenate(traded) @ at_nodes / market.scale.quantity, (0, len(low) - at_nodes.shape[1]))
    )
    best = program.solve() or best
    for k, price in zip(
        loose, np.split(at_nodes @ best.x[: at_nodes.shape[1]] * unit, len(loose)), strict=True
    ):
        states[k] = replace(states[k], price=price + 0 * states[k].price)  # idle islands stay without one
    return replace(dispatch, states=states)
