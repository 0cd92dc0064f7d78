"""Fitting an instance's keys to observed prices."""

import math
import time
from collections.abc import Hashable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from marketmodel.auction.merit_orders import MeritOrders, fits_merit_orders
from marketmodel.deadlines import until
from marketmodel.equilibrium.formulation import Effort
from marketmodel.files.text import write_atomically
from marketmodel.market import Array, InputError, Market
from marketmodel.market.errors import listing, located, suggest
from marketmodel.market.playing import only_rows, played
from marketmodel.market.record import Fields
from marketmodel.market.tolerances import COARSE, NEGLIGIBLE, TINY
from marketmodel.progress import Progress, silent
from marketmodel.result import Result
from marketmodel.studies.auctions import OUT_OF_TIME
from marketmodel.studies.hours.sampling import Sample, in_chunks, sample_of
from marketmodel.studies.instance_text import instance_text
from marketmodel.studies.loading import game_changes, read_market
from marketmodel.studies.registry import game_for
from marketmodel.studies.solving import solve
from marketmodel.study import Fit

_TRIALS, _STARTS, _STEPS = 4, 2, 12  # trials are for each key
_ROUGH_ROWS = 1_000  # for the trials and the first descents
_FEW_ROWS = 4
_SEARCH_SHARE = 0.8  # of a time limit; the rest is for solving the fitted market
_NUDGE = 0.01  # of a key's range. Prices move in steps, so a slope needs a wide base.
_SCAN = (0.1, 0.3, 0.5, 0.7, 0.9)  # of a lone key's range. With fewer, a narrow valley is easily missed.
_RESOLUTION = 0.004  # of a lone key's range. Each halving costs one or two more solves of every row.
_MATCHED = 2e-4  # of the observed mean price: a gap that four digits of a price hardly show

_TARGETS = ("hourly", "mean")


def _prices(market: Market, rows: Array, workers: int | None) -> Array:
    """Price takers who know demand are paid the clearing price."""
    takers = all(player.price_taker for player in game_for(market).players(played(market)))
    if takers and fits_merit_orders(market) and not market.rule.rewards_truth:
        prices = []
        for chunk in in_chunks(market, len(rows)):
            orders = MeritOrders(market, rows[chunk])
            if orders.may_cancel_bids(orders.cost):
                break
            prices.append(np.nan_to_num(orders.price(orders.cost, orders.size, orders.intercept), neginf=0.0))
        else:
            return np.concatenate(prices).clip(market.floor)
    result = solve(only_rows(market, rows), workers=workers)
    if result.outcome is None:
        raise InputError(result.notes[0])
    return result._hourly["price"]


def _mean_prices(result: Result) -> tuple[float, float]:
    """The model's and the observed, over the rows that have both. They are weighted as the average price is."""
    if result.outcome is None:
        raise InputError(result.notes[0])
    hourly = result._hourly
    known = ~np.isnan(hourly["observed_price"])
    weight = (hourly["weight"] * hourly["quantity"])[known]
    if not weight.sum() > 0:
        raise InputError("nothing trades in the rows with an observed price; narrow the bounds")
    modelled, observed = (weight @ hourly[key][known] / weight.sum() for key in ("price", "observed_price"))
    return float(modelled), float(observed)


class _Errors:
    """The model's errors at a point, whose coordinates run from 0 to 1 between each key's bounds."""

    def __init__(
        self,
        instance: str | Path,
        changes: Fields,
        bounds: dict[str, tuple[float, float]],
        workers: int | None,
    ) -> None:
        self._instance, self._changes, self._bounds, self._workers = instance, changes, bounds, workers
        self._tables: dict[Hashable, Any] = {}

    def values(self, point: Array) -> dict[str, float]:
        pairs = zip(self._bounds.items(), point.tolist(), strict=True)
        return {key: low + share * (high - low) for (key, (low, high)), share in pairs}

    def market(self, values: Fields) -> Market:
        return read_market(self._instance, {**self._changes, **values}, self._tables)

    def at(self, point: Array, sample: Sample) -> Array:
        """Their squares add up to the mean absolute error, rounded off near 0."""
        market = self.market(values := self.values(point))
        assert market.hours is not None
        observed = np.array(market.hours.observed_price)[sample.rows]
        with located(_place(values)):
            error = _prices(market, sample.rows, self._workers) - observed
        return error * np.sqrt(sample.weight / np.hypot(error, 0.1 * observed.std() or 1.0))

    def mean_prices(self, point: Array) -> tuple[float, float]:
        market = self.market(values := self.values(point))
        with located(_place(values)):
            return _mean_prices(solve(market, workers=self._workers))


def _place(values: Mapping[str, float]) -> str:
    return "at " + listing(f"{key} = {value:.4g}" for key, value in values.items())


def _rows_to_fit(market: Market) -> tuple[Sample, Sample]:
    """Some rows for a rough fit, and all that count."""
    if not (market.hours and market.hours.observed_price):
        raise InputError("hours.observed_price: is missing; name the column of prices to fit to")
    sample = sample_of(market)
    known = ~np.isnan(np.array(market.hours.observed_price)[sample.rows]) & (sample.weight > 0)
    rows, weight = sample.rows[known], sample.weight[known]
    some = np.sort(np.random.default_rng(0).permutation(len(rows))[:_ROUGH_ROWS])
    return Sample(rows[some], weight[some] / weight[some].sum()), Sample(rows, weight / weight.sum())


def _require_effects(errors: _Errors, keys: list[str], full: Sample) -> None:
    """Refuse a key that moves no price, wherever the other keys stand. A few rows settle that for most keys."""
    some = np.unique(np.linspace(0, len(full.rows) - 1, _FEW_ROWS).astype(int))
    trials = [(Sample(full.rows[some], full.weight[some]), 0.5)]
    trials += [(full, others) for others in ((0.5, 0.0, 1.0) if keys[1:] else (0.5,))]

    def moves(place: int, sample: Sample, others: float) -> bool:
        points = (np.where(np.arange(len(keys)) == place, share, others) for share in (0.0, 1.0, 0.5))
        first = errors.at(next(points), sample)
        return any(
            not np.allclose(errors.at(point, sample), first, rtol=NEGLIGIBLE, atol=0) for point in points
        )

    for place, key in enumerate(keys):
        if not any(moves(place, *trial) for trial in trials):
            raise InputError(
                f"vary {key}: moves no price between its bounds, so the prices cannot tell its value; "
                "drop it, widen its bounds, or choose a game that uses it"
            )


def _search(
    errors: _Errors, count: int, rough: Sample, full: Sample, deadline: float, progress: Progress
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
            here, nudges = known(tuple(point)), np.where(point > 0.5, -_NUDGE, _NUDGE)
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


def _search_one_key(errors: _Errors, sample: Sample, deadline: float, progress: Progress) -> Array:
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


def _match_mean(errors: _Errors, deadline: float, progress: Progress) -> Array:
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


def _checked(vary: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    bounds = {}
    for key, given in vary.items():
        try:
            low, high = map(float, given)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise InputError(f"vary {key}: give a lower and a higher bound, such as {key}=0.6:0.9")
        bounds[key] = low, high
    if not bounds:
        raise InputError("vary: names no key; give one, such as demand.slope=0:500")
    return bounds


def fit(
    instance: str | Path,
    vary: Mapping[str, tuple[float, float]],
    *,
    changes: Fields | None = None,
    model: str | None = None,
    pricing: str | None = None,
    output: str | Path | None = None,
    time_limit: float | None = None,
    progress: Progress = silent,
    target: str = "hourly",
    workers: int | None = None,
) -> Fit:
    """Find the values of some keys that bring the model's prices closest to `hours.observed_price`.

    Args:
        instance: An instance file or a bundled name.
        vary: The lower and the upper bound of each dotted key.
        changes: Values to set first, as in `load`.
        output: A file for the fitted instance.
        target: "hourly" seeks the least mean absolute error over the rows. "mean" seeks the value of one key at
            which the average price is the observed one.
        model, pricing, time_limit, progress, workers: As in `solve`.

    Example:
        >>> found = mm.fit("germany-2019", {"demand.slope": (100, 2000)}, model="competitive",
        ...                changes={"demand.error": None})
        >>> list(found.values), found.result.status
        (['demand.slope'], 'equilibrium')
    """
    if not isinstance(instance, str | Path):
        raise InputError(
            "fit: give an instance file or a bundled name, since it is the file's keys that are fitted"
        )
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"time limit: {time_limit:g} is not a positive number of seconds; give one")
    changes, bounds = {**(changes or {}), **game_changes(model, pricing)}, _checked(vary)
    for key in bounds.keys() & changes.keys():
        raise InputError(f"vary {key}: is also set; keep one of the two")
    if target not in _TARGETS:
        raise InputError(f"target: there is no {target!r}; {suggest(str(target), _TARGETS)}")
    if target == "mean" and len(bounds) > 1:
        raise InputError(f"target: one mean price cannot tell {len(bounds)} keys; vary one, or use 'hourly'")
    errors, effort = _Errors(instance, changes, bounds, workers), Effort(time_limit)
    deadline = effort.started + _SEARCH_SHARE * (time_limit or math.inf)
    *_, middle = (errors.market(errors.values(np.full(len(bounds), share))) for share in (0, 1, 0.5))
    if output:  # fail before the long work
        instance_text(instance, changes | errors.values(np.full(len(bounds), 0.5)), Path(output), middle)
    with located(instance):
        rough, full = _rows_to_fit(middle)
        until(deadline, lambda: _require_effects(errors, list(bounds), full))
    if target == "mean":
        point = _match_mean(errors, deadline, progress)
    elif len(bounds) == 1:
        point = _search_one_key(errors, full, deadline, progress)
    else:
        point = _search(errors, len(bounds), rough, full, deadline, progress)
    values = {
        key: min(max(float(f"{value:.5g}"), bounds[key][0]), bounds[key][1])
        for key, value in errors.values(point).items()
    }
    notes = [*middle.notes, *([OUT_OF_TIME] if time.monotonic() > deadline else [])]
    if ends := [key for key, share in zip(bounds, point, strict=True) if not _NUDGE < share < 1 - _NUDGE]:
        notes.append(
            f"At a bound: {listing(ends)}. The prices would take it further, or do not tell its value."
        )
    if (in_force := middle.about.pricing_in_force) not in (None, middle.game.pricing):
        notes.append(
            f"The observed prices arose under {in_force} pricing, and {middle.game.pricing} was fitted to them."
        )
    market = errors.market(values)
    if output:
        write_atomically(Path(output), instance_text(instance, changes | values, Path(output), market))
    seconds = time_limit and max(effort.remaining, TINY)
    result = solve(market, time_limit=seconds, progress=progress, workers=workers)
    return Fit(values, bounds, result, tuple(notes))
