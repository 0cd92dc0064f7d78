"""All of a market's units side by side, so that reading some hours takes no loop over the units."""

from collections.abc import Sequence

import numpy as np

from marketmodel.market.curve import Array
from marketmodel.market.firms import Firm
from marketmodel.market.hourly import HourlyTable


class UnitTable:
    """Each array runs over the units, firm after firm.

    A unit offers one step of MW, and a second, cheaper one if some must run. `step_unit` gives each step's unit.
    """

    def __init__(self, firms: Sequence[Firm]) -> None:
        units = [unit for firm in firms for unit in firm.units]
        self.firm = np.repeat(np.arange(len(firms)), [len(firm.units) for firm in firms])
        self._first_of_firm = np.searchsorted(self.firm, np.arange(len(firms)))
        payees: dict[tuple[int, str | None], int] = {}
        # A number for its firm, or for its owner within a price taker that pools many.
        self.payee = np.array(
            [
                payees.setdefault((place, firm.owner_of(unit)), len(payees))
                for place, firm in enumerate(firms)
                for unit in firm.units
            ]
        )
        self._capacity = np.array([[unit.capacity] for unit in units])
        self._cost_slope = np.array([[unit.cost_slope] for unit in units])
        self._availability = HourlyTable([unit.availability for unit in units])
        self._marginal_cost = HourlyTable([unit.marginal_cost for unit in units])
        self.step_unit = np.repeat(np.arange(len(units)), [2 if unit.must_run else 1 for unit in units])
        self._second_steps = np.flatnonzero(np.diff(self.step_unit) == 0) + 1
        self._must_run = HourlyTable([unit.must_run for unit in units if unit.must_run])
        self._discount = HourlyTable([unit.must_run_discount for unit in units if unit.must_run])

    def available(self, rows: Array) -> Array:
        """MW, by unit and row."""
        return self._capacity * self._availability.at(rows)

    def by_firm(self, values: Array) -> Array:
        """Sums of a table by unit and row."""
        return np.add.reduceat(values, self._first_of_firm)

    def steps(self, rows: Array) -> tuple[Array, Array, Array]:
        """Cost and MW by step and row, and `Firm.idle_cost` by firm and row. A rising cost counts as its mean."""
        size, second = self.available(rows), self._second_steps
        cost = self._marginal_cost.at(rows) + self._cost_slope * size / 2
        cost, size = cost[self.step_unit], size[self.step_unit]
        must_run, discount = size[second] * self._must_run.at(rows), self._discount.at(rows)
        size[second - 1] -= must_run
        size[second] = must_run
        cost[second] -= discount
        idle_cost = np.zeros((len(self._first_of_firm), len(rows)))
        np.add.at(idle_cost, self.firm[self.step_unit[second]], must_run * discount)
        return cost, size, idle_cost
