"""Numbers that change by the hour share their column, and markets too large to hold are refused."""

import copy
import pickle

import numpy as np
import pytest
from markets import flat_market

import marketmodel as mm
from marketmodel.market import limits
from marketmodel.market.hourly import HourlyTable, by_hour

GAS = np.random.default_rng(0).uniform(10, 40, 50)
FORMULAS = [
    lambda gas: gas,
    lambda gas: gas / 0.37 + 1.1,
    lambda gas: gas / 0.53 + 2,
    lambda gas: 7 - 3 / gas,
    lambda gas: -(np.float64(0.3) * gas - 4),
    lambda gas: (gas + 0.1) * (gas / 3) / 7,
    lambda gas: sum([0.1] * 30, gas),
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_arithmetic_gives_numpys_bits(formula):
    """Sweep files know a market by these bits."""
    found, expected = formula(mm.Hourly(GAS)), formula(GAS)
    for hourly in (found, copy.deepcopy(found), pickle.loads(pickle.dumps(found))):
        assert hourly.values.tobytes() == expected.tobytes()
        assert (float(hourly), hourly.lowest, hourly.highest) == (
            expected.mean(),
            min(expected),
            max(expected),
        )
        assert by_hour(hourly, 3) == expected[3]


def test_a_table_reads_each_number_as_it_would_alone():
    gas, coal, rows = mm.Hourly(GAS), mm.Hourly(GAS[::-1]), np.array([4, 0, 17])
    numbers = [2.5, *(formula(fuel) for formula in FORMULAS for fuel in (gas, coal)), 1 - gas, gas - 1]
    assert (HourlyTable(numbers).at(rows) == [by_hour(number, rows) + 0 * rows for number in numbers]).all()


def test_costs_from_one_fuel_share_its_column_even_in_a_copy():
    gas = mm.Hourly(GAS)
    first, second = pickle.loads(pickle.dumps([gas / 0.4 + 1, gas / 0.5 + 2]))
    assert first.column is second.column


def test_too_many_hours_times_units_or_firms_are_refused(monkeypatch):
    units = [(50, 10), (50, 20)]
    market = flat_market(mm.Hourly(GAS), units, units)
    monkeypatch.setattr(limits, "FIRM_HOURS", 99)
    with pytest.raises(mm.InputError, match=r"50 rows times 2 firms .* hours\.sample"):
        mm.solve(market)
    assert mm.solve(market.replace(hours=mm.Hours(sample=10))).status == "equilibrium"
    monkeypatch.setattr(limits, "UNIT_HOURS", 199)
    with pytest.raises(mm.InputError, match="50 rows times 4 units exceed the limit of 199"):
        flat_market(mm.Hourly(GAS), units, units)


def test_only_different_columns_count_against_the_limit(monkeypatch, tmp_path):
    def load(*scales):
        units = ", ".join(
            f'{{capacity = 9, marginal_cost = {{column = "gas", scale = {s}}}}}' for s in scales
        )
        (tmp_path / "gas.csv").write_text("gas\n10\n20\n30\n")
        (tmp_path / "market.toml").write_text(
            f'price_cap = 500\nhours.file = "gas.csv"\ndemand.level = 5\n[[firms]]\nname = "a"\nunits = [{units}]'
        )
        return mm.load(tmp_path / "market.toml")

    monkeypatch.setattr(limits, "HOURLY_CELLS", 6)
    assert [unit.marginal_cost.highest for unit in load(2, 3, 2).firms[0].units] == [60, 90, 60]
    with pytest.raises(mm.InputError, match="3 different columns of 3 rows exceed the limit of 6"):
        load(2, 3, 4)
