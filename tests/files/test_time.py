"""Tables of hours, and others that are joined to them by time. pandas is the peer."""

import json
from datetime import datetime

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import marketmodel as mm
from marketmodel.files.stamps import read_stamps

FORMS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S",
    "%Y/%m/%d %H:%M:%S.000",
    "%d.%m.%Y %H:%M",
    "%d.%m.%y %H:%M Uhr",
    "%d/%m/%Y %H:%M",
    "%d-%b-%Y %H:%M",
    "%b %d, %Y %I:%M %p",
    "%d.%m.%Y %H:%M - 01.01.2070 00:00",
]
MOMENTS = st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)).map(
    lambda own: own.replace(second=0, microsecond=0)
)


@given(st.lists(MOMENTS, min_size=1, max_size=4), st.sampled_from(FORMS))
def test_a_written_stamp_reads_back(moments, form):
    assert read_stamps([own.strftime(form) for own in moments], range(4)[: len(moments)], True) == moments


@given(MOMENTS, st.sampled_from(FORMS), st.integers(0, 20), st.text("0123456789-+:./ TZx²٣", max_size=3))
def test_a_damaged_stamp_is_read_or_named(moment, form, at, noise):
    text = moment.strftime(form)
    try:
        (read,) = read_stamps([text[:at] + noise + text[at + 1 :]], [7], None)
    except mm.InputError as error:
        assert str(error).startswith("line 7")
    else:
        assert isinstance(read, datetime)


def test_day_or_month_first_comes_from_other_rows_or_is_asked():
    assert read_stamps(["01/02/2019", "01/13/2019"], [2, 3], None)[0].month == 1
    assert read_stamps(["01/02/2019", "13/02/2019"], [2, 3], None)[0].month == 2
    with pytest.raises(mm.InputError, match=r"line 3: '01/02/2019'.*day_first"):
        read_stamps(["01/01/2019", "01/02/2019"], [2, 3], None)


def joined(folder, hours, times, values, main=None, **keys):
    """The cost in each hour, taken from a second table."""
    pandas.DataFrame({"t": hours, "mw": 5}).to_csv(folder / "hours.csv", index=False)
    pandas.DataFrame({"when": times, "gas": values}).to_csv(folder / "gas.csv", index=False)
    cost = {"file": "gas.csv", "time": "when", "column": "gas", **keys}
    document = {
        "price_cap": 1e6,
        "hours": {"file": "hours.csv", "time": "t", **(main or {})},
        "demand": {"level": {"column": "mw"}},
        "firms": [{"name": "a", "units": [{"capacity": 9, "marginal_cost": cost}]}],
    }
    (folder / "market.json").write_text(json.dumps(document))
    return mm.load(folder / "market.json").firms[0].units[0].marginal_cost.values


def around(day, step):
    start = pandas.Timestamp(day, tz="Europe/Berlin")
    return pandas.date_range(start, start + pandas.DateOffset(days=3), freq=step, inclusive="left")


WRITERS = {
    "offsets": lambda times: times.astype(str),
    "local": lambda times: times.strftime("%d.%m.%Y %H:%M"),
    "utc": lambda times: times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ"),
}


@pytest.mark.filterwarnings("ignore:.*only one of it and the hours has offsets")
@pytest.mark.parametrize("day", ["2019-03-30", "2019-10-26"])
@pytest.mark.parametrize("first", WRITERS)
@pytest.mark.parametrize("second", WRITERS)
def test_quarter_hours_are_averaged_through_a_change_of_the_clocks(tmp_path, day, first, second):
    quarters = around(day, "15min")
    values = pandas.Series(np.random.default_rng(0).integers(0, 99, len(quarters)), quarters)
    given = tmp_path, WRITERS[first](around(day, "h")), WRITERS[second](quarters), values.to_numpy()
    zone = {}
    if {first, second} == {"local", "utc"}:
        with pytest.raises(mm.InputError, match="timezone"):
            joined(*given)
        zone = {"timezone": "Europe/Berlin"}
    assert joined(*given, zone, **zone) == pytest.approx(values.resample("h").mean().to_numpy())


@pytest.mark.parametrize("written", ["offsets", "local"])
def test_days_and_months_hold_for_their_local_hours(tmp_path, written):
    hours = around("2019-03-30", "h")
    days = ["01.04.2019", "31.03.2019", "30.03.2019"]
    assert joined(tmp_path, WRITERS[written](hours), days, [1, 31, 30]).tolist() == hours.day.tolist()
    for months in (["2019-03", "2019-04"], ["Mar 2019", "Apr 2019"], ["2019-03-31", "2019-04-30"]):
        assert joined(tmp_path, WRITERS[written](hours), months, [3, 4]).tolist() == hours.month.tolist()


@pytest.mark.parametrize(
    ("days", "values", "said"),
    [
        ([10, 11, 13], [1, 2, 3], r"gas.csv: has no single value .*after line 3 \(2019-06-11\).*forward"),
        ([10, 11, 11, 12], [1, 2, 3, 4], r"gas.csv: line 4 \(2019-06-11\) repeats line 3"),
        ([11, 12], [1, 2], r"gas.csv: starts at line 2 .*too late"),
        ([10, 11, 12], [1, None, 3], r"gas.csv: line 3 \(2019-06-11\) is blank"),
    ],
)
def test_gaps_and_repeats_are_named(tmp_path, days, values, said):
    with pytest.raises(mm.InputError, match=said):
        joined(tmp_path, around("2019-06-10", "h").astype(str), [f"2019-06-{day}" for day in days], values)


def test_a_gap_is_filled_only_when_asked(tmp_path):
    days = ["2019-06-09", "2019-06-10", "2019-06-12"]
    found = joined(tmp_path, around("2019-06-10", "h").astype(str), days, [0, 1, 2], fill="forward")
    assert found.tolist() == [1] * 48 + [2] * 24


def test_missing_hours_are_a_warning(tmp_path):
    hours = around("2019-06-10", "h").delete(5).astype(str)
    with pytest.warns(mm.InputWarning, match=r"rows are missing after line 6 \(2019-06-10 04:00"):
        assert len(joined(tmp_path, hours, ["2019"], [1])) == 71


PLANTS = """\
price_cap = 500
[hours]
file = "hours.csv"
time = ["day", "clock"]
[demand]
level = { column = "load", minus = "wind", offset = 1 }
bids = { file = "bids.csv", columns = { quantity = "MW", price = "EUR" } }
[fleet]
file = "plants.csv"
availability = { january = 1, july = 0.5 }
columns = { capacity = "mw", fuel = "fuel", heat_rate = "rate", variable_cost = "om", availability = "up" }
fuels = { gas = { price = { column = "gas" } }, coal = { price = 10, must_run = 0.4, must_run_discount = 7 } }
"""


@pytest.mark.filterwarnings("ignore:.*rows are missing")
def test_a_plant_list_and_bids_by_the_hour(tmp_path):
    (tmp_path / "hours.csv").write_text(
        "day,clock,load,wind,gas\n2019-01-16,00:00,9,2,20\n2019-07-17,15:00,8,3,30"
    )
    (tmp_path / "plants.csv").write_text("mw,fuel,rate,om,up\n10,gas,2,3,80%\n20,coal,2.5,1,\n")
    (tmp_path / "bids.csv").write_text("EUR;MW\n45,5;3\n")
    (tmp_path / "market.toml").write_text(PLANTS)
    market = mm.load(tmp_path / "market.toml")
    gas, coal = market.firms[0].units
    assert list(market.demand.level.values) == [8, 6]
    assert [(bid.quantity, bid.price) for bid in market.demand.bids] == [(3, 45.5)]
    assert (gas.marginal_cost.values.tolist(), gas.availability, gas.must_run) == ([43, 63], 0.8, 0)
    assert (coal.marginal_cost, coal.must_run, coal.must_run_discount) == (26, 0.4, 7)
    assert coal.availability.values == pytest.approx([1, 0.5])


def test_full_width_digits_and_pasted_spaces():
    assert read_stamps(["\uff12\uff10\uff11\uff19-01-02\xa003:00"], [2], None) == [datetime(2019, 1, 2, 3)]
