"""Moving a point to finer lots, or to another grid of prices."""

from collections.abc import Sequence

import numpy as np

from marketmodel.market import Array
from marketmodel.market.curve import interpolate
from marketmodel.market.tolerances import TINY

from .lots import LotTable
from .newton import Point

_GROWTH = 0.7  # how much wider than its neighbour a cell may be
_FOR_MW, _FOR_CHANCE, _FOR_RANGE = (
    8,
    14,
    8,
)  # cells for the MW sold, for their chance to run, and for all prices
_FINE = np.concatenate([0.5 ** np.arange(1, 9), 1 - 0.5 ** np.arange(2, 9)])


def _spread(offered: Array, parent: Array, ordered: bool) -> Array:
    """Each new lot is offered nearly as its parent was. Parts lean apart, since the barrier needs a strict order."""
    if not ordered:
        return offered[:, parent]
    padded = np.column_stack([1 - (1 - offered[:, 0]) ** 1.3, offered, offered[:, -1] ** 1.3])
    first, count = np.searchsorted(parent, parent), np.bincount(parent)[parent]
    lean = 0.8 * ((np.arange(len(parent)) - first + 0.5) / count - 0.5)
    own = offered[:, parent]
    return own + np.abs(lean) * (padded[:, parent + 1 + np.sign(lean).astype(int)] - own)


def with_cuts(point: Point, cuts: Sequence[Array]) -> Point:
    """The same profile, with each bidder's lots cut at these MW."""
    lots, edges, columns, parents = point.lots, [], [], []
    for own, old, part, side in zip(cuts, lots.edges, lots.of, lots.setting.sides, strict=True):
        edges.append(np.union1d(old, own))
        parent = np.searchsorted(old, edges[-1][1:]) - 1
        columns.append(_spread(point.offered[:, part], parent, not side.price_taker))
        parents.append(part.start + parent)
    smoothing = point.smoothing.of(np.concatenate(parents))
    return Point(LotTable(lots.setting, edges), smoothing, np.hstack(columns), point.place)


def crowding(point: Point) -> Array:
    """By cell: into how many it should be cut, for the MW sold in it and the fall in their chance to run."""
    values, width = point.payoffs.values, np.diff(point.place)
    sold = np.abs(np.diff(point.offered, axis=0) * (values.sold[1:] + values.sold[:-1])).sum(axis=1)
    falls = np.abs(np.diff(np.sqrt(np.maximum(values.passes, 0))))
    return _FOR_MW * sold / max(sold.sum(), TINY) + _FOR_CHANCE * falls + _FOR_RANGE * width


def regridded(point: Point, parts: Array) -> Point:
    """With each cell's width divided by its `parts`, and then eased so that neighbours differ little."""
    width = np.diff(point.place)
    inner = np.union1d(point.place, (point.place[:-1, None] + width[:, None] * _FINE).ravel())
    wanted = (width / parts)[np.searchsorted(point.place, inner[1:]) - 1]
    middle = (inner[1:] + inner[:-1]) / 2
    from_below = np.minimum.accumulate(wanted - _GROWTH * middle) + _GROWTH * middle
    from_above = np.minimum.accumulate((wanted + _GROWTH * middle)[::-1])[::-1] - _GROWTH * middle
    count = np.append(0, np.cumsum(np.diff(inner) / np.minimum(from_below, from_above)))
    place = np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, inner)
    offered = interpolate(place, point.place, point.offered.T).T
    return Point(point.lots, point.smoothing, np.ascontiguousarray(offered), place)
