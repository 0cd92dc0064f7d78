"""`where`, and columns that are named by their place, in every kind of table."""

import json

import pytest

import marketmodel as mm

LONG = """\
,zone,mw,price
2022-06-20 10:00,east,10,1
2022-06-20 10:00,west,x,x
2022-06-20 11:00,east,30,3
2022-06-20 11:00,west,40,4
"""
FIRMS = [{"name": "a", "units": [{"capacity": 99, "marginal_cost": 0}]}]


def load(folder, text, **document):
    (folder / "long.csv").write_text(text)
    (folder / "market.json").write_text(json.dumps({"price_cap": 100, **document}))
    return mm.load(folder / "market.json")


def levels(folder, text, **keys):
    series = {"distribution": "series", "file": "long.csv", **keys}
    return list(load(folder, text, demand={"level": series}, firms=FIRMS).demand.level.values)


@pytest.mark.parametrize(("zone", "mw", "price"), [("zone", "mw", "price"), (2, 3, 4), ("2", "mw", 4)])
@pytest.mark.parametrize("text", [LONG, "Exported today\n\n" + LONG, LONG.replace(",", ";")])
def test_every_table_takes_where_and_places(tmp_path, text, zone, mw, price):
    table = {"file": "long.csv", "where": {zone: "East"}}
    assert levels(tmp_path, text, column=mw, minus=price, **table) == [9, 27]
    market = load(
        tmp_path,
        text,
        hours={**table, "time": 1, "weight": mw, "observed_price": price},
        demand={"level": {"column": mw}, "bids": {**table, "columns": {"quantity": mw, "price": price}}},
        fleet={
            **table,
            "columns": {"capacity": mw, "marginal_cost": price},
            "availability": {**table, "time": 1, "column": price, "scale": 0.25},
        },
    )
    units = market.firms[0].units
    assert (market.hours.weight, market.hours.observed_price) == ((10, 30), (1, 3))
    assert list(market.demand.level.values) == [10, 30]
    assert [(bid.quantity, bid.price) for bid in market.demand.bids] == [(10, 1), (30, 3)]
    assert [(unit.capacity, unit.marginal_cost) for unit in units] == [(10, 1), (30, 3)]
    assert units[0].availability.values.tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    "text", ["7,10\n8,30\n", "PRICES;\n7;10,0;\n8;30,0;\n", ",\n7,10\n8,30\n", "a,a\n7,10\n8,30"]
)
def test_places_need_no_header(tmp_path, text):
    assert levels(tmp_path, text, column=2) == [10, 30]


def test_a_header_that_is_a_number_goes_before_the_place(tmp_path):
    text = "Period,1,2,2019\n2,10,20,50\n1,30,40,60\n"
    assert levels(tmp_path, text, column="2") == [20, 40]
    assert levels(tmp_path, text, column=2019) == [50, 60]
    with pytest.warns(mm.InputWarning, match="2 is taken as the header of column 3"):
        assert levels(tmp_path, text, column=2) == [20, 40]


def test_a_header_alone_is_no_data(tmp_path):
    with pytest.raises(mm.InputError, match="has no rows under its header"):
        levels(tmp_path, "zone,mw\n", column=2)


def test_where_tells_of_a_value_that_nearly_matches(tmp_path):
    with pytest.warns(mm.InputWarning, match="left out rows with zone = 'East.', as on line 3"):
        assert levels(
            tmp_path, "zone,mw\n\uff45ast,1\nEast.,2\nwest,3\n", column="mw", where={"zone": "east"}
        ) == [1]


def test_rows_that_are_left_out_still_show_the_decimal_mark(tmp_path):
    assert levels(tmp_path, "zone;mw\neast;1.500\nwest;2,5\n", column="mw", where={"zone": "east"}) == [1500]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"column": 5}, "has no column '5'.*places run from 1 to 4"),
        ({"column": 0}, "has no column '0'.*places run from 1 to 4"),
        ({"column": 3, "where": {"zone": "eest"}}, "long.csv: where: no row has zone = 'eest'; did you mean"),
    ],
)
def test_what_is_not_there_is_named(tmp_path, keys, said):
    with pytest.raises(mm.InputError, match=said):
        levels(tmp_path, LONG, **keys)
