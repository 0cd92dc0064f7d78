"""A column of a table as equally likely demand levels."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from marketmodel.files.tables import TableFile, read_table
from marketmodel.market import Discrete, InputError
from marketmodel.market.errors import listing, located
from marketmodel.market.record import Name, Number


def one_or_many(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


class SeriesFile(TableFile):
    distribution: Literal["series"]
    column: Name
    minus: Annotated[tuple[Name, ...], BeforeValidator(one_or_many)] = ()
    scale: Number = 1.0


def read_series(folder: Path, source: SeriesFile) -> tuple[Discrete, list[str]]:
    """The levels, scale * (column - the `minus` columns), and notes on what was left out."""
    with located(source.file):
        table = read_table(folder, source, [source.column, *source.minus])
        values = table.numbers(source.column) - sum(table.numbers(column) for column in source.minus)
        blank = np.isnan(values)
        if blank.all():
            raise InputError(f"column {source.column!r} has no row with all its numbers; choose another")
        notes = table.notes
        if blank.any():
            lines = listing(np.array(table.lines)[blank], 5)
            notes.append(
                f"left out {blank.sum():,} of {len(values):,} rows with a blank or '-' cell (lines {lines})"
            )
        levels = Discrete(values=source.scale * values[~blank])
    return levels, [f"{source.file}: {note}" for note in notes]
