"""Where a search begins: with bids spread evenly, or at the solution of a similar market."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marketmodel.market import Array
from marketmodel.market.tolerances import SLIVER

from .lots import LotTable, first_edges
from .newton import Point, centre, distance
from .payoffs import Smoothing
from .setting import Setting

_CELLS, _TRIES = 16, 20
# How far demand may have moved: in its standard deviations, or as a share of the market's MW if that is more.
# From further away most starts fail, and trying them costs more than the others save.
_NEAR_SPREADS, _NEAR_SHARE = 0.7, 0.01
_FAR = 70  # a start whose first step asks for a larger relative change seldom converges, so a cold one is quicker


def cold_start(setting: Setting) -> Point:
    """A barrier as large as any profit spreads all bids evenly, whatever the rivals do."""
    lots = LotTable(setting, first_edges(setting))
    rank = np.concatenate([(np.arange(len(own) - 1) + 0.5) / (len(own) - 1) for own in lots.edges])
    place, each = np.linspace(0, 1, _CELLS + 1), np.ones(len(lots))
    blur = setting.blur_for(0.05 * setting.market.scale.quantity)
    smoothing = Smoothing(
        0.3 * (setting.high - setting.low) * each, 0.01 * each, blur, 0.05 * setting.usual_price
    )
    return Point(lots, smoothing, place[:, None] ** np.exp(2 * rank - 1), place)


@dataclass(frozen=True, eq=False)
class Neighbour:
    """A solution without its market and its large tables. Each bidder's `edges` are shares of its MW."""

    edges: Sequence[Array]
    takes_price: Sequence[bool]
    demand: float  # the median level
    landmarks: Array
    level: float
    smoothing: Smoothing
    offered: Array
    price: Array
    duals: Sequence[Array]

    @classmethod
    def of(cls, point: Point, level: float) -> "Neighbour":
        setting, edges = point.lots.setting, [own / own[-1] for own in point.lots.edges]
        takers, duals = [side.price_taker for side in setting.sides], point.duals or point.multipliers()
        demand, landmarks = float(setting.market.demand.level.exceeded(0.5)), _landmarks(setting)
        return cls(
            edges, takers, demand, landmarks, level, point.smoothing, point.offered, point.price, duals
        )

    def moved_to(self, setting: Setting) -> Point | None:
        """The solution near this one, or None if the markets differ much or Newton's method does not find it."""
        if self.takes_price != [side.price_taker for side in setting.sides]:
            return None
        low, middle, high = setting.market.demand.level.exceeded([0.84, 0.5, 0.16])
        near = max(_NEAR_SPREADS * (high - low) / 2, _NEAR_SHARE * setting.market.scale.quantity)
        if abs(middle - self.demand) > near:
            return None
        edges = [
            shares * min(side.cost.capacity, setting.most) if side.lots is None else side.lots
            for side, shares in zip(setting.sides, self.edges, strict=True)
        ]
        if list(map(len, edges)) != list(map(len, self.edges)):
            return None
        place = setting.place(np.interp(self.price, self.landmarks, _landmarks(setting)))
        point = Point(LotTable(setting, edges), self.smoothing, self.offered, place, self.duals)
        return centre(point, _TRIES, insist=False)[0] if distance(point) < _FAR else None


def _landmarks(setting: Setting) -> Array:
    """Prices that correspond between similar markets. Bids gather near the competitive price, and move with it."""
    margin = SLIVER * (setting.high - setting.low)
    competitive = np.clip(np.median(setting.competitive), setting.low + margin, setting.high - margin)
    return np.array([setting.low, competitive, setting.high])
