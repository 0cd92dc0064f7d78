"""Numbers that change from hour to hour."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.market import limits
from marketmodel.market.curve import Array
from marketmodel.market.errors import InputError

VARYING = "a level, reference price, marginal cost, availability, must-run term, fuel price, carbon price or contract"


def column_of(given: ArrayLike, *, blanks: bool = False) -> Array:
    """One number a row, as an array that cannot change."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not 0 < len(values) <= limits.ROWS:
        raise InputError(f"must be one column of 1 to {limits.ROWS:,} numbers, such as frame['load']")
    is_sound = values.max() <= limits.MAGNITUDE and values.min() >= -limits.MAGNITUDE
    for row in (
        ()
        if is_sound
        else np.flatnonzero(~(np.abs(values) <= limits.MAGNITUDE) & ~(blanks & np.isnan(values)))
    ):
        raise InputError(f"row {row + 1:,} is {values[row]}; give a finite number, or drop the row")
    values.flags.writeable = False
    return values


def _by_row(operation: Callable[[Any, Any], Array]) -> Callable[["Hourly", float], "Hourly"]:
    return lambda own, other: Hourly(operation(own.values, by_hour(other)))


class Hourly(float):
    """One value for each of a market's hours, in place of a number. Arithmetic with it goes hour by hour.

    Args:
        values: A list, an array, or a column of a pandas frame. They are taken in order, whatever their index.

    Example:
        >>> (2 * mm.Hourly([10, 30]) + 1).values.tolist()
        [21.0, 61.0]
    """

    values: Array
    __array_ufunc__ = None  # or numpy's numbers would take it for its mean

    def __new__(cls, values: ArrayLike) -> Self:
        column = column_of(values)
        own = super().__new__(cls, column.mean())
        own.values = column
        return own

    __add__ = __radd__ = _by_row(np.add)
    __mul__ = __rmul__ = _by_row(np.multiply)
    __sub__, __rsub__ = _by_row(np.subtract), _by_row(lambda own, other: other - own)
    __truediv__, __rtruediv__ = _by_row(np.divide), _by_row(lambda own, other: other / own)

    def __neg__(self) -> "Hourly":
        return Hourly(-self.values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hourly) and np.array_equal(self.values, other.values)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __bool__(self) -> bool:
        return bool(self.values.any())

    __hash__ = float.__hash__

    def __reduce__(self) -> tuple[type, tuple[Array]]:
        return Hourly, (self.values,)

    def __repr__(self) -> str:
        return (
            f"Hourly({len(self.values):,} values from {self.values.min():,.6g} to {self.values.max():,.6g})"
        )


def by_hour(value: float, rows: Array | slice | int = slice(None)) -> Any:
    """A number as it is, and an `Hourly` one in these rows."""
    return value.values[rows] if isinstance(value, Hourly) else value
