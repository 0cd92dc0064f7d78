"""Searches for the best point, whose coordinates run from 0 to 1 between each key's bounds."""

import math
from functools import cache

import numpy as np

from marketmodel.deadlines import until
from marketmodel.market import Array
from marketmodel.market.tolerances import COARSE
from marketmodel.progress import Progress
from marketmodel.studies.fitting.price_errors import PriceErrors
from marketmodel.studies.hours.sampling import Sample

_TRIALS, _STARTS, _STEPS = 4, 2, 12  # trials are for each key
NUDGE = 0.01  # of a key's range. Prices move in steps, so a slope needs a wide base.
_SCAN = (0.1, 0.3, 0.5, 0.7, 0.9)  # of a lone key's range. With fewer, a narrow valley is easily missed.
_RESOLUTION = 0.004  # of a lone key's range. Each halving costs one or two more solves of every row.
_MATCHED = 2e-4  # of the observed mean price: a gap that four digits of a price hardly show


def search_keys(
    errors: PriceErrors, count: int, rough: Sample, full: Sample, deadline: float, progress: Progress
) -> Array:
    """Spread trials over the box, descend from the best few, and finish on all rows."""
    from scipy.optimize import least_squares
    from scipy.stats import qmc

    tried: list[tuple[int, float, list[float]]] = []

    def at(point: Array, sample: Sample) -> Array:
        found = errors.at(point, sample)
        tried.append((-len(sample.rows), float(found @ found), point.tolist()))
        progress(f"{len(tried):,} trials; the least error is about {min(tried)[1]:.3g}")
        return found

    def descend(start: Array, sample: Sample, steps: int) -> None:
        known = cache(lambda point: at(np.array(point), sample))

        def slopes(point: Array) -> Array:
            here, nudges = known(tuple(point)), np.where(point > 0.5, -NUDGE, NUDGE)
            moved = [at(point + move, sample) - here for move in np.diag(nudges)]
            return np.transpose(moved) / nudges

        least_squares(
            lambda point: known(tuple(point)).copy(),
            start,
            slopes,
            (0, 1),
            ftol=COARSE,
            xtol=COARSE,
            max_nfev=steps,
        )

    def explore() -> None:
        for point in qmc.Halton(count, seed=0).random(_TRIALS * count + 4):
            at(point, rough)
        for *_, start in sorted(tried)[:_STARTS]:
            descend(np.array(start), rough, _STEPS)
        descend(np.array(min(tried)[2]), full, _STEPS // 2)

    until(deadline, explore)
    return np.array(min(tried)[2]) if tried else np.full(count, 0.5)


def search_one_key(errors: PriceErrors, sample: Sample, deadline: float, progress: Progress) -> Array:
    """Scan the range, and refine between the best point's neighbours by Brent's method, which needs no slopes."""
    from scipy.optimize import minimize_scalar

    tried: dict[float, float] = {}

    def error(share: float) -> float:
        found = errors.at(np.array([share]), sample)
        tried[share] = float(found @ found)
        progress(f"{len(tried):,} trials; the least error is about {min(tried.values()):.3g}")
        return tried[share]

    def explore() -> None:
        best, edges = int(np.argmin([*map(error, _SCAN)])), (0.0, *_SCAN, 1.0)
        minimize_scalar(error, bounds=(edges[best], edges[best + 2]), options={"xatol": 2 * _RESOLUTION})

    until(deadline, explore)
    return np.array([min(tried, key=tried.__getitem__, default=0.5)])


def match_mean(errors: PriceErrors, deadline: float, progress: Progress) -> Array:
    """Where the gap between the mean prices changes sign, or else the bound at which it is smaller."""
    from scipy.optimize import brentq

    gaps: dict[float, float] = {}

    def gap(share: float) -> float:
        if share not in gaps:
            modelled, observed = errors.mean_prices(np.array([share]))
            gaps[share] = 0.0 if math.isclose(modelled, observed, rel_tol=_MATCHED) else modelled - observed
            progress(f"{len(gaps):,} trials; the mean price is within {min(map(abs, gaps.values())):.3g}")
        return gaps[share]

    def explore() -> None:
        if gap(0.0) * gap(1.0) < 0:
            brentq(gap, 0.0, 1.0, xtol=_RESOLUTION / 4)

    until(deadline, explore)
    return np.array([min(gaps, key=lambda share: abs(gaps[share]), default=0.5)])
