"""Where a search begins: with bids spread evenly, or at the solution of a similar market."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from marketmodel.market import Array

from .lots import LotTable, first_edges
from .newton import Point, centre
from .payoffs import Smoothing
from .setting import Setting

_CELLS, _TRIES = 16, 25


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
    reach: float
    level: float
    smoothing: Smoothing
    offered: Array
    place: Array
    duals: Sequence[Array]

    @classmethod
    def of(cls, point: Point, level: float) -> "Neighbour":
        setting, edges = point.lots.setting, [own / own[-1] for own in point.lots.edges]
        takers, duals = [side.price_taker for side in setting.sides], point.duals or point.multipliers()
        return cls(edges, takers, setting.reach, level, point.smoothing, point.offered, point.place, duals)

    def moved_to(self, setting: Setting) -> Point | None:
        """The solution near this one, or None if the bidders differ or Newton's method does not find it."""
        if self.takes_price != [side.price_taker for side in setting.sides]:
            return None
        edges = [
            shares * min(side.cost.capacity, setting.most) if side.lots is None else side.lots
            for side, shares in zip(setting.sides, self.edges, strict=True)
        ]
        if list(map(len, edges)) != list(map(len, self.edges)):
            return None
        setting = copy(setting)
        setting.reach = self.reach  # so that each place on the axis keeps its price
        point = Point(LotTable(setting, edges), self.smoothing, self.offered, self.place, self.duals)
        return centre(point, _TRIES)[0]
