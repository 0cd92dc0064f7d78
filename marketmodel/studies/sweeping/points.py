"""The points of a sweep: each a whole market, so that whoever solves it needs no file."""

import json
import math
import time
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from itertools import product
from typing import Any

from marketmodel import __version__
from marketmodel.auction.outcome import Outcome
from marketmodel.market import InputError, Market
from marketmodel.market.keys import steps_of, with_settings
from marketmodel.market.record import Document, Fields
from marketmodel.studies.fingerprints import content, fingerprint
from marketmodel.studies.loading import Source, read_market
from marketmodel.studies.registry import check_keys
from marketmodel.studies.solving import solve
from marketmodel.study import Row

_MOST_POINTS, _MOST_NAMED = 100_000, 30
FIGURES = (*(field.name for field in fields(Outcome)), "price_std", "shortage_probability", "new_capacity")


@dataclass(frozen=True, eq=False)
class Point:
    """A `market` that is text says why there is none. The fingerprint covers all that the answer rests on."""

    values: Document
    market: Market | str
    fingerprint: str

    def named_columns(self) -> list[str]:
        if isinstance(self.market, str):
            return []
        names = (
            [f"profit:{firm.name}" for firm in self.market.firms],
            [f"capacity:{t.name}" for t in self.market.technologies],
        )
        return [name for group in names if len(group) <= _MOST_NAMED for name in group]


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"vary {key}: give a list of values, such as [1, 2, 3]")
    plain = [value.item() if hasattr(value, "item") else value for value in values]
    if not plain:
        raise InputError(f"vary {key}: has no values; give some")
    return list({repr(value): value for value in plain}.values())


def grid(source: Source, vary: Mapping[str, Iterable[Any]], changes: Fields, options: Fields) -> list[Point]:
    """The last key changes fastest."""
    axes, tables = {key: _values(key, values) for key, values in vary.items()}, dict[Hashable, Any]()
    if not axes:
        raise InputError("vary: names no key; give one, such as price_cap=100,200")
    if (count := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise InputError(
            f"vary: the grid has {count:,} points and the limit is {_MOST_POINTS:,}; give fewer values"
        )
    for key, other in product(axes, [*axes, *changes]):
        steps, others = steps_of(key), steps_of(other)
        within = others[: len(steps)] == steps and (other != key or key in changes)
        if within:
            raise InputError(
                f"vary {key}: would undo {other}, which is also set or varied; keep one of the two"
            )
    points = []
    for combination in product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        market: Market | str
        basis: Document | str
        try:
            basis = content(market := _market(source, {**changes, **values}, tables))
        except InputError as error:
            market = basis = str(error)
        shown = {
            key: value
            if isinstance(value, int | float | str)
            else "none"
            if value is None
            else json.dumps(value, default=repr)
            for key, value in values.items()
        }
        points.append(Point(shown, market, fingerprint(__version__, values, options, basis)))
    if all(isinstance(point.market, str) for point in points):
        raise InputError(str(points[0].market))
    return points


def _market(source: Source, changes: Fields, tables: dict[Hashable, Any]) -> Market:
    if not isinstance(source, Market):
        return read_market(source, changes, tables)
    check_keys(market := with_settings(source, changes))
    return market


def failed(reason: object) -> Row:
    text = str(reason) if isinstance(reason, str | InputError) else f"{type(reason).__name__}: {reason}"
    return {"status": "failed", "reason": text}


def solve_point(market: Market, options: Fields) -> Row:
    started = time.perf_counter()
    try:
        result = solve(market, **options, workers=1)
    except Exception as error:  # one point must not end the sweep
        return failed(error)
    return {
        "status": result.status,
        "regret": result.regret,
        **result.figures(),
        "congestion_rent": result.outcome and result.outcome.congestion_rent,
        **{f"profit:{firm.name}": firm.profit for firm in result.firms},
        **{f"capacity:{row['name']}": row["capacity"] for row in result.details.get("technologies", ())},
        "method": result.solver.method,
        "seconds": round(time.perf_counter() - started, 4),
        "reason": "" if result.status == "equilibrium" else next(iter(result.notes), ""),
    }
