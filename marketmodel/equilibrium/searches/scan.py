"""The most that a choice along one axis can gain, searched inside every cell of a grid.

A function that is concave or convex across a cell, or has one jump there, stays within twice its middle's distance
from the chord. So each cell has a ceiling. Cells whose ceiling beats the best point are cut finer, and what is
returned is the highest ceiling left, which errs upwards.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.market import Array
from marketmodel.market.curve import interleave
from marketmodel.market.tolerances import TIE_BREAK

Gains = Callable[[Array], Array]

_ROUNDS, _CUTS, _CELLS_A_ROUND = 14, 8, 300


@dataclass(frozen=True, eq=False)
class Maximum:
    bound: float
    found: float  # the gain at the best choices tried
    at: Array  # those choices, one a row


def _running_best(table: Array) -> Array:
    """By row and column: the best total of the rows so far that ends there and never moves left."""
    totals = table.copy()
    for row in range(1, len(table)):
        totals[row] += np.maximum.accumulate(totals[row - 1], axis=-1)
    return totals


def best_rising(table: Array) -> tuple[float, Array]:
    """The best choice of one column a row that never moves left: its total, and the columns."""
    totals = _running_best(table)
    columns = [int(totals[-1].argmax())]
    for total in totals[-2::-1]:
        columns.append(int(total[: columns[-1] + 1].argmax()))
    return float(totals[-1].max()), np.array(columns[::-1])


def with_middles(edges: Array) -> Array:
    return np.append(interleave(edges[:-1], (edges[1:] + edges[:-1]) / 2), edges[-1])


def _errors(table: Array, points: Array) -> Array:
    """By cell of `with_middles` points, how far the function can leave its chord. A tie break has no inside."""
    edges = points[::2]
    wide = np.diff(edges) > 4 * TIE_BREAK * np.maximum(np.abs(edges[1:]), np.ptp(edges))
    with np.errstate(invalid="ignore"):
        error = np.abs(2 * table[..., 1::2] - table[..., :-1:2] - table[..., 2::2])
    return np.where(wide & np.isfinite(error), error, 0.0)


def _ceilings(table: Array, errors: Array) -> Array:
    """Each point raised by the error of the cells that it touches."""
    padded = np.pad(errors, [(0, 0)] * (errors.ndim - 1) + [(1, 1)])
    raised = table.copy()
    raised[..., ::2] += np.maximum(padded[..., 1:], padded[..., :-1])
    raised[..., 1::2] += errors
    return raised


def rising_bound(table: Array, points: Array) -> Array:
    """Without refinement, a bound on the rising choices of many tables at once, which lie along the middle axes."""
    return _running_best(_ceilings(table, _errors(table, points)))[-1].max(axis=-1)


def maximise(gains: Gains, points: ArrayLike, accuracy: float, *, pointwise: bool = True) -> Maximum:
    """Search between the lowest and the highest of `points`, until the bound is within `accuracy` of a choice.

    `gains` maps rising choices to their gains, and a forbidden one to minus infinity. Where it gives several rows,
    each row makes a choice, none below the row before, and their gains add up.
    """
    edges = np.unique(np.asarray(points, dtype=float))
    table = np.atleast_2d(gains(tried := with_middles(edges)))
    for rounds_left in range(_ROUNDS, -1, -1):
        found, columns = best_rising(table)
        ceilings = _ceilings(table, errors := _errors(table, tried))
        up_to = _running_best(ceilings)
        bound = float(up_to[-1].max())
        if not (rounds_left and bound > found + accuracy):
            break
        with np.errstate(invalid="ignore"):
            through = up_to + _running_best(ceilings[::-1, ::-1])[::-1, ::-1] - ceilings
        through = np.fmax(np.fmax(through[:, :-1:2], through[:, 2::2]), through[:, 1::2])
        doubt = np.fmin(np.where(through > found + accuracy, through - found, 0.0), errors).max(axis=0)
        cells = np.argsort(-doubt)[: min(_CELLS_A_ROUND, int((doubt > accuracy / len(table)).sum()))]
        if len(cells) == 0:
            break
        cuts = edges[cells, None] + np.diff(edges)[cells, None] * np.arange(1, _CUTS) / _CUTS
        edges = np.unique(np.append(edges, cuts))
        known, tried = tried, with_middles(edges)
        table = _extended(gains, known, table, tried) if pointwise else np.atleast_2d(gains(tried))
    return Maximum(math.nan if np.isnan(table).any() else bound, found, tried[columns])


def _extended(gains: Gains, known: Array, table: Array, points: Array) -> Array:
    at = np.minimum(np.searchsorted(known, points), len(known) - 1)
    extended, new = table[:, at], known[at] != points
    extended[:, new] = gains(points[new])
    return extended
