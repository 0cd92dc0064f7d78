"""`[network]`: a MATPOWER case as nodes, lines, firms and demand."""

import math
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from marketmodel.files.fleet import OTHERS
from marketmodel.files.matpower import Case, Table, parse_case
from marketmodel.files.series import one_or_many
from marketmodel.files.text import decode, read_bytes
from marketmodel.market import Array, Firm, InputError, Node, Unit, limits
from marketmodel.market.errors import listing, located
from marketmodel.market.network import BASE_MVA, Branch
from marketmodel.market.record import Count, Document, Fields, Name, Record
from marketmodel.market.tolerances import CLEARANCE

_ISOLATED = 4  # a bus type
_LOST_LOAD = 10_000.0


class NetworkFile(Record):
    """`owners` lists each firm's generators by their row in the case, from 1."""

    matpower: Name
    owners: (
        dict[Name, Annotated[tuple[Count, ...], BeforeValidator(one_or_many), Field(min_length=1)]] | None
    ) = None

    @model_validator(mode="after")
    def _one_owner_each(self) -> Self:
        rows = [row for own in (self.owners or {}).values() for row in own]
        if twice := sorted({row for row in rows if rows.count(row) > 1}):
            raise ValueError(f"owners: generator {twice[0]} is listed twice; give it one owner")
        return self


def with_case(data: Fields, folder: Path, source: NetworkFile) -> tuple[Document, list[str]]:
    """An instance's keys with the case's added, and notes on what was left out or assumed."""
    for key in ("nodes", "lines"):
        if key in data:
            raise InputError(f"the case brings its own {key}; remove [[{key}]] or [network]")
    with located(source.matpower):
        case = parse_case(_text(read_bytes(folder / source.matpower, limits.FILE_BYTES)))
        notes = [f"{listing(case.unread)}: not read"] * bool(case.unread)
        buses, level, fixed = _buses(case.tables["bus"], notes)
        lines, generators = _lines(case, buses), _generators(case, buses, fixed, notes)
        if any(row[2] > 0 for row in case.tables.get("dcline", Table("", [], [])).rows):
            raise case.tables["dcline"].fault(0, "DC lines are not modelled; replace each by two loads")
    total = math.fsum(level.values())
    shares = {name: load / total if total else 1 / len(level) for name, load in level.items()}
    listed, demand = data.get("firms", []), data.get("demand", {})
    added: Document = {
        "nodes": [
            Node(name=name, demand_share=share, fixed_demand=fixed[name]) for name, share in shares.items()
        ],
        "lines": lines,
        "firms": [*_firms(generators, source, notes), *listed] if isinstance(listed, list) else listed,
        "demand": {"level": total, **demand},
    }
    if "price_cap" not in data and not demand.get("slope"):
        costs = [unit.marginal_cost + unit.cost_slope * unit.capacity for own in generators for unit in own]
        added["price_cap"] = max(_LOST_LOAD, 100 * max(costs, default=0.0))
        added["demand"] = {"must_serve": True, **added["demand"]}
    return {**data, **added}, [f"{source.matpower}: {note}" for note in notes]


def _text(data: bytes) -> str:
    """Only comments hold letters beyond ASCII, so any code page will do."""
    try:
        return decode(data)
    except InputError:
        return decode(data, "latin-1")


def _buses(
    table: Table, notes: list[str]
) -> tuple[dict[float, str | None], dict[str, float], dict[str, float]]:
    """Each number's name, or None out of service; the loads that follow the level; and those that do not."""
    names: dict[float, str | None] = {}
    level, fixed = {}, {}
    for index, (number, kind, load, _, shunt) in enumerate(row[:5].tolist() for row in table.rows):
        if number in names or not math.isfinite(number + load + shunt):
            raise table.fault(index, f"bus {number:g} is listed twice or is not finite; correct it")
        name = names[number] = None if kind == _ISOLATED else f"{number:.15g}"
        if name is not None:
            level[name], fixed[name] = max(load, 0.0), min(load, 0.0) + shunt
        elif load:
            notes.append(f"bus {number:g} is out of service (type 4), so its load of {load:g} MW is left out")
    if not level:
        raise table.fault(0, "every bus is out of service (type 4); put one in")
    return names, level, fixed


def _bus(buses: Mapping[float, str | None], number: float, table: Table, row: int) -> str | None:
    if number not in buses:
        raise table.fault(row, f"there is no bus {number:g}; add it to mpc.bus, or correct the number")
    return buses[number]


def _lines(case: Case, buses: Mapping[float, str | None]) -> list[Branch]:
    table, lines = case.tables["branch"], []
    for index, row in enumerate(table.rows):
        start, end, _, reactance, _, rating, _, _, tap, shift, status = row[:11].tolist()
        source, target = (_bus(buses, number, table, index) for number in (start, end))
        if status <= 0 or source is None or target is None:
            continue
        if reactance == 0 or source == target:
            raise table.fault(
                index, "a branch needs two different buses and a reactance other than 0; correct it"
            )
        with located(f"line {table.lines[index]} (branch, row {index + 1})"):
            lines.append(
                Branch(
                    source=source,
                    target=target,
                    capacity=None if rating in (0, math.inf) else rating,
                    reactance=reactance * (tap or 1.0) * BASE_MVA / case.base_mva,
                    phase_shift=shift,
                )
            )
    return lines


def _pieces(
    table: Table, index: int, low: float, high: float
) -> tuple[float, list[tuple[float, float, float]]]:
    """The cost at `low`, and from there to `high` each piece's MW, first marginal cost and slope."""
    model, count, row = table.rows[index][0], table.rows[index][3], table.rows[index][4:]
    needed = count * (2 if model == 1 else 1)
    if model not in (1, 2) or not 0 <= needed <= len(row) or count % 1 or (model == 1 and count < 2):
        raise table.fault(
            index, "needs model 2 and n coefficients, or model 1 and n points, two or more; correct it"
        )
    given = row[: int(needed)]
    if not np.isfinite(given).all():
        raise table.fault(index, "holds a number that is not finite; write one")
    if model == 2:
        square, linear, _ = np.pad(given, (3, 0))[-3:].tolist()
        if given[:-3].any() or square < 0:
            raise table.fault(
                index, "a polynomial cost must be convex and at most quadratic; give it in pieces (model 1)"
            )
        return float(np.polyval(given, low)), [(high - low, linear + 2 * square * low, 2 * square)]
    output, cost = given.reshape(-1, 2).T
    if (np.diff(output) <= 0).any():
        raise table.fault(index, "the outputs of a piecewise cost must rise; sort them")
    marginal: Array = np.diff(cost) / np.diff(output)
    if (np.diff(marginal) < -CLEARANCE * np.abs(marginal[1:])).any():  # published points are rounded
        raise table.fault(index, "a piecewise cost must be convex, and this one's slope falls; correct it")
    edges = np.clip([low, *output[1:-1], high], low, high).tolist()  # the end pieces run on, as in MATPOWER
    pieces = [(b - a, own, 0.0) for (a, b), own in zip(pairwise(edges), marginal.tolist(), strict=True)]
    return float((cost[:-1] + marginal * (low - output[:-1])).max()), [p for p in pieces if p[0]] or pieces[
        :1
    ]


def _generators(
    case: Case, buses: Mapping[float, str | None], fixed: dict[str, float], notes: list[str]
) -> list[list[Unit]]:
    """Each row's units: one for each piece of its cost, and none out of service."""
    table, costs = case.tables["gen"], case.tables["gencost"]
    if len(costs.rows) not in (len(table.rows), 2 * len(table.rows)):
        raise InputError(
            f"mpc.gencost has {len(costs.rows)} rows for {len(table.rows)} generators; give one each"
        )
    generators: list[list[Unit]] = []
    buying = []
    for index, row in enumerate(table.rows):
        node, (status, most, least) = _bus(buses, row[0], table, index), row[7:10].tolist()
        generators.append(units := [])
        if status <= 0 or node is None:
            continue
        if least > most or not math.isfinite(most - least):
            raise table.fault(
                index, f"Pmin is {least:g} and Pmax is {most:g}; give finite limits in that order"
            )
        if least < 0:
            fixed[node] -= least
            buying.append(index + 1)
        no_load, pieces = _pieces(costs, index, min(least, 0.0), most)
        must_run = max(least, 0.0)
        for size, cost, slope in pieces:
            with located(f"line {table.lines[index]} (gen, row {index + 1})"):
                keys = {"capacity": size, "marginal_cost": cost, "cost_slope": slope, "no_load_cost": no_load}
                units.append(Unit(**keys, min_output=min(must_run, size), node=node, name=f"gen {index + 1}"))
            must_run, no_load = max(must_run - size, 0.0), 0.0
    if buying:
        notes.append(
            f"generator {listing(buying)} can draw power (Pmin < 0): that much is fixed demand, "
            "and output is counted from there"
        )
    return generators


def _firms(generators: list[list[Unit]], source: NetworkFile, notes: list[str]) -> list[Firm]:
    def matters(units: list[Unit]) -> bool:
        return any(unit.capacity or unit.no_load_cost for unit in units)

    if source.owners is None:
        return [Firm(name=own[0].name, units=own) for own in generators if matters(own)]
    left, firms = dict(enumerate(generators, 1)), []
    for name, rows in source.owners.items():
        if max(rows) > len(generators):
            raise InputError(
                f"owners.{name}: there is no generator {max(rows)}; they are rows 1 to {len(generators)}"
            )
        if idle := [row for row in rows if not any(unit.capacity for unit in left[row])]:
            notes.append(f"generator {listing(idle)} of {name!r} is out of service or has no capacity")
        if not (units := [unit for row in rows for unit in left.pop(row)]):
            raise InputError(f"owners.{name}: none of its generators is in service; list others")
        firms.append(Firm(name=name, units=units))
    rest = [unit for own in left.values() if matters(own) for unit in own]
    return firms + ([Firm(name=OTHERS, strategic=False, units=rest)] if rest else [])
