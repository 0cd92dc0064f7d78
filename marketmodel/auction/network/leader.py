"""A strategic firm's problem on a network, with the complementarity of the clearing left out.

In each state the firm sells q, and the auction solves  min c x + d x^2 / 2  with  A x = b - E q  and  low <= x <= high,
over rivals' offers, demand, flows and angles. With duals y, `under` and `over` its conditions are

    c + d x - A' y = under - over,    under (x - low) = 0,    over (high - x) = 0,

and where they hold, revenue y' E q equals  y b - c x - d x^2 + under low - over high,  which is concave.
Quantities and prices are in multiples of a hundredth of the market's scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from marketmodel.auction.network.orders import Orders, pieces
from marketmodel.auction.network.program import UNITS, Program, Solution
from marketmodel.auction.network.sites import PlantSites
from marketmodel.market import Array, Curve
from marketmodel.market.errors import listing
from marketmodel.market.tolerances import NEGLIGIBLE, SOLVER_NOISE


@dataclass(frozen=True, eq=False)
class FirmPosition:
    """The firm's side of the market: its `own` sites, and everyone's offers."""

    sites: PlantSites
    offers: Sequence[Curve]
    own: Sequence[int]

    @property
    def mw(self) -> float:
        return self.sites.market.scale.quantity / UNITS

    @property
    def unit(self) -> float:
        return self.sites.market.scale.price / UNITS

    @property
    def names(self) -> str:
        return listing(
            dict.fromkeys(self.sites.market.firms[firm].name for firm in self.sites.firm[list(self.own)])
        )

    def faced(self, level: Any) -> Any:
        """MW that must run cannot be held back to raise a price, so their owner must not gain from one that is open."""
        return level - 2 * SOLVER_NOISE * self.sites.market.scale.quantity * bool(
            self.sites.must_run[list(self.own)].any()
        )

    def plant(self) -> tuple[Array, Array, Array, Array]:
        """The pieces of the firm's costs: each one's place in `own`, its MW, first cost and slope."""
        parts = []
        for place, site in enumerate(self.own):
            edges = np.unique(self.sites.costs[site].quantity)
            parts.append(
                [np.full(len(edges) - 1, place), np.diff(edges), *pieces(self.sites.costs[site], edges)]
            )
        place, size, cost, slope = np.hstack(parts)
        return place.astype(int), size, cost, slope


def _selector(rows: Array, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(count, len(rows)))


class StateProblem:
    """Maximise gain z - bend z^2 + constant, with matrix z = rhs and z within `low` and `high`.

    z is x, y, under, over, the firm's pieces, and its sites' sales; the slices of those names find them.
    """

    def __init__(self, position: FirmPosition, level: float) -> None:
        sites = position.sites
        grid = position.sites.grid
        own = list(position.own)
        mw = position.mw
        unit = position.unit
        orders, nodes, lines = Orders(sites, position.offers, own), len(grid.names), len(grid.lines)
        columns, (place, size, cost, slope) = orders.at(position.faced(level)), position.plant()
        reactance = np.array([line.reactance for line in grid.lines])
        typical = grid.typical_reactance
        incidence = _selector(grid.target, nodes) - _selector(grid.source, nodes)
        free = np.setdiff1d(np.arange(nodes), grid.reference)
        a = sparse.block_array(
            [
                [_selector(columns.node, nodes), incidence, None],
                [None, sparse.diags_array(reactance / typical, shape=(lines, lines)), incidence[free].T],
            ]
        )
        b = np.append(orders.load, [-line.shift / typical for line in grid.lines]) / mw
        rest = np.zeros(lines + len(free))
        c, d = np.append(columns.price / unit, rest), np.append(columns.slope * mw / unit, rest)
        angles = np.full(len(free), np.inf)
        # Elastic demand has a bound only to keep the clearing finite.
        endless = (columns.low < 0) & (columns.slope > 0)
        low = np.concatenate([np.where(endless, -np.inf, columns.low), grid.least, -angles]) / mw
        high = np.concatenate([columns.high, grid.most, angles]) / mw
        e, same = _selector(sites.node[own], len(b)), sparse.eye_array(len(c))
        self.matrix = sparse.block_array(
            [
                [a, None, None, None, None, e],
                [sparse.diags_array(d), -a.T, -same, same, None, None],
                [None, None, None, None, _selector(place, len(own)), -sparse.eye_array(len(own))],
            ],
            format="csr",
        )
        self.rhs = np.concatenate([b, -c, -sites.must_run[own] / mw])
        ends = np.cumsum([0, len(c), len(b), len(c), len(c), len(size), len(own)])
        self.x, self.y, self.under, self.over, self.pieces, self.sales = map(slice, ends[:-1], ends[1:])
        self.offered, self.price = len(columns.node), ends[1] + sites.node[own]
        none = np.zeros(len(c))
        every = np.full(len(b), np.inf)
        has_low = np.isfinite(low)
        has_high = np.isfinite(high)
        sold = np.zeros(len(own))
        self.low = np.concatenate(
            [
                np.maximum(low, np.append(columns.low / mw, low[self.offered :])),
                -every,
                none,
                none,
                0 * size,
                sold,
            ]
        )
        self.high = np.concatenate(
            [
                high,
                every,
                np.where(has_low, np.inf, 0),
                np.where(has_high, np.inf, 0),
                size / mw,
                sold + np.inf,
            ]
        )
        self.gain = np.concatenate(
            [-c, b, np.where(has_low, low, 0), np.where(has_high, -high, 0), -cost / unit, sold]
        )
        self.bend = np.concatenate([d, 0 * b, none, none, slope * mw / unit / 2, sold])
        self.constant = -sites.must_run_cost[own].sum() / mw / unit
        moves = low < high
        at_low, at_high = np.flatnonzero(has_low & moves), np.flatnonzero(has_high & moves)
        # Each pair is a column, the bound that it must be at, and the dual that must otherwise be zero.
        self.pairs = np.array([np.append(at_low, at_high), np.append(ends[2] + at_low, ends[3] + at_high)])
        self.pair_bound = np.append(low[at_low], high[at_high])


class Relaxation:
    """Several states' problems as one LP. Tangents stand in for the squares, and are added as they are needed."""

    def __init__(
        self, states: Sequence[StateProblem], weights: Array, links: sparse.csr_array | None = None
    ) -> None:
        """Each row of `links` becomes a further, free variable at the end of z."""
        self.starts = np.cumsum([0, *(len(state.gain) for state in states)])
        size, extra = self.starts[-1], 0 if links is None else links.shape[0]
        bend = np.concatenate([state.bend for state in states])
        self._bent = np.flatnonzero(bend)
        self._bend, self._squares = bend[self._bent], size + extra + np.arange(len(self._bent))
        self._weight = np.repeat(weights, np.diff(self.starts))[self._bent]
        gain = np.concatenate([weight * state.gain for weight, state in zip(weights, states, strict=True)])
        self.gain = np.concatenate([gain, np.zeros(extra), -self._weight])
        self.constant = float(weights @ [state.constant for state in states])
        self.low = np.concatenate([*(state.low for state in states), np.full(extra, -np.inf), 0 * self._bend])
        self.high = np.concatenate(
            [*(state.high for state in states), np.full(extra + len(self._bent), np.inf)]
        )
        matrix = sparse.block_diag([state.matrix for state in states])
        if links is not None:
            matrix = sparse.block_array([[matrix, None], [links, -sparse.eye_array(extra)]])
        matrix = sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], len(self._bent)))])
        rhs = np.concatenate([*(state.rhs for state in states), np.zeros(extra)])
        self.program = Program(10 * NEGLIGIBLE).load(-self.gain, (self.low, self.high), matrix, (rhs, rhs))
        for share in (1.0, 0.5, 0.2, 0.05, 0.01):
            self._add_tangents(
                np.arange(len(self._bent)), share * (self.low[self._bent] + self.high[self._bent])
            )

    def _add_tangents(self, which: Array, at: Array) -> None:
        for index, point in zip(which.tolist(), at.tolist(), strict=True):
            bend, columns = self._bend[index], np.array([self._squares[index], self._bent[index]])
            self.program.add_row(columns, np.array([1.0, -2 * bend * point]), -bend * point**2, np.inf)

    def sharpen(self, solution: Solution, allowed: float) -> bool:
        """Add tangents where the squares are understated by more than `allowed` in all, and say so."""
        at = solution.x[self._bent]
        missing = self._weight * (self._bend * at**2 - solution.x[self._squares])
        which = (
            np.flatnonzero(missing > allowed / max(len(at), 1))
            if missing.sum() > allowed
            else np.array([], int)
        )
        self._add_tangents(which, at[which])
        return len(which) > 0
