"""How far a figure can be trusted, and so how many of its digits to show.

Two things blur a figure. If only a sample of the rows is solved, it has a standard error. And bids that pass as an
equilibrium are not exactly one, which is taken to blur every figure by the share that the tolerance allows. The error
is the larger of the two, and a figure is rounded to the place of the error's first digit.

The second part is a rule for rounding and no bound: profiles within one tolerance can lie much further apart.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from marketmodel.market import Array
from marketmodel.report.wording import FIGURES, change, number
from marketmodel.result import Result

# A solve whose regret is this many times smaller than the tolerance counts as that much more exact. Without it, an
# exact answer would lose digits to a loose tolerance.
_WELL_WITHIN = 10
FINEST = 1e-4  # a smaller relative error leaves all the digits that are ever shown


def _places(error: float) -> int:
    """The decimal place of the error's first digit, once it is rounded to that digit. Tens are -1."""
    return -math.floor(math.log10(float(f"{error:.0e}")))


def _fixed(value: float, places: int) -> str:
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"  # adding 0.0 turns -0.0 into 0.0


def rounded(value: float | None, error: float) -> str:
    """As `number` gives it, or with fewer digits."""
    text = number(value)
    if not (value and math.isfinite(value) and 0 < error < math.inf):
        return text
    places = _places(error)
    return text if "e" in text or places > len(text.partition(".")[2]) else _fixed(value, places)


def rough_percent(share: float) -> str:
    """Two digits at most."""
    if math.isinf(share):
        return "unbounded"
    if 0 < share < 1e-6:
        return "less than 0.0001%"
    return f"{float(f'{100 * share:.2g}'):,.10g}%"


@dataclass(frozen=True)
class Change:
    """A figure against the base rule's. `error` is a share of the base, as the change is."""

    value: float | None
    base: float | None
    error: float = 0.0

    @property
    def _share(self) -> float | None:
        """None where all the usual digits hold."""
        if self.value is None or not self.base or change(self.value, self.base) in ("", "0"):
            return None
        return (self.value - self.base) / abs(self.base) if FINEST <= self.error < math.inf else None

    @property
    def is_within_error(self) -> bool:
        return self._share is not None and abs(self._share) < self.error

    @property
    def margin(self) -> str:
        """The error as a percentage, or nothing where it is too small to show."""
        return "" if self._share is None else f"{_fixed(100 * self.error, _places(100 * self.error))}%"

    @property
    def signed(self) -> str:
        if self._share is None:
            return change(self.value, self.base)
        size = _fixed(100 * self._share, _places(100 * self.error))
        return f"+{size}%" if self._share > 0 and size.strip("0.") else f"{size}%"

    def __str__(self) -> str:
        return f"within {self.margin}" if self.is_within_error else self.signed


def _inexactness(result: Result) -> float:
    """The share by which bids that are not exactly an equilibrium blur a figure."""
    if result.status == "cleared" or not result.regret or math.isinf(result.regret):
        return 0.0
    return float(min(_WELL_WITHIN * result.regret, result.game["tolerance"]))


def _is_price(key: str) -> bool:
    """Every price, and every difference of prices, is taken to be as exact as the average price."""
    return key in FIGURES and FIGURES[key][1] == "/MWh"


def _row_terms(result: Result, key: str) -> Array | None:
    """By row: the terms whose weighted mean moves as the figure does when other rows are drawn."""
    hourly = result._hourly
    if not hourly or result.outcome is None:
        return None
    payment = hourly["price"] * hourly["quantity"]
    if _is_price(key):
        off = payment - result.outcome.average_price * hourly["quantity"]
        return off / (result.outcome.quantity or 1.0)
    return {"payment": payment, "profit": payment - hourly["cost"], **hourly}.get(key)


@dataclass(frozen=True)
class Precision:
    """For `results` that are shown side by side. A figure is rounded alike in all of them, by its largest error.

    `standard_error` gives that of a weighted mean, from one value for each row that was solved.
    A `key` is a figure's name, or a column of the hourly table such as `profit:RWE`.
    """

    results: Sequence[Result]
    standard_error: Callable[[Array], float] | None = None

    def _sampling(self, terms: Array | None) -> float:
        if terms is None or self.standard_error is None or not np.isfinite(terms).all():
            return 0.0
        return self.standard_error(terms)

    @property
    def inexactness(self) -> float:
        return max(map(_inexactness, self.results))

    @property
    def price_error(self) -> float:
        prices = [abs(result.outcome.average_price) for result in self.results if result.outcome]
        sampling = [self._sampling(_row_terms(result, "average_price")) for result in self.results]
        return max(*sampling, self.inexactness * max(prices, default=0.0))

    def error(self, key: str, value: float | None) -> float:
        if _is_price(key):
            return self.price_error
        sampling = [self._sampling(_row_terms(result, key)) for result in self.results]
        return max(*sampling, self.inexactness * abs(value or 0.0))

    def figure(self, key: str, value: float | None) -> str:
        return rounded(value, self.error(key, value))

    def price(self, value: float | None) -> str:
        return rounded(value, self.price_error)

    def change(
        self, result: Result, base: Result, key: str, value: float | None, before: float | None
    ) -> Change:
        """Both rules are solved on the same rows, so the sampling error is that of their difference, row by row."""
        error = max(_inexactness(result), _inexactness(base))
        new, old = _row_terms(result, key), _row_terms(base, key)
        if (
            value is not None
            and before
            and math.isfinite(value - before)
            and not (new is None or old is None)
        ):
            error = max(error, self._sampling(new - value / before * old) / abs(before))
        return Change(value, before, error)

    def price_change(self, result: Result, base: Result) -> Change:
        value, before = (side.outcome.average_price if side.outcome else None for side in (result, base))
        return self.change(result, base, "average_price", value, before)


class AllDigits(Precision):
    """For tables of one auction, whose figures readers hold against closed forms."""

    @property
    def inexactness(self) -> float:
        return 0.0

    def change(
        self, result: Result, base: Result, key: str, value: float | None, before: float | None
    ) -> Change:
        return Change(value, before)
