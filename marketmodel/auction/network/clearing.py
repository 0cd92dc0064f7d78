"""Clearing one demand level: the cheapest offers that the lines can carry, then ties, then prices."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from marketmodel.auction.network.infeasibility import cause
from marketmodel.auction.network.orders import Columns, Orders
from marketmodel.auction.network.prices import ClearingPrices
from marketmodel.auction.network.program import UNITS, Program
from marketmodel.auction.network.quadratic import minimise
from marketmodel.market import Array, InputError
from marketmodel.market.tolerances import NEGLIGIBLE, SLIVER

_RESIDUE = 2e-9  # of the market's size: MW that set no price
_TIE = 1e-8  # in the programme's prices
_NEW_LINES = 40


@dataclass(frozen=True, eq=False)
class State:
    """`sold` is by site and above the minimum, `served` and `price` by node. An idle island's price is NaN."""

    level: float
    sold: Array
    served: Array
    price: Array
    prices: ClearingPrices
    pattern: bytes  # which columns and lines are at a bound
    sent: Array  # by DC line


class Clearing:
    """A line enters the programme once it has been overloaded, so most never do."""

    def __init__(self, orders: Orders) -> None:
        self.orders, self.grid, self.market = orders, orders.grid, orders.market
        self._program, self._watched = Program(), list[int]()
        self._mw, self._money = self.market.scale.quantity / UNITS, self.market.scale.price / UNITS

    def at(self, level: float) -> State:
        orders, grid = self.orders, self.grid
        columns = orders.at(level)
        while True:
            x, found = self._dispatch(columns, level)
            flow = grid.flows(columns.injection(x) - orders.load)
            excess = grid.overload(flow)
            excess[self._watched] = 0.0
            worst = np.argsort(-excess)[:_NEW_LINES]
            if not (overloaded := worst[excess[worst] > NEGLIGIBLE * self._mw].tolist()):
                break
            self._watched += overloaded
        offered, traded, nodes = len(orders.site), columns.traded.stop, len(grid.names)
        sold = np.bincount(orders.site, x[:offered], len(orders.sites))
        served = 0.0 - np.bincount(columns.node[offered:traded], x[offered:traded], nodes)
        prices, pattern = self._prices(columns, x, flow, found)
        moved = np.bincount(columns.node[:traded], np.abs(x[:traded]), nodes) + np.abs(orders.load)
        price = prices.lowest(self._program, np.pad(moved, (0, len(grid.dc_lines))))[:nodes]
        passing = np.bincount(grid.dc_target, np.abs(x[traded:]), nodes)
        trading = np.bincount(grid.island, np.isfinite(prices.low[:nodes]) + np.abs(orders.load) + passing)
        price = np.where(trading[grid.island] > 0, price, np.nan)
        return State(level, sold, served, price, prices, pattern, x[traded:])

    def _aims(self, columns: Columns) -> Iterator[tuple[Array, Array]]:
        """Linear and quadratic terms, each of which decides the ties that those before it leave."""
        orders, market = self.orders, self.market
        ratio, buyers = self._mw / self._money, columns.traded.stop - len(orders.site)
        # Prices are measured from the origin, which is due on the MW that a column adds to the whole network.
        origin = market.scale.origin * np.append(np.ones(columns.traded.stop), self.grid.dc_gain - 1)
        yield (columns.price - origin) / self._money, columns.slope * ratio
        ranked = market.game.ties == "cheapest-first"
        rank = ranked * (orders.cost - market.scale.origin) / self._money
        slope = ranked * orders.cost_slope * ratio
        last = (rank + slope * orders.size / self._mw).max(
            initial=0.0
        ) + UNITS  # shedding comes after any offer
        losses = -ranked * origin[columns.traded.stop :] / self._money
        yield np.concatenate([rank, np.full(buyers, last), losses]), np.pad(slope, (0, buyers + len(losses)))
        size = np.maximum(columns.high - columns.low, SLIVER * self._mw)
        yield np.zeros(len(size)), UNITS * self._mw / size  # pro rata

    def _dispatch(self, columns: Columns, level: float) -> tuple[Array, Array]:
        """MW by column within the watched lines' limits, and prices by node that clear them."""
        rows = self.grid.rows(self._watched)
        matrix = columns.weights(rows)
        low, high = (limit / self._mw for limit in self.orders.limits(rows, self._watched))
        x, free, found = np.zeros(len(columns.node)), np.ones(len(columns.node), dtype=bool), None
        for cost, curvature in self._aims(columns):
            settled = matrix[:, ~free] @ x[~free]
            bounds = (columns.low[free] / self._mw, columns.high[free] / self._mw)
            best = minimise(
                self._program,
                cost[free],
                curvature[free],
                bounds,
                matrix[:, free],
                (low - settled, high - settled),
            )
            if best is None:
                if found is None:
                    raise InputError(cause(self.orders, level))
                break  # rounding has left the ties no room
            x[free] = np.clip(best.x, *bounds)
            if found is None:
                found = self.market.scale.origin + self._money * rows.T @ best.dual
            used = matrix @ x
            held = (np.abs(best.dual) > _TIE) | (low == high)
            low = np.where(held, used, np.minimum(low, used))
            high = np.where(held, used, np.maximum(high, used))
            free &= (
                (np.abs(cost - matrix.T @ best.dual) <= _TIE)
                & (curvature == 0)
                & (columns.low < columns.high)
            )
            if not free.any() or np.linalg.matrix_rank(matrix[held][:, free], tol=NEGLIGIBLE) == free.sum():
                break
        assert found is not None
        return x * self._mw, found

    def _prices(self, columns: Columns, x: Array, flow: Array, found: Array) -> tuple[ClearingPrices, bytes]:
        grid, residue = self.grid, _RESIDUE * self.market.scale.quantity
        runs, spare = x > columns.low + residue, x < columns.high - residue
        forward, backward = flow >= grid.most - residue, flow <= grid.least + residue
        full, either = np.flatnonzero(forward | backward), np.full(len(grid.reference), np.inf)
        signs = (
            np.append(-either, np.where(forward[full], -np.inf, 0)),
            np.append(either, np.where(backward[full], np.inf, 0)),
        )
        # A DC line counts as one more node, whose price is what a MW sent over it gains.
        rows, place = (
            grid.rows(full.tolist()),
            np.append(columns.node[columns.traded], len(found) + np.arange(len(grid.dc_lines))),
        )
        found = np.append(found, grid.across_dc(found))
        low, high = np.full(len(found), -np.inf), np.full(len(found), np.inf)
        marginal = columns.price + columns.slope * x
        np.maximum.at(low, place[runs], marginal[runs])
        np.minimum.at(high, place[spare], marginal[spare])
        prices = ClearingPrices(
            np.hstack([rows, grid.across_dc(rows)]),
            signs,
            np.minimum(low, found),
            np.maximum(high, found),
            found,
            self.market.scale.price,
        )
        return prices, np.concatenate([runs, spare, forward, backward]).tobytes()
