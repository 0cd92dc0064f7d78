"""Small instances around a table of hours, for the tests of time stamps."""

import json

import pandas

import marketmodel as mm


def write_instance(folder, hours, cost=1):
    """Demand is the column `mw` of hours.csv."""
    document = {
        "price_cap": 1e6,
        "hours": {"file": "hours.csv", **hours},
        "demand": {"level": {"column": "mw"}},
        "firms": [{"name": "a", "units": [{"capacity": 9, "marginal_cost": cost}]}],
    }
    (folder / "market.json").write_text(json.dumps(document))
    return folder / "market.json"


def joined(folder, hours, times=None, values=None, main=None, **keys):
    """The cost in each hour, taken from gas.csv. That is written too if `times` are given."""
    pandas.DataFrame({"t": hours, "mw": 5}).to_csv(folder / "hours.csv", index=False)
    if times is not None:
        pandas.DataFrame({"when": times, "gas": values}).to_csv(folder / "gas.csv", index=False)
    cost = {"file": "gas.csv", "time": "when", "column": "gas", **keys}
    return (
        mm.load(write_instance(folder, {"time": "t", **(main or {})}, cost))
        .firms[0]
        .units[0]
        .marginal_cost.values
    )
