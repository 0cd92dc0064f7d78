"""An equilibrium on a grid of prices, by following the barrier path.

Each lot's strategy is its distribution function F. A firm's payoff depends on its rivals' only through F
at neighbouring prices, so the conditions  probability * loss = mu  are banded, and a Newton step takes time
linear in the grid. The path from a large mu to zero is followed by arclength, in logarithms.
"""

import numpy as np
from scipy.linalg import LinAlgError, solve_banded

from marketmodel.equilibrium.formulation import Effort
from marketmodel.market import Array
from marketmodel.market.tolerances import NEGLIGIBLE, SLIVER, SOLVER_NOISE

from .grid_payoffs import Duopoly

_MOST_STEPS = 1_500


class _System:
    """Unknowns by price: each lot's log probability, its F, and the log of its F less the next lot's."""

    def __init__(self, game: Duopoly) -> None:
        self.game, self.sizes, self.lots, self.count = game, game.sizes, sum(game.sizes), game.count
        lots, count = self.lots, self.count
        owner = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.pairs = np.flatnonzero(owner[1:] == owner[:-1])
        self.width = 2 * lots + len(self.pairs)
        first = game.first
        index = np.arange(count)[:, None]
        self.active, self.inner = index >= first, (index >= first) & (index < count - 1)
        self.gapped = self.inner[:, self.pairs]
        power = 1 + 0.7 * np.concatenate([np.arange(size) for size in self.sizes])
        cdf = (np.maximum(index - first + 1, 0) / (count - first)) ** power
        logs = [np.diff(cdf, axis=0, prepend=0.0), cdf[:, self.pairs] - cdf[:, self.pairs + 1]]
        mass, gap = (
            np.log(np.where(mask, x, 1.0)) for x, mask in zip(logs, (self.active, self.gapped), strict=True)
        )
        self.start = np.hstack([mass, cdf, gap])
        self.tilt = -self._barrier(self.start)[0]  # makes the start the centre
        self.logs = np.hstack([self.active, np.zeros((count, lots), dtype=bool), self.gapped]).ravel()

    def _barrier(self, point: Array) -> tuple[Array, Array, Array]:
        by_mass = np.exp(-point[:, : self.lots]) * self.active
        by_gap = np.exp(-point[:, 2 * self.lots :]) * self.gapped
        force = -np.diff(by_mass, axis=0, append=0.0)
        force[:, self.pairs] += by_gap
        force[:, self.pairs + 1] -= by_gap
        return force, by_mass, by_gap

    def newton(self, flat: Array, log_mu: float) -> Array:
        """Two columns: the Newton step at fixed mu, and the change of the solution with log mu."""
        lots, width, mu = self.lots, self.width, np.exp(log_mu)
        point = flat.reshape(self.count, width)
        mass = np.exp(point[:, :lots]) * self.active
        cdf = point[:, lots : 2 * lots]
        gap = np.exp(point[:, 2 * lots :])
        force, by_mass, by_gap = self._barrier(point)
        gain, coupling = self.game.at(cdf)
        drift = mu * (force + self.tilt) * self.inner
        last = self.active & ~self.inner
        residual = np.hstack(
            [
                np.where(self.inner, gain + drift, np.where(last, cdf - 1, point[:, :lots])),
                np.diff(cdf, axis=0, prepend=0.0) - mass,
                np.where(
                    self.gapped, cdf[:, self.pairs] - cdf[:, self.pairs + 1] - gap, point[:, 2 * lots :]
                ),
            ]
        )
        reach = width + 2 * lots
        band = np.zeros((2 * reach + 1, self.count, width))

        def put(row: int, column: int, shift: int, values: Array) -> None:
            """Equation `row` at each price, in unknown `column` at `shift` prices further on."""
            source = slice(max(-shift, 0), self.count - max(shift, 0))
            target = slice(max(shift, 0), self.count + min(shift, 0))
            band[reach + row - column - shift * width, target, column] += values[source]

        for lot in range(lots):
            inner = self.inner[:, lot]
            put(lot, lot, 0, np.where(self.active[:, lot], -mu * by_mass[:, lot] * inner, 1.0))
            put(lot, lot, 1, mu * np.roll(by_mass[:, lot], -1) * inner)
            put(lot, lots + lot, 0, last[:, lot])
            put(lots + lot, lot, 0, -mass[:, lot])
            put(lots + lot, lots + lot, 0, np.ones(self.count))
            put(lots + lot, lots + lot, -1, -np.ones(self.count))
        for lot, other in self.game.links:
            for shift in (-1, 0, 1):
                put(lot, lots + other, shift, coupling[shift + 1][:, lot, other] * self.inner[:, lot])
        for number, lot in enumerate(self.pairs.tolist()):
            at, used = 2 * lots + number, self.gapped[:, number]
            put(lot, at, 0, -mu * by_gap[:, number] * self.inner[:, lot])
            put(lot + 1, at, 0, mu * by_gap[:, number] * self.inner[:, lot + 1])
            put(at, lots + lot, 0, used * 1.0)
            put(at, lots + lot + 1, 0, used * -1.0)
            put(at, at, 0, np.where(used, -gap[:, number], 1.0))
        sides = np.zeros((2, self.count, width))
        sides[0], sides[1, :, :lots] = residual, drift
        return -solve_banded(
            (reach, reach),
            band.reshape(len(band), -1),
            sides.reshape(2, -1).T,
            overwrite_ab=True,
            check_finite=False,
        )

    def probabilities(self, flat: Array) -> list[Array]:
        mass = np.exp(flat.reshape(self.count, self.width)[:, : self.lots]) * self.active
        return np.split((mass / mass.sum(axis=0)).T, np.cumsum(self.sizes)[:-1])


def _correct(
    system: _System, point: Array, normal: Array, accuracy: float
) -> tuple[Array, Array, int] | None:
    """Newton's method in the plane across the path. Gives the point, the tangent and the steps taken."""
    size = np.inf
    for steps in range(1, 9):
        try:
            with np.errstate(all="ignore"):
                step, drift = system.newton(point[:-1], point[-1]).T
        except LinAlgError:
            return None
        tangent = np.append(drift, 1.0)
        step = np.append(step, 0.0)
        step -= tangent * (normal @ step) / (normal @ tangent)
        last, size = size, np.abs(step).max()
        if not size < min(last, 3.0):
            return None
        point = point + step
        if size < accuracy:
            return point, tangent, steps
    return None


def follow_path(game: Duopoly, effort: Effort, regret: float) -> list[Array]:
    """Each player's probabilities by lot and price, once regret is about `regret` or the path is lost."""
    system = _System(game)
    counted = np.append(system.logs, True)
    end = np.log(regret / counted.sum())
    point = np.append(system.start.ravel(), np.log(100 / system.count))
    down = -1.0 * np.eye(1, len(counted), len(counted) - 1)[0]
    found = _correct(system, point, down, SLIVER)
    if found is None:
        return system.probabilities(point[:-1])
    point, direction, length = found[0], -found[1], 0.5
    lowest = point
    for number in range(_MOST_STEPS):
        if point[-1] < end or length < SOLVER_NOISE or effort.remaining == 0:
            break
        direction = direction / np.abs(direction[counted]).max()
        normal = direction * counted
        found = _correct(system, point + length * direction, normal, 0.01)
        if found is not None:
            turned = found[1] * np.sign(found[1] @ normal)
            cosine = turned @ normal / np.sqrt((turned * counted) @ turned * (normal @ normal))
        if found is None or cosine < 0.8:
            length /= 2
            continue
        point, direction, length = found[0], turned, min(length * (1.7 if found[2] <= 3 else 1.0), 3.0)
        lowest = point if point[-1] < lowest[-1] else lowest
        if number % 20 == 0:
            effort.progress(f"barrier path at mu = {np.exp(point[-1]):.1e}")
    polished = _correct(system, lowest, down, NEGLIGIBLE)
    return system.probabilities((lowest if polished is None else polished[0])[:-1])
