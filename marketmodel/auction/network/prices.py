"""The nodal prices that clear a dispatch, and the choice among them where there are many."""

from dataclasses import dataclass

import numpy as np

from marketmodel.auction.network.program import Program
from marketmodel.caching import cached_property
from marketmodel.market import Array
from marketmodel.market.tolerances import NEGLIGIBLE, SLIVER

FAR = 1e7  # times the market's prices: a stand-in for no bound


@dataclass(frozen=True, eq=False)
class ClearingPrices:
    """Every rows' y, with y within `signs`, that lies between `low` and `high` at each node.

    y holds a price for each island and a shadow price for each full line. `found` is one such set of prices.
    """

    rows: Array
    signs: tuple[Array, Array]
    low: Array
    high: Array
    found: Array
    unit: float  # the market's scale of prices

    @cached_property
    def is_unique(self) -> bool:
        fixed = self.rows[:, self.high - self.low <= NEGLIGIBLE * self.unit]
        return fixed.shape[1] >= len(fixed) and np.linalg.matrix_rank(fixed, tol=NEGLIGIBLE) == len(fixed)

    def lowest(self, program: Program, traded: Array) -> Array:
        """Those at which the MW `traded` at each node cost least; of these, the nearest to one price."""
        if self.is_unique:
            return self.found
        low, high = self.signs
        towards_zero = SLIVER * ((low == 0) * 1.0 - (high == 0))
        cost = self.rows @ (traded / (traded.sum() or 1.0)) + towards_zero
        box = np.maximum(low, -FAR), np.minimum(high, FAR)
        best = program.load(cost, box, self.rows.T, (self.low / self.unit, self.high / self.unit)).solve()
        if best is None or np.abs(best.x).max() > FAR / 2:  # minimum outputs can leave prices without a bound
            return self.found
        return self.rows.T @ best.x * self.unit
