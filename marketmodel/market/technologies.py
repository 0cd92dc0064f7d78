"""What can be built: a list of technologies, or a continuous frontier."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from marketmodel.market.curve import Array
from marketmodel.market.record import Name, NonNegative, Number, Positive, Record

HOURS_A_YEAR = 8760


class Technology(Record):
    """`investment_cost` is per MW and hour, and `annual_cost` per MW and year; give one."""

    name: Name
    marginal_cost: Number
    investment_cost: NonNegative | None = None
    annual_cost: NonNegative | None = None
    max_capacity: NonNegative | None = None
    node: Name | None = None  # on a network; left out, it can be built at every node

    @model_validator(mode="after")
    def _one_fixed_cost(self) -> Self:
        if (self.investment_cost is None) == (self.annual_cost is None):
            raise ValueError("give either investment_cost (per MW and hour) or annual_cost (per MW and year)")
        return self

    @property
    def hourly_cost(self) -> float:
        return (
            (self.annual_cost or 0.0) / HOURS_A_YEAR if self.investment_cost is None else self.investment_cost
        )


class Frontier(Record):
    """A technology for every marginal cost from `low` to `high` (Willems and Yu 2022, section 4).

    With x = (high - cost) / (high - low), it is the cheapest at a capacity factor of x ** exponent.
    """

    low: Number
    high: Number
    exponent: Positive = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low:g}) must be below high ({self.high:g})")
        return self

    def share(self, cost: ArrayLike) -> Array:
        return np.clip((self.high - np.asarray(cost)) / (self.high - self.low), 0, 1)

    def investment_cost(self, cost: ArrayLike) -> Array:
        return (self.high - self.low) / (self.exponent + 1) * self.share(cost) ** (self.exponent + 1)

    def technology(self, cost: float) -> Technology:
        return Technology(
            name=f"cost {cost:.8g}", marginal_cost=cost, investment_cost=float(self.investment_cost(cost))
        )
