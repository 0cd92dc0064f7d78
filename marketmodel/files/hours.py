"""`[hours]`: a table whose rows are auctions, and the values of an instance that name its columns."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, StrictBool, model_validator

from marketmodel.files.series import ColumnSum, one_or_many
from marketmodel.files.tables import MissingColumn, Shelf, Table, TableFile, as_text
from marketmodel.files.timelines import Timeline
from marketmodel.market import Array, Hourly, Hours, InputError
from marketmodel.market.errors import listing, located
from marketmodel.market.hourly import require_room
from marketmodel.market.record import Count, Document, Fields, Name, Number, Record

_NAMED_BY_THE_USER = (
    "columns",
    "where",
    "owners",
    "game",
    "hours",
)  # tables in which "column" may be any key


class _TimedFile(TableFile):
    """`time` is the column of time stamps, or that of dates and then that of times."""

    time: Annotated[tuple[Name, ...], BeforeValidator(one_or_many)] = ()
    timezone: Name | None = None
    day_first: StrictBool | None = None

    def labels(self, table: Table) -> list[str]:
        columns = [table.columns[name] for name in self.time]
        return [" ".join(map(as_text, cells)) for cells in zip(*columns, strict=True)]

    def timeline(self, table: Table, shelf: Shelf) -> Timeline:
        with located(self.file):
            return shelf.once(
                ("timeline", id(table), self.time, self.timezone, self.day_first),
                lambda: Timeline(self.labels(table), table.lines, self.timezone, self.day_first),
            )


class HoursFile(_TimedFile):
    weight: Name | None = None
    observed_price: Name | None = None
    sample: Count | None = None


class _Joined(_TimedFile, ColumnSum):
    fill: Literal["forward"] | None = None

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if not self.time:
            raise ValueError("time: is missing; name the column by which this file is joined to the hours")
        return self


class _Seasons(Record):
    """A value that moves smoothly between the middles of January and July."""

    january: Number
    july: Number


def _is_hourly(node: Any) -> bool:
    return (
        isinstance(node, dict)
        and "distribution" not in node
        and bool({"column", "january", "july"} & node.keys())
    )


def _hourly_in(node: Any, place: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each value that changes by the hour: its dotted key, what holds it, and its key there."""
    for key, own in (
        node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    ):
        name = f"{place}[{key}]" if isinstance(node, list) else f"{place}.{key}".lstrip(".")
        if key in _NAMED_BY_THE_USER:
            continue
        yield from [(name, node, key)] if _is_hourly(own) else _hourly_in(own, name)


def _source(given: Fields) -> ColumnSum | _Seasons:
    return (_Joined if "file" in given else ColumnSum if "column" in given else _Seasons)(**given)


class _HourTable:
    def __init__(self, source: HoursFile, columns: list[str], shelf: Shelf) -> None:
        self._source, self._shelf, self.notes = source, shelf, list[str]()
        wanted = [*source.time, *columns, *filter(None, [source.weight])]
        self._observed = source.observed_price
        with located(f"hours: {source.file}"):
            try:
                self._table = shelf.table(source, [*wanted, *filter(None, [self._observed])])
            except MissingColumn as error:  # a forecast has no prices yet
                self._table, self._observed = shelf.table(source, wanted), None
                self.notes.append(f"{source.file}: no price is scored, since it {error}")
        self.notes += [f"{source.file}: {note}" for note in self._table.notes]

    @cached_property
    def _timeline(self) -> Timeline:
        if not self._source.time:
            raise InputError("needs each hour's time; name that column in hours.time")
        return self._source.timeline(self._table, self._shelf)

    def _whole(self, column: ColumnSum) -> Array:
        with located(self._source.file):
            for name in column.names:
                if (blank := np.isnan(self._table.numbers(name))).any():
                    lines = listing(np.array(self._table.lines)[blank], 5)
                    raise InputError(
                        f"column {name!r} is blank on line {lines}; fill that in, or remove the row"
                    )
            return column.of(self._table)

    def values(self, source: ColumnSum | _Seasons) -> Array:
        if isinstance(source, _Seasons):
            return source.january + (source.july - source.january) * self._timeline.season()
        if not isinstance(source, _Joined):
            return self._whole(source)
        main = self._timeline
        with located(source.file):
            table = self._shelf.table(source, [*source.time, *source.names])
        own = source.timeline(table, self._shelf)
        self.notes += [f"{source.file}: {note}" for note in table.notes]
        if own.has_offsets != main.has_offsets and not (own.whole_days or main.whole_days):
            self.notes.append(
                f"{source.file}: only one of it and the hours has offsets; both are taken as local time"
            )
        with located(source.file):
            return own.over(main, source.of(table), hold=bool(source.fill))

    def hours(self) -> Hours:
        source, table = self._source, self._table
        if source.time and (gaps := self._timeline.gaps()) and not source.weight:
            self.notes.append(f"{source.file}: rows are missing {gaps}; each row that is there counts once")
        with located(source.file):
            observed = table.numbers(self._observed) if self._observed else None
        if observed is not None and (blank := np.isnan(observed)).any():
            lines = listing(np.array(table.lines)[blank], 5)
            self.notes.append(
                f"{source.file}: {blank.sum():,} rows have no observed price to score (lines {lines})"
            )
        return Hours(
            time=source.labels(table) if source.time else None,
            weight=self._whole(ColumnSum(column=source.weight))
            if source.weight
            else np.ones(len(table.lines)),
            observed_price=None if observed is None or blank.all() else observed,
            sample=source.sample,
        )


def with_hours(document: Document, shelf: Shelf) -> list[str]:
    """Put `Hourly` values in place of the document's columns, and `Hours` in place of [hours]. Returns any notes."""
    found, sources = list(_hourly_in(document)), []
    for name, node, key in found:
        with located(name):
            if "hours" not in document:
                raise InputError(
                    'changes by the hour, and there is no [hours]; add one, or use distribution = "series"'
                )
            sources.append(_source(node[key]))
    if "hours" not in document:
        return []
    with located("hours"):
        source = HoursFile(**document["hours"])
    if not found:
        raise InputError(
            'hours: nothing changes by the hour; give a value as { column = "..." }, or remove [hours]'
        )
    table = _HourTable(
        source, [name for own in sources if type(own) is ColumnSum for name in own.names], shelf
    )
    columns, count = dict[str, Hourly](), len(set(map(repr, sources)))
    for (name, node, key), own in zip(found, sources, strict=True):
        with located(name):
            if repr(own) not in columns:
                columns[repr(own)] = Hourly(table.values(own))
        node[key] = columns[repr(own)]
        require_room(count, len(node[key].column))
    with located("hours"):
        document["hours"] = table.hours()
    return list(dict.fromkeys(table.notes))
