"""A delimited text file or a workbook as rows of cells, before any header is known."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from marketmodel.files.numbers import Cell
from marketmodel.files.text import decode
from marketmodel.market import InputError, limits
from marketmodel.market.errors import suggest

Row = tuple[int, list[Cell]]  # with its line number
_ROOM = 1_000  # for titles and empty lines, beyond the limit on rows


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: under a delimiter, or as one of its sheets."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    sheet: str | None = None


def too_many_rows() -> InputError:
    return InputError(f"has more than the limit of {limits.ROWS:,} rows; keep only those needed")


def grids(data: bytes, encoding: str | None, delimiter: str | None, sheet: str | None) -> list[Grid]:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or password-protected Excel file; save it as plain .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        if encoding or delimiter:
            raise InputError("is a workbook, which has no encoding or delimiter; remove that key")
        return _sheets(data, sheet)
    if sheet is not None:
        raise InputError("is a text file, which has no sheets; remove the key `sheet`")
    text = decode(data, encoding)
    if max(text.count("\n"), text.count("\r")) > limits.ROWS + _ROOM:
        raise too_many_rows()
    return [Grid(partial(_split, text, mark), delimiter=mark) for mark in delimiter or ";\t|,"]


def _split(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = width = 1
    try:
        for cells in reader:
            if reader.line_num > line:  # a cell may span lines, but not lines that look like rows
                inner = [part for cell in cells for part in cell.split("\n")[1:]]
                if len(inner) > 20 or any(part.count(delimiter) >= width - 1 > 0 for part in inner):
                    raise csv.Error("a quotation mark is never closed")
            width = max(width, len(cells))
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {line} cannot be split into cells ({error}); check its quotation marks"
        ) from None


def _sheets(data: bytes, wanted: str | None) -> list[Grid]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
            raise InputError(
                f"unpacks to over {limits.FILE_BYTES / 1e6:,.0f} MB; save the columns needed as CSV"
            )
        # Only the slower mode of openpyxl sees merged cells.
        merged = any(
            b"mergeCell " in archive.read(name) for name in archive.namelist() if "worksheets/" in name
        )
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=not merged, data_only=True)
    except InputError:
        raise
    except Exception:  # a damaged archive fails in many ways
        raise InputError("is not a readable .xlsx workbook; save it again as .xlsx or CSV") from None
    sheets = [sheet for sheet in book.worksheets if wanted is None or sheet.title.strip() == wanted.strip()]
    if not sheets:
        raise InputError(f"has no sheet {wanted!r}; {suggest(wanted or '', book.sheetnames)}")
    return [Grid(partial(_cells, sheet), sheet=sheet.title) for sheet in sheets]


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    return "" if value is None else str(value).strip()


def _cells(sheet: Any) -> Iterator[Row]:
    if hasattr(sheet, "reset_dimensions"):
        sheet.reset_dimensions()  # some writers record the wrong size, which would cut the data short
    else:
        for block in list(
            sheet.merged_cells.ranges
        ):  # a cell merged down a column holds for each of its rows
            sheet.unmerge_cells(str(block))
            for row in range(block.min_row + 1, block.max_row + 1):
                sheet.cell(row, block.min_col, sheet.cell(block.min_row, block.min_col).value)
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, [_cell(value) for value in values]
    except Exception:
        raise InputError(f"sheet {sheet.title!r} is damaged; save it again as .xlsx or CSV") from None
