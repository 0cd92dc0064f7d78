"""The rows of a market that changes by the hour. Each row is an auction of its own, and bidders know the row."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from marketmodel.market.curve import Array
from marketmodel.market.hourly import column_of
from marketmodel.market.record import Count, Record


class TableTimes(Record):
    """How a table's time was understood. `first` and `last` are the start and end of an interval, in `zone`.

    `stamps` is what a row states: its start, its end, both as a range, or the number of its period in the day.
    """

    file: str
    first: tuple[str, str]
    last: tuple[str, str]
    step: str
    zone: str
    stamps: Literal["start", "end", "range", "period"]


class Hours(Record):
    """What is known of the rows, beyond the market's `Hourly` numbers. The first three keys have one entry a row.

    Args:
        time: Labels, such as time stamps.
        weight: How often each row occurs. Equal if left out.
        observed_price: Prices to score the model against. NaN stands for none.
        sample: Solve only about this many rows, chosen to stand for all.
        tables: Set when an instance is read, for `check` to show. No result depends on it.
    """

    time: tuple[str, ...] | None = None
    weight: tuple[float, ...] | None = None
    observed_price: tuple[float, ...] | None = None
    sample: Count | None = None
    tables: tuple[TableTimes, ...] = Field(default=(), exclude=True)

    @field_validator("time", mode="before")
    @classmethod
    def _labels(cls, given: Any) -> Any:
        if isinstance(given, str):
            raise ValueError("in Python, give the labels themselves, such as frame.index")
        return [*map(str, given)] if isinstance(given, Iterable) else given

    @field_validator("weight", "observed_price", mode="before")
    @classmethod
    def _numbers(cls, given: Any, field: Any) -> Any:
        return None if given is None else column_of(given, blanks=field.field_name != "weight").tolist()

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.weight and (min(self.weight) < 0 or max(self.weight) == 0):
            row = int(np.argmin(self.weight))
            raise ValueError(
                f"weight: row {row + 1:,} is {self.weight[row]:g}; none may be negative, and not all 0"
            )
        if self.observed_price and np.isnan(self.observed_price).all():
            raise ValueError("observed_price: has no number; choose another column, or remove the key")
        if self.sample is not None and self.sample < 3:
            raise ValueError("sample: the error of fewer than 3 rows cannot be told; raise it")
        return self

    @property
    def lengths(self) -> set[int]:
        return {len(column) for column in (self.time, self.weight, self.observed_price) if column is not None}

    def shares(self, count: int) -> Array:
        """The weights, summing to 1."""
        weight = np.ones(count) if self.weight is None else np.array(self.weight)
        return weight / weight.sum()

    def name(self, row: int) -> str:
        return f"row {row + 1:,}" + (f" ({self.time[row]})" if self.time else "")

    def __repr__(self) -> str:
        return f"Hours({max(self.lengths, default=0):,} rows, sample={self.sample})"
