"""The `conditions` as a Pyomo block.

The weights and the grid are numbers in the block, but the true weights depend on the solution. So a first block has
the coarse grid and 1 / markup as its weight, and each later one is built from the solution before it, as the stages
of `path` are. A block that `marketmodel.build` returns is the first, on a finer grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from marketmodel.equilibrium.formulation import Proposal
from marketmodel.market import Array, Curve, Market
from marketmodel.solvers.expressions import Term

from ...shared.curves.bidders import Bidder
from ...shared.curves.plant import values
from ...shared.pairs import add_pairs
from ...shared.parameters import finer_grid
from ..notes import one_of_many
from .conditions import PriceGrid, SmoothCosts
from .extremes import extreme_end
from .grids import finer_prices, first_prices
from .oligopoly import Oligopoly
from .path import Settings, inverse_markup

import os

P = dict(n=(60, 120, 120, 120), blur=(0.02, 0.006, 0.003, 0.002), how="penalty", w=(0, 0.6, 1, 1), draft=2)
P.update(eval(os.environ.get("P", "{}")))


@dataclass(frozen=True)
class _Solved:
    rounds: int
    offers: list[Curve]


def _smooth_cost(cost: Curve, supply: Term, blur: float, mw: float) -> Term:
    total = float(cost.price[0])
    for low, high, rise in zip(
        cost.quantity[:-1] / mw, cost.quantity[1:] / mw, np.diff(cost.price), strict=True
    ):
        if rise > 0 and low == high:
            total += rise / 2 * (1 + pyo.tanh((supply - low) / blur))
        elif rise > 0:
            total += (
                rise
                / 2
                * (
                    1
                    + (pyo.sqrt((supply - low) ** 2 + (blur * (low > 0)) ** 2) if low > 0 else supply)
                    / (high - low)
                    - (
                        pyo.sqrt((supply - high) ** 2 + blur**2)
                        if high < cost.capacity / mw
                        else high - supply
                    )
                    / (high - low)
                )
            )
    return total


def build(block: pyo.Block, market: Market, bidders: Sequence[Bidder], selection: str | None) -> None:
    oligopoly, earlier = Oligopoly(market, bidders), finer_grid(block)
    r = earlier.rounds if earlier else 0
    blur = P["blur"][r]
    if earlier is None:
        grid = PriceGrid(oligopoly, first_prices(oligopoly, P["n"][r]))
        start = grid.supply_of([f.cost for f in oligopoly.firms]) if P.get("cost") else grid.straight_lines()
    else:
        grid = PriceGrid(oligopoly, finer_prices(oligopoly, earlier.offers, P["n"][r]))
        start = grid.supply_of(earlier.offers)
    weight = inverse_markup(grid, SmoothCosts(oligopoly, blur).at(start)[0], max(blur, P.get("lm", 0)))
    weight = weight ** (1 - P["w"][r]) * grid.true_weight(start, Settings().tremble, weight) ** P["w"][r]
    mw = float(oligopoly.capacity.mean())
    count, firms = start.shape
    block.grid, block.round, block.mw = grid, r, mw
    block.preferred_reformulation = P["how"]
    block.prices, block.firms = pyo.RangeSet(0, count - 1), pyo.RangeSet(0, firms - 1)
    block.cells = pyo.RangeSet(0, count)
    block.supply = pyo.Var(block.prices, block.firms, initialize=lambda _, k, i: start[k, i] / mw)
    block.ironing = pyo.Var(block.cells, block.firms, bounds=(0, None), initialize=P.get("i0", 0.1))
    supply = np.array(list(block.supply.values()), dtype=object).reshape(start.shape)
    markup = np.array(
        [
            [
                grid.price[k] - _smooth_cost(f.cost, supply[k, i], 2 * blur * f.cost.capacity / mw, mw)
                for i, f in enumerate(oligopoly.firms)
            ]
            for k in range(count)
        ],
        dtype=object,
    )
    gain = weight / mw * grid.gain(mw * supply, markup, grid.residual_fall(mw * supply))
    block.balances_gains = pyo.Constraint(
        block.prices, block.firms, rule=lambda b, k, i: gain[k, i] == b.ironing[k + 1, i] - b.ironing[k, i]
    )
    rise = np.diff(np.vstack([np.zeros(firms), supply, oligopoly.capacity / mw]), axis=0)
    add_pairs(
        block,
        "rises_if_it_pays",
        list(np.ndindex(rise.shape)),
        lambda k, i: (block.ironing[k, i], P.get("sc", 1) * rise[k, i]),
    )


def read(block: pyo.Block, market: Market) -> Proposal:
    grid = block.grid
    offers = grid.offers(block.mw * values(block.supply).reshape(len(grid.price), -1).clip(0))
    return Proposal(grid.oligopoly.strategies(offers), state=_Solved(block.round + 1, offers))
