"""Linear demand with a random level."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import StrictBool, model_validator

from marketmodel.market.curve import Array
from marketmodel.market.distributions import AnyDistribution
from marketmodel.market.record import NonNegative, Number, Record


class Demand(Record):
    """MW wanted at price p: level - slope * (p - reference_price), and never less than 0.

    Federico and Rahman's rho is 1/slope, and their intercept mu is level/slope.
    """

    level: AnyDistribution
    slope: NonNegative = 0.0
    reference_price: Number = 0.0
    must_serve: StrictBool = False  # a level that the plant and lines cannot meet is then an error

    @model_validator(mode="after")
    def _finite_surplus(self) -> Self:
        if self.slope > 0 and not np.isfinite(self.level.expectation()):
            raise ValueError(
                "elastic demand with an infinite mean has infinite surplus; raise shape above 1 or set slope = 0"
            )
        return self

    def level_for(self, quantity: ArrayLike, price: ArrayLike) -> Array:
        """The level at which exactly `quantity` is wanted at `price`."""
        return np.asarray(quantity) + self.slope * (np.asarray(price) - self.reference_price)

    def wanted(self, level: ArrayLike, price: ArrayLike) -> Array:
        return np.maximum(np.asarray(level) - self.level_for(0.0, price), 0.0)

    def willingness(self, level: ArrayLike, quantity: ArrayLike) -> Array:
        """The price at which `quantity` is wanted. Elastic demand only."""
        return self.reference_price + (np.asarray(level) - np.asarray(quantity)) / self.slope
