"""Distributions of the demand level."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    InstanceOf,
    SerializeAsAny,
    Tag,
    field_validator,
    model_validator,
)

from marketmodel.market import limits
from marketmodel.market.curve import Array
from marketmodel.market.errors import InputError, suggest
from marketmodel.market.hourly import Hourly
from marketmodel.market.record import BRANCH, Number, Positive, Record
from marketmodel.market.tolerances import EPSILON, ROUNDING, SLIVER


class Distribution(Record):
    """A random level. Every method takes and gives arrays."""

    @abstractmethod
    def survival(self, level: ArrayLike) -> Array:
        """The chance of strictly more than `level`."""

    @abstractmethod
    def capped_mean(self, level: ArrayLike) -> Array:
        """E min(X, level). Its derivative is the survival function."""

    @abstractmethod
    def exceeded(self, chance: ArrayLike) -> Array:
        """The level that is exceeded with this chance. 1 and 0 give the ends of the support."""

    @abstractmethod
    def expectation(self) -> float: ...

    @abstractmethod
    def quadrature(self, kinks: ArrayLike) -> tuple[Array, Array]:
        """Rising levels and their weights, to average a function that is smooth between `kinks`."""

    @abstractmethod
    def describe(self) -> str: ...

    def negated(self) -> "Distribution | None":
        """The distribution of -X, or None for those that are never negative."""
        return None

    @abstractmethod
    def shifted(self, by: float) -> "Distribution":
        """The distribution of X + by."""

    def excess(self, level: float) -> float:
        """E max(X - level, 0)."""
        if self.survival(level) == 0:
            return 0.0
        return max(self.expectation() - float(self.capped_mean(level)), 0.0)


class Continuous(Distribution):
    @abstractmethod
    def density(self, level: ArrayLike) -> Array: ...

    def shifted(self, by: float) -> Distribution:
        return Shifted(base=self, by=by) if by else self

    def quadrature(self, kinks: ArrayLike) -> tuple[Array, Array]:
        tail = np.geomspace(10 * EPSILON, 0.05, 160)
        own = self.exceeded(np.concatenate([np.linspace(0, 1, 513), tail, 1 - tail]))
        own = own[np.isfinite(own)]
        edges = np.unique(np.clip(np.concatenate([own, np.ravel(kinks)]), own.min(), own.max()))
        nodes, weights = np.polynomial.legendre.leggauss(3)
        half = np.diff(edges)[:, None] / 2
        levels = edges[:-1, None] + half * (1 + nodes)
        mass = (half * weights * self.density(levels)).ravel()
        return levels.ravel(), mass / mass.sum()


class Uniform(Continuous):
    distribution: Literal["uniform"] = "uniform"
    low: Number
    high: Number

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError(
                f"low ({self.low:g}) must be below high ({self.high:g}); for a known level give one number"
            )
        return self

    def survival(self, level: ArrayLike) -> Array:
        return np.clip((self.high - np.asarray(level)) / (self.high - self.low), 0, 1)

    def density(self, level: ArrayLike) -> Array:
        x = np.asarray(level)
        return ((x >= self.low) & (x <= self.high)) / (self.high - self.low)

    def capped_mean(self, level: ArrayLike) -> Array:
        x = np.minimum(level, self.high)
        return x - np.maximum(x - self.low, 0) ** 2 / (2 * (self.high - self.low))

    def exceeded(self, chance: ArrayLike) -> Array:
        return self.high * (1 - np.asarray(chance)) + self.low * np.asarray(chance)

    def expectation(self) -> float:
        return (self.low + self.high) / 2

    def negated(self) -> Distribution:
        return Uniform(low=-self.high, high=-self.low)

    def shifted(self, by: float) -> Distribution:
        return Uniform(low=self.low + by, high=self.high + by)

    def describe(self) -> str:
        return f"uniform from {self.low:,.6g} to {self.high:,.6g}"


class Normal(Continuous):
    distribution: Literal["normal"] = "normal"
    mean: Number
    std: Positive

    def survival(self, level: ArrayLike) -> Array:
        from scipy.special import ndtr

        return ndtr((self.mean - np.asarray(level)) / self.std)

    def density(self, level: ArrayLike) -> Array:
        z = (np.asarray(level) - self.mean) / self.std
        return np.exp(-z * z / 2) / (self.std * math.sqrt(2 * math.pi))

    def capped_mean(self, level: ArrayLike) -> Array:
        return (
            self.mean
            + (np.asarray(level) - self.mean) * self.survival(level)
            - self.std**2 * self.density(level)
        )

    def exceeded(self, chance: ArrayLike) -> Array:
        from scipy.special import ndtri

        return self.mean - self.std * ndtri(chance)

    def expectation(self) -> float:
        return self.mean

    def negated(self) -> Distribution:
        return Normal(mean=-self.mean, std=self.std)

    def shifted(self, by: float) -> Distribution:
        return Normal(mean=self.mean + by, std=self.std)

    def describe(self) -> str:
        return f"normal with mean {self.mean:,.6g} and standard deviation {self.std:,.6g}"


class Exponential(Continuous):
    distribution: Literal["exponential"] = "exponential"
    mean: Positive

    def survival(self, level: ArrayLike) -> Array:
        return np.exp(-np.maximum(level, 0) / self.mean)

    def density(self, level: ArrayLike) -> Array:
        return (np.asarray(level) >= 0) * self.survival(level) / self.mean

    def capped_mean(self, level: ArrayLike) -> Array:
        return np.minimum(level, 0) - self.mean * np.expm1(-np.maximum(level, 0) / self.mean)

    def exceeded(self, chance: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return 0.0 - self.mean * np.log(chance)

    def expectation(self) -> float:
        return self.mean

    def describe(self) -> str:
        return f"exponential with mean {self.mean:,.6g}"


class Lomax(Continuous):
    """Pareto of the second kind. Holmberg's alpha is 1/shape and his beta is scale/shape."""

    distribution: Literal["lomax"] = "lomax"
    shape: Annotated[Number, Field(ge=0.1)]  # below this, far quantiles overflow
    scale: Positive

    def _log_base(self, level: ArrayLike) -> Array:
        return np.log1p(np.maximum(level, 0) / self.scale)

    def survival(self, level: ArrayLike) -> Array:
        return np.exp(-self.shape * self._log_base(level))

    def density(self, level: ArrayLike) -> Array:
        height = self.shape / self.scale * np.exp(-(self.shape + 1) * self._log_base(level))
        return (np.asarray(level) >= 0) * height

    def capped_mean(self, level: ArrayLike) -> Array:
        log, power = self._log_base(level), 1 - self.shape
        return np.minimum(level, 0) + self.scale * (np.expm1(power * log) / power if power else log)

    def exceeded(self, chance: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return self.scale * np.expm1(0.0 - np.log(chance) / self.shape)

    def expectation(self) -> float:
        return self.scale / (self.shape - 1) if self.shape > 1 else math.inf

    def describe(self) -> str:
        return f"Lomax with shape {self.shape:,.6g} and scale {self.scale:,.6g}"


class TwoSidedLomax(Continuous):
    """An imbalance that is as often negative as positive, with a Lomax size."""

    distribution: Literal["two-sided-lomax"] = "two-sided-lomax"
    shape: Annotated[Number, Field(ge=0.1)]
    scale: Positive

    @cached_property
    def _size(self) -> Lomax:
        return Lomax(shape=self.shape, scale=self.scale)

    def survival(self, level: ArrayLike) -> Array:
        half = self._size.survival(np.abs(level)) / 2
        return np.where(np.asarray(level) >= 0, half, 1 - half)

    def density(self, level: ArrayLike) -> Array:
        return self._size.density(np.abs(level)) / 2

    def capped_mean(self, level: ArrayLike) -> Array:
        # Without a finite mean this is off by a constant, which no difference sees.
        offset = self._size.expectation() / 2 if self.shape > 1 else 0.0
        return np.minimum(level, 0) + self._size.capped_mean(np.abs(level)) / 2 - offset

    def exceeded(self, chance: ArrayLike) -> Array:
        chance = np.asarray(chance)
        return np.where(chance <= 0.5, 1, -1) * self._size.exceeded(2 * np.minimum(chance, 1 - chance))

    def expectation(self) -> float:
        return 0.0 if self.shape > 1 else math.inf

    def negated(self) -> Distribution:
        return self

    def describe(self) -> str:
        return f"plus or minus a {self._size.describe()}"


class Shifted(Continuous):
    """A distribution that has no key for its position, moved. No file names it."""

    distribution: Literal["shifted"] = "shifted"
    base: SerializeAsAny[InstanceOf[Continuous]]
    by: Number

    def survival(self, level: ArrayLike) -> Array:
        return self.base.survival(np.subtract(level, self.by))

    def density(self, level: ArrayLike) -> Array:
        return self.base.density(np.subtract(level, self.by))

    def capped_mean(self, level: ArrayLike) -> Array:
        return self.base.capped_mean(np.subtract(level, self.by)) + self.by

    def exceeded(self, chance: ArrayLike) -> Array:
        return self.base.exceeded(chance) + self.by

    def expectation(self) -> float:
        return self.base.expectation() + self.by

    def negated(self) -> Distribution:
        if (mirror := self.base.negated()) is None:
            raise InputError(
                "demand.error: a market that also sells needs one of both signs, such as a normal"
            )
        return mirror.shifted(-self.by)

    def describe(self) -> str:
        return f"{self.by:,.6g} plus {self.base.describe()}"


class Discrete(Distribution):
    """Listed levels. Without `probabilities` they are equally likely, as the hours of a series are."""

    distribution: Literal["discrete"] = "discrete"
    values: Annotated[tuple[float, ...], Field(min_length=1)]
    probabilities: tuple[float, ...] | None = None

    @field_validator("values", "probabilities", mode="before")
    @classmethod
    def _numbers(cls, given: Any) -> Any:
        if given is None:
            return None
        try:
            numbers = np.asarray(given)
        except ValueError:
            numbers = np.asarray(None)
        if numbers.ndim != 1 or numbers.dtype.kind not in "iuf":
            raise ValueError("must be a list of numbers, such as [0.25, 0.75]")
        if len(numbers) > limits.ROWS:
            raise ValueError(f"has {len(numbers):,} entries and the limit is {limits.ROWS:,}; thin them")
        bad = np.flatnonzero(~(np.abs(numbers) <= limits.MAGNITUDE))
        if len(bad):
            raise ValueError(f"entry {bad[0] + 1} is {numbers[bad[0]]}; give a finite number or remove it")
        return tuple(numbers.astype(float).tolist())

    @model_validator(mode="after")
    def _a_distribution(self) -> Self:
        chances = self.probabilities
        if chances is None:
            return self
        if len(chances) != len(self.values):
            raise ValueError(f"{len(self.values)} values have {len(chances)} probabilities; give one each")
        if min(chances) < 0:
            raise ValueError(f"probabilities include {min(chances):g}; none may be negative")
        if abs(math.fsum(chances) - 1) > SLIVER:
            raise ValueError(f"probabilities sum to {math.fsum(chances):.8g}; make them sum to 1")
        return self

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """The distinct levels that can occur, rising, and their chances."""
        levels, which = np.unique(self.values, return_inverse=True)
        mass = np.bincount(which, weights=self.probabilities)
        return levels[mass > 0], mass[mass > 0] / mass.sum()

    @cached_property
    def _tail(self) -> Array:
        """The chance of each atom or more, then 0."""
        tail = np.append(np.cumsum(self.atoms[1][::-1])[::-1], 0.0)
        return tail / tail[0]

    @cached_property
    def _capped_means(self) -> Array:
        levels = self.atoms[0]
        return levels[0] + np.concatenate([[0.0], np.cumsum(np.diff(levels) * self._tail[1:-1])])

    def survival(self, level: ArrayLike) -> Array:
        return self._tail[np.searchsorted(self.atoms[0], np.asarray(level), side="right")]

    def capped_mean(self, level: ArrayLike) -> Array:
        return np.minimum(level, np.interp(np.asarray(level), self.atoms[0], self._capped_means))

    def exceeded(self, chance: ArrayLike) -> Array:
        return self.atoms[0][np.searchsorted(-self._tail[1:], -np.asarray(chance) - ROUNDING)]

    def expectation(self) -> float:
        return float(self._capped_means[-1])

    def quadrature(self, kinks: ArrayLike) -> tuple[Array, Array]:
        return self.atoms

    def negated(self) -> Distribution:
        return Discrete(values=-np.array(self.values), probabilities=self.probabilities)

    def shifted(self, by: float) -> Distribution:
        return Discrete(values=np.add(self.values, by), probabilities=self.probabilities)

    def describe(self) -> str:
        levels = self.atoms[0]
        if len(levels) == 1:
            return f"{levels[0]:,.6g}"
        return (
            f"{len(self.values):,} values from {levels[0]:,.6g} to {levels[-1]:,.6g}, "
            f"with mean {self.expectation():,.6g}"
        )

    def __eq__(self, other: object) -> bool:
        # Pydantic would also compare the cached arrays.
        return isinstance(other, Discrete) and (self.values, self.probabilities) == (
            other.values,
            other.probabilities,
        )

    def __hash__(self) -> int:
        return hash((self.values, self.probabilities))

    def __repr__(self) -> str:
        return f"Discrete({self.describe()})"


class HourlyLevel(Discrete):
    """One level for each of the market's hours, which the bidders know."""

    @cached_property
    def hourly(self) -> Hourly:
        return Hourly(self.values)


_KINDS = ("uniform", "normal", "exponential", "lomax", "two-sided-lomax", "discrete")


def _as_distribution(given: Any) -> Any:
    """A number is a known level, and a list of numbers a series."""
    if isinstance(given, Distribution):
        return given
    if isinstance(given, Hourly):
        return HourlyLevel(values=given.values)
    if isinstance(given, Mapping):
        kind = given.get("distribution")
        if kind is None:
            raise ValueError(f"needs the key 'distribution': one of {', '.join(_KINDS)} or series")
        if kind == "series":
            raise ValueError("a series file is read by load(); in Python, give the list of levels itself")
        if kind not in _KINDS:
            raise ValueError(f"unknown distribution {kind!r}; {suggest(str(kind), [*_KINDS, 'series'])}")
        return given
    if isinstance(given, bool | str) or given is None:
        raise ValueError(f"{given!r} is neither a number nor a distribution; write a number without quotes")
    if isinstance(given, float) and not math.isfinite(given):
        raise ValueError(f"{given} is not a finite number; give one")
    return {"distribution": "discrete", "values": given if hasattr(given, "__len__") else [given]}


def _kind(given: Any) -> str:
    return BRANCH + (given["distribution"] if isinstance(given, Mapping) else given.distribution)


AnyDistribution = Annotated[
    Annotated[Uniform, Tag(BRANCH + "uniform")]
    | Annotated[Normal, Tag(BRANCH + "normal")]
    | Annotated[Exponential, Tag(BRANCH + "exponential")]
    | Annotated[Lomax, Tag(BRANCH + "lomax")]
    | Annotated[TwoSidedLomax, Tag(BRANCH + "two-sided-lomax")]
    | Annotated[Shifted, Tag(BRANCH + "shifted")]
    | Annotated[Discrete, Tag(BRANCH + "discrete")],
    Discriminator(_kind),
    BeforeValidator(_as_distribution),
]
