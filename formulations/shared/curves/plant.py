"""What every block of offer curves is made of: scaled units, dispatch, and price-taking behaviour.

Inside a block a quantity is a multiple of `market.scale.quantity`, and a price is measured from the
lowest cost in multiples of `market.scale.price`. So GW with a cap of 4000 solve as 1 and 1 do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from marketmodel.market import Array, InputError, Market, limits
from marketmodel.solvers.expressions import Term, span

from .states import States

Amount = TypeVar("Amount", float, Array)  # or a Pyomo expression


@dataclass(frozen=True)
class ScaledUnit:
    firm: int
    capacity: Term
    cost: Term
    slope: float

    def marginal_cost(self, output: Term) -> Term:
        return self.cost + self.slope * output

    def total_cost(self, output: Term) -> Term:
        return self.cost * output + (self.slope / 2 * output**2 if self.slope else 0)


class Scaled:
    """A market in the units of a block."""

    def __init__(self, market: Market) -> None:
        self.market, self.scale = market, market.scale
        ratio = self.scale.price / self.scale.quantity
        self.slope = market.demand.slope * ratio
        self.cap = None if market.price_cap is None else self.price(market.cap)
        self.units = [
            ScaledUnit(
                index,
                unit.capacity / self.scale.quantity,
                self.price(unit.marginal_cost),
                unit.cost_slope / ratio,
            )
            for index, firm in enumerate(market.firms)
            for unit in firm.units
            if unit.capacity > 0
        ]

    def price(self, price: Amount) -> Amount:
        return (price - self.scale.origin) / self.scale.price

    def real_price(self, price: Amount) -> Amount:
        return self.scale.origin + self.scale.price * price

    def level(self, level: Amount) -> Amount:
        """So that demand is level - slope * price in the block's units too."""
        return (level - float(self.market.demand.level_for(0, self.scale.origin))) / self.scale.quantity

    def units_of(self, firms: Sequence[int]) -> list[int]:
        return [index for index, unit in enumerate(self.units) if unit.firm in firms]


def add_dispatch(block: pyo.Block, scaled: Scaled, states: States) -> None:
    """0 <= dispatch[state, unit] <= capacity, with the states' `level` and `probability`."""
    if len(states) * len(scaled.units) > limits.BLOCK_CELLS:
        raise InputError(
            f"game.grid: {len(states):,} states by {len(scaled.units):,} units exceed the limit of "
            f"{limits.BLOCK_CELLS:,} for a Pyomo model; lower game.grid, or use --method auto"
        )
    block.demand_states = states
    block.states = pyo.RangeSet(0, len(states) - 1)
    block.units = pyo.RangeSet(0, len(scaled.units) - 1)
    block.level = pyo.Expression(
        block.states, initialize=dict(enumerate(scaled.level(states.level).tolist()))
    )
    block.probability = pyo.Param(block.states, initialize=dict(enumerate(states.probability.tolist())))
    block.dispatch = pyo.Var(
        block.states, block.units, bounds=lambda _, s, u: (0, span(scaled.units[u].capacity)[1]), initialize=0
    )


def output(block: pyo.Block, state: int, units: Sequence[int]) -> Term:
    return sum(block.dispatch[state, unit] for unit in units)


def running_cost(block: pyo.Block, scaled: Scaled, state: int, units: Sequence[int]) -> Term:
    return sum(scaled.units[unit].total_cost(block.dispatch[state, unit]) for unit in units)


def add_merit_order(
    block: pyo.Block,
    scaled: Scaled,
    units: Sequence[int],
    signal: Callable[[int, int], Term],
    highest: float | None,
) -> None:
    """Each unit runs as far as `signal(state, unit)` covers its marginal cost:

    0 <= dispatch              complements  marginal cost + scarcity_rent - signal >= 0
    0 <= capacity - dispatch   complements  scarcity_rent >= 0
    """
    block.scarcity_rent = pyo.Var(block.states, units, bounds=(0, highest), initialize=0)

    def runs(b: pyo.Block, s: int, u: int) -> Term:
        loss = scaled.units[u].marginal_cost(b.dispatch[s, u]) + b.scarcity_rent[s, u] - signal(s, u)
        return complements(b.dispatch[s, u] >= 0, loss >= 0)

    def full(b: pyo.Block, s: int, u: int) -> Term:
        return complements(scaled.units[u].capacity - b.dispatch[s, u] >= 0, b.scarcity_rent[s, u] >= 0)

    block.runs_if_it_pays = Complementarity(block.states, units, rule=runs)
    block.earns_rent_if_full = Complementarity(block.states, units, rule=full)


def values(component: pyo.Component) -> Array:
    """An indexed variable or expression, in the order of its index."""
    return np.array([pyo.value(item) for item in component.values()], dtype=float)


def dispatched(block: pyo.Block, scaled: Scaled) -> Array:
    """MW, by state and unit."""
    return values(block.dispatch).reshape(len(block.states), -1) * scaled.scale.quantity


def grid_size(market: Market, most: int, cells: int) -> int:
    """The user's grid, or one that keeps a large fleet's block near `cells` variables."""
    return market.game.grid or int(np.clip(cells // sum(len(firm.units) for firm in market.firms), 40, most))
