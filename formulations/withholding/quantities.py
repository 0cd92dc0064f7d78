"""How much base plant each firm offers under uniform pricing, with one bidding cost and the other its limit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.auction.rounding import just_short, residue
from marketmodel.auction.strategies import Strategy
from marketmodel.market import Array, Curve, Discrete, Market
from marketmodel.market.tolerances import CLEARANCE, LAST_DIGITS, NEGLIGIBLE, RARE, ROUNDING

from .rules import offered_lots

_SCAN = np.linspace(0, 1, 401)


@dataclass(frozen=True)
class Step:
    """A rise in price, `offset` MW above all base plant, and the peak unit that bids the price below it."""

    offset: float
    rise: float
    size: float
    margin: float


class Roles:
    """The firm `low` bids its cost; the other bids the limit, as does all peak plant."""

    def __init__(self, market: Market, low: int = 0) -> None:
        self.market, self.low = market, low
        lots, ceilings = zip(*(offered_lots(market, firm) for firm in (0, 1)), strict=True)
        self.capacity = np.array([own.edges[1] for own in lots])
        self.peaker = int(len(lots[1]) > 1)
        peak, ceiling = lots[self.peaker], ceilings[self.peaker]
        self.markup = float(ceiling[0] - peak.mean_cost[0])
        offsets, rises = peak.edges[1:] - peak.edges[1], np.diff(ceiling, append=market.cap)
        columns = (offsets, rises, np.diff(offsets, prepend=0.0), ceiling - peak.mean_cost)
        self.steps = [Step(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    def profit(self, firm: int, own: ArrayLike, rival: float) -> Array:
        """Anwar's profit functions, for any distribution. The low firm counts on the limit too."""
        level, own = self.market.demand.level, np.asarray(own, dtype=float)
        total = own + rival
        sold = (
            level.capped_mean(own)
            if firm == self.low
            else level.capped_mean(total) - level.capped_mean(rival)
        )
        profit = self.markup * sold
        for step in self.steps:
            top, owns_peak = total + step.offset, firm == self.peaker
            profit = profit + step.rise * (own + step.offset * owns_peak) * level.survival(
                top + residue(self.market, top)
            )
            profit = profit + owns_peak * step.margin * (
                level.capped_mean(top) - level.capped_mean(top - step.size)
            )
        return profit

    def _corners(self, rival: float) -> Array:
        """Just short of the levels at which the chance of a higher price drops or starts to fall."""
        level = self.market.demand.level
        marks = level.atoms[0] if isinstance(level, Discrete) else level.exceeded([1.0])
        marks = marks[np.isfinite(marks)]
        return (
            marks[:, None] - just_short(self.market, marks[:, None]) - rival - [s.offset for s in self.steps]
        ).ravel()

    def reply(self, firm: int, rival: float) -> float:
        capacity = self.capacity[firm]
        trial = np.clip(np.concatenate([self._corners(rival), capacity * _SCAN]), 0, capacity)
        step = capacity / 400
        for _ in range(4):
            profit = self.profit(firm, trial, rival)
            best = float(trial[np.argmax(profit >= profit.max() - LAST_DIGITS * abs(profit.max()))])
            trial = np.clip(np.append(best, best + step * np.linspace(-1, 1, 41)), 0, capacity)
            step = step / 20
        return best

    def settle(self) -> Array:
        """Alternate best replies until they rest."""
        base = self.capacity / 2
        for _ in range(100):
            last = base.copy()
            base[0] = self.reply(0, base[1])
            base[1] = self.reply(1, base[0])
            if np.abs(base - last).max() < 10 * NEGLIGIBLE * self.capacity.max():
                break
        return base

    def _is_stable(self, first: float, total: float) -> bool:
        base, level = np.array([first, total - first]), self.market.demand.level
        if (
            (base < 0).any()
            or (base > self.capacity).any()
            or level.survival(base[self.low] * (1 - RARE)) < 1 - RARE
        ):
            return False
        for firm in (0, 1):
            nudges = base[firm] + CLEARANCE * self.capacity[firm] * np.array([0, -1, 1])
            trial = np.clip(np.concatenate([nudges, self.capacity[firm] * _SCAN]), 0, self.capacity[firm])
            profit = self.profit(firm, trial, base[1 - firm])
            if profit.max() > profit[0] * (1 + ROUNDING):
                return False
        return True

    def continuum(self, total: float) -> tuple[float, float] | None:
        """The first firm's range, where any split of `total` within it is an equilibrium (proposition 12)."""
        grid = np.linspace(0, total, 101)
        stable = [first for first in grid if self._is_stable(first, total)]
        if len(stable) < 2:
            return None
        ends = []
        for inside, outside in [(stable[0], stable[0] - grid[1]), (stable[-1], stable[-1] + grid[1])]:
            for _ in range(25):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if self._is_stable(middle, total) else (inside, middle)
            ends.append(float(inside))
        return ends[0], ends[1]

    def strategies(self, base: ArrayLike, *, all_at_cost: bool = False) -> list[Strategy]:
        offers: list[Strategy] = []
        for firm, own in enumerate(np.asarray(base).tolist()):
            lots, bids = offered_lots(self.market, firm, own)
            if firm == self.low or all_at_cost:
                bids[0] = max(self.market.firms[firm].units[0].marginal_cost, self.market.floor)
            offers.append(Curve.stairs(lots.edges[1:], bids))
        return offers
