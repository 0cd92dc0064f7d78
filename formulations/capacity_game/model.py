"""The choice of capacities as a MILP: each firm picks a point of a grid that is a best reply to the other's."""

import numpy as np
import pyomo.environ as pyo

from marketmodel.equilibrium.formulation import Effort, Proposal
from marketmodel.market import Discrete, InputError, Market
from marketmodel.solvers.expressions import Term

from .profits import largest_capacity, stage_profits
from .replies import with_bids

_POINTS, _MOST_POINTS, _CELLS = 500, 2_000, 50_000_000
_SLACK = 2e-6  # of the best profit, since on a grid exact best replies can miss each other


def build(block: pyo.Block, market: Market) -> None:
    level = market.demand.level
    states = len(level.atoms[0]) if isinstance(level, Discrete) and market.game.bids == "short-lived" else 1
    count = market.game.grid or min(_POINTS, int((_CELLS / states) ** 0.5))
    if count > _MOST_POINTS:
        raise InputError(
            f"game.grid: the Pyomo model of this game takes {_MOST_POINTS:,} points at most; lower it"
        )
    block.grid = grid = np.linspace(0, largest_capacity(market), count + 1)
    profit = np.stack([stage_profits(market, grid, second) for second in grid], axis=2)
    tables = [profit[0], profit[1].T]  # by own capacity and the rival's
    block.firms, block.points = pyo.RangeSet(0, 1), pyo.RangeSet(0, count)
    block.builds = pyo.Var(block.firms, block.points, domain=pyo.Binary)
    block.capacity = pyo.Expression(
        block.firms, rule=lambda b, i: sum(k / count * b.builds[i, k] for k in b.points)
    )

    def replies(b: pyo.Block, i: int, k: int) -> Term:
        best = np.flatnonzero(tables[i][:, k] >= tables[i][:, k].max() - _SLACK * tables[i].max())
        return b.builds[1 - i, k] <= sum(b.builds[i, own] for own in best.tolist())

    block.one_capacity = pyo.Constraint(block.firms, rule=lambda b, i: sum(b.builds[i, :]) == 1)
    block.is_best_reply = pyo.Constraint(block.firms, block.points, rule=replies)
    block.goal = pyo.Expression(expr=block.capacity[0] - block.capacity[1])


def read(block: pyo.Block, market: Market) -> Proposal:
    places = [round(pyo.value(block.capacity[firm]) * (len(block.grid) - 1)) for firm in (0, 1)]
    return with_bids(market, block.grid[places], Effort())
