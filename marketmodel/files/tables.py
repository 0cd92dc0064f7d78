"""Named columns of a table, wherever its header stands and however its numbers are written."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

from marketmodel.files import numbers
from marketmodel.files.grids import Grid, grids, too_many_rows
from marketmodel.files.numbers import Cell, Mark, is_blank
from marketmodel.files.text import read_bytes
from marketmodel.files.workbooks import Row, Unsaved
from marketmodel.market import Array, InputError, limits
from marketmodel.market.errors import listing, suggest
from marketmodel.market.record import Name, Record

T = TypeVar("T")
_HEAD = 200  # rows searched for the header, and for how other columns write numbers
_DIGITS = re.compile(r"(?:-?\d{1,14}+(?:\.\d++)?+\n)*+", re.ASCII)
_DECIMAL = re.compile(r"\.(?:\d\d?|\d{4,})\n")
_UNIT = re.compile(
    r"(?<![a-z])(?:[kmgt]?(?:wh?|va|j)(?:e|el|th|p)?|(?:mm)?btu|p\.?u\.?|eur|usd|gbp|(?:mega|giga|kilo)watts?|percent)(?![a-z])|[%€£$¥]"
)
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|insgesamt|average|mean):?")


class MissingColumn(InputError):
    pass


class TableFile(Record):
    """A table, and the keys that settle what the file itself leaves open."""

    file: Name
    sheet: Name | None = None
    encoding: Name | None = None
    delimiter: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    decimal: Mark | None = None


def as_text(cell: Cell) -> str:
    """The cell with its spacing made regular."""
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "").split())


def fold(cell: Cell) -> str:
    """What is compared when letter case and spacing must not matter."""
    return as_text(cell).casefold()


@dataclass
class Table:
    columns: dict[str, list[Cell]]
    lines: list[int] = field(default_factory=list)
    decimal: Mark | None = None  # as the instance states it
    delimiter: str | None = None
    sample: list[list[Cell]] = field(default_factory=list)  # whole rows from the top
    notes: list[str] = field(default_factory=list)
    _plain: dict[str, Array | None] = field(default_factory=dict)

    def _plain_numbers(self, column: str) -> Array | None:
        """A quick way for columns of nothing but digits, and points that can only be decimal."""
        if column not in self._plain:
            cells = self.columns[column]
            text = "\n".join(map(str, cells)) + "\n"
            is_clear = "." not in text or (self.decimal != "," and _DECIMAL.search(text))
            is_plain = is_clear and text.count("\n") == len(cells) and _DIGITS.fullmatch(text)
            self._plain[column] = np.array(cells, dtype=float) if is_plain else None
        return self._plain[column]

    def numbers(self, column: str, rows: Sequence[int] | None = None, *, percent: bool = False) -> Array:
        """The values in some rows of a column, with NaN for blanks."""
        if (plain := self._plain_numbers(column)) is not None:
            return plain.copy() if rows is None else plain[list(rows)]
        cells = self.columns[column]
        mark = self.decimal or self._decimal_mark(column)
        values = []
        for row in range(len(cells)) if rows is None else rows:
            value = np.nan if is_blank(cells[row]) else numbers.parse(cells[row], mark, percent=percent)
            if value is None or abs(value) > limits.MAGNITUDE:
                stated = f" with decimal = {mark!r}" if self.decimal else ""
                raise InputError(
                    f"line {self.lines[row]}, column {column!r}: {as_text(cells[row])[:40]!r} is not a finite "
                    f"number{stated}; correct it, or leave the cell blank"
                )
            values.append(value)
        return np.array(values, dtype=float)

    def _decimal_mark(self, column: str) -> Mark:
        cells = self.columns[column]
        found = numbers.evidence(cells)

        def shown(kind: str) -> str:
            return f"{cells[found[kind]]!r} on line {self.lines[found[kind]]}"

        if "." in found and "," in found:
            raise InputError(
                f"column {column!r} mixes decimal marks: {shown('.')} and {shown(',')}; write them one way"
            )
        marks = set(found) - {"?"}
        if "?" in found and not marks:
            marks = self._marks_elsewhere()
            if not marks and self.delimiter == "," and "." in str(cells[found["?"]]):
                marks = {"."}  # those who separate by commas write decimal points
            if len(marks) != 1:
                raise InputError(
                    f"column {column!r}: {shown('?')} could have a decimal mark or a thousands mark; "
                    'set decimal = "." or decimal = "," beside `file`'
                )
        return "," if "," in marks else "."

    def _marks_elsewhere(self) -> set[str]:
        """The decimal marks of the file's other columns of numbers."""
        marks: set[str] = set()
        for cells in [*self.columns.values(), *zip(*self.sample, strict=False)]:
            filled = [cell for cell in cells if not is_blank(cell)]
            # 01.02 is a date or a code, and a column of values like 13.01 may be dates or times.
            coded = any(re.match(r"0\d", str(cell)) for cell in filled)
            if not coded and not all(re.fullmatch(r"[0-3]?\d\.[0-5]?\d?", str(cell)) for cell in filled):
                found = set(numbers.evidence(filled)) - {"?"}
                readable = (
                    numbers.parse(c, "," if "," in found else ".", percent=True) is not None for c in filled
                )
                marks |= found if all(readable) else set()
        return marks


class Shelf:
    """Where an instance's files are, and what has been read from them, for the next point of a sweep or a fit."""

    def __init__(self, folder: Path, kept: dict[Hashable, Any]) -> None:
        self.folder, self._kept = folder, kept

    def once(self, key: Hashable, read: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = read()
        return self._kept[key]

    def table(self, source: TableFile, wanted: Sequence[str]) -> Table:
        """It is shared, so callers must not change it."""
        wanted, form = list(dict.fromkeys(wanted)), [getattr(source, key) for key in TableFile.model_fields]
        return self.once((*form, *wanted), lambda: read_table(self.folder, source, wanted))


def read_table(folder: Path, source: TableFile, wanted: Sequence[str]) -> Table:
    data = read_bytes(folder / Path(source.file).expanduser(), limits.FILE_BYTES)
    grid, (header_line, header) = _find_header(
        grids(data, source.encoding, source.delimiter, source.sheet), wanted
    )
    position = {name: _position(header, name, header_line) for name in wanted}
    table = Table({name: [] for name in wanted}, decimal=source.decimal, delimiter=grid.delimiter)
    width, empty, summaries = _width(header), [], {}
    for line, cells in grid.rows():
        if line <= header_line or cells == header:  # joined exports repeat their header
            continue
        if line > header_line + limits.ROWS + 1000:
            raise too_many_rows()
        if cells.count("") == len(cells):
            empty.append(line)
            continue
        if str(cells[0]).startswith("#") and _width(cells) == 1 and not str(cells[0])[1:2].isupper():
            continue
        if grid.delimiter and len(cells) > len(header) and _width(cells) > len(header):
            raise InputError(
                f"line {line} has {_width(cells)} cells and the header has {len(header)}; put quotation marks "
                f"around values that hold {grid.delimiter!r}, or set `delimiter`"
            )
        _require_values(line, cells, position)
        if not table.lines and (units := _units(cells, position)):
            table.notes.append(f"line {line} gives units ({units}) and was left out; no figure is converted")
            continue
        # In a table of one column, an empty line between values is a blank cell.
        rows: list[Row] = [(gap, []) for gap in empty if width == 1 and table.lines]
        for number, values in [*rows, (line, cells)]:
            table.lines.append(number)
            for name, index in position.items():
                table.columns[name].append(values[index] if index < len(values) else "")
        empty = []
        first = next(index for index, cell in enumerate(cells) if cell != "")
        if _is_summary(cells[first:]):
            summaries[len(table.lines) - 1] = as_text(cells[first]), first in position.values()
        if len(table.sample) < _HEAD and len(cells) >= width:
            table.sample.append(cells)
    _drop_summaries(table, summaries)
    if not table.lines:
        raise InputError(f"has no rows under its header on line {header_line}; add some")
    if len(table.lines) > limits.ROWS:
        raise too_many_rows()
    return table


def _require_values(line: int, cells: list[Cell], position: dict[str, int]) -> None:
    for name, index in position.items():
        if index < len(cells) and isinstance(cells[index], Unsaved):
            raise InputError(
                f"line {line}, column {name!r}: the formula {str(cells[index])[:40]!r} has no saved value; "
                "open the workbook in a spreadsheet program, recalculate and save it, or write the values"
            )


def _units(cells: list[Cell], position: dict[str, int]) -> str:
    """The units of the columns that are read, if this is a row of units. A figure with its unit is a fault."""
    own = [
        as_text(cells[index])
        for index in position.values()
        if index < len(cells) and not is_blank(cells[index])
    ]
    if any(map(_is_number, cells)) or any(re.match(r"[-+(]?\d", text) for text in own):
        return ""
    return listing(own) if any(_UNIT.search(fold(numbers.narrowed(text))) for text in own) else ""


def _is_number(cell: Cell) -> bool:
    return any(numbers.parse(cell, mark, percent=True) is not None for mark in (".", ","))


def _is_summary(cells: list[Cell]) -> bool:
    """A label such as "Total", then nothing but numbers."""
    labelled = isinstance(cells[0], str) and _TOTAL.fullmatch(cells[0].casefold())
    return bool(labelled) and all(is_blank(cell) or _is_number(cell) for cell in cells[1:])


def _drop_summaries(table: Table, summaries: dict[int, tuple[str, bool]]) -> None:
    """Among the data, "Total" in a column that is read may be the company of that name."""
    last = len(table.lines) - 1
    while (
        summaries
        and last >= 0
        and (last in summaries or not any(_is_number(c[last]) for c in table.columns.values()))
    ):
        last -= 1
    for row, (label, in_data) in reversed(summaries.items()):
        if row > last or not (in_data and fold(label) == "total"):
            table.notes.insert(
                0, f"line {table.lines.pop(row)} is a summary row ({label!r}) and was left out"
            )
            for cells in table.columns.values():
                del cells[row]


def _width(cells: list[Cell]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell != ""), default=0)


def _keys(cells: Sequence[Cell]) -> list[str]:
    return [fold(cell).replace(" ", "").lstrip("#") for cell in cells]


def _position(header: list[Cell], name: str, line: int) -> int:
    matches = [index for index, key in enumerate(_keys(header)) if key == _keys([name])[0]]
    exact = [index for index in matches if header[index] == name]
    if len(matches) > 1 and len(exact) != 1:
        raise InputError(f"line {line} has {len(matches)} columns called {name!r}; rename all but one")
    return (exact or matches)[0]


def _find_header(views: Sequence[Grid], wanted: Sequence[str]) -> tuple[Grid, Row]:
    """The widest row near the top that names every wanted column, under any delimiter or on any sheet."""
    keys = set(_keys(wanted))
    best: list[tuple[tuple[int, int], Grid, Row]] = []
    for grid in views:
        head: list[Row] = []
        with suppress(InputError):  # a wrong delimiter can unbalance quotation marks
            head.extend(islice(grid.rows(), _HEAD))
        scores = [(len(keys & set(_keys(cells))), len(cells) - cells.count("")) for _, cells in head]
        if scores:
            best.append((max(scores), grid, head[scores.index(max(scores))]))
    if not best or max(score[1] for score, _, _ in best) == 0:
        for grid in views:
            next(grid.rows(), None)
        raise InputError("is empty; give it a header and rows")
    score, grid, row = max(best, key=lambda candidate: candidate[0])
    if score[0] < len(keys):
        missing = next(name for name in wanted if _keys([name])[0] not in _keys(row[1]))
        names = [as_text(cell)[:80] for cell in row[1] if cell != ""]
        raise MissingColumn(
            f"has no column {missing!r} (the header seems to be line {row[0]}); {suggest(missing, names)}"
        )
    sheets = [view.sheet for found, view, _ in best if view.sheet and found[0] == len(keys)]
    if len(sheets) > 1:
        raise InputError(
            f"the sheets {listing(map(repr, sheets))} all have these columns; set `sheet` to one"
        )
    return grid, row
