"""The total MW that several firms offer at each price, where each draws its bids at random.

A few firms have few totals, which are listed. Many have too many, and are convolved on a lattice of MW.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.auction.residual_demand import ResidualDemand, mean_chance
from marketmodel.auction.rounding import residue
from marketmodel.market import Array, Market
from marketmodel.market.tolerances import NEVER

Scenarios = dict[tuple[float, float], Array]  # MW ahead and MW that share a tie, to their chance by price
ByLevel = Callable[[Array], Array]

_POINTS = (512, 1_024, 2_048, 4_096)
_AT_ONCE = 2**16  # numbers, few enough to stay in the processor's cache
_SMOOTH = 0.005  # the most that the chance of more demand may bend from one lattice point to the next


def count_totals(sizes: Sequence[Array], most: int) -> int:
    """How many distinct sums there are of one entry from each, counting only until `most` is passed."""
    totals = np.zeros(1)
    for own in sizes:
        totals = np.unique(np.add.outer(totals, own)) if len(totals) <= most else totals
    return len(totals)


def _occurs(scenarios: Scenarios, size: int) -> Array:
    return np.abs(np.reshape(list(scenarios.values()), (len(scenarios), size)))


class ListedSupply:
    """Exact. `firms` holds each one's own scenarios, over `size` prices."""

    def __init__(self, market: Market, firms: Sequence[Scenarios], size: int) -> None:
        self._market, self.scenarios = market, {(0.0, 0.0): np.ones(size)}
        for firm in firms:
            joined: Scenarios = defaultdict(lambda: np.zeros(size))
            known, new = list(self.scenarios.items()), list(firm.items())
            # Under pure bids, most pairs never occur at one price.
            meet = _occurs(self.scenarios, size) @ _occurs(firm, size).T
            for first, second in np.argwhere(meet).tolist():
                ((ahead, tied), chance), ((more, also), odds) = known[first], new[second]
                joined[ahead + more, tied + also] += chance * odds
            self.scenarios = {key: chance for key, chance in joined.items() if chance.any()}

    def _mean(self, of: Callable[[float, float], Array]) -> Array:
        return np.asarray(sum(chance * of(*key) for key, chance in self.scenarios.items()))

    def mean(self, of: ByLevel, used: Array) -> Array:
        """By price, the mean of a function of the level that is `used` and that these MW take."""
        return self._mean(lambda ahead, _: of(used + ahead))

    def chance(self, low: Array, high: Array) -> Array:
        """That demand exceeds these MW and a level, averaged from `low` to `high`."""
        return self._mean(lambda ahead, _: mean_chance(self._market, low + ahead, high + ahead))

    def taken(self, demand: ResidualDemand, firm: int, edges: Array) -> Array:
        return self._mean(
            lambda ahead, tied: demand.taken(firm, ahead, edges, 1 + tied / edges[-1] if tied else 1.0)
        )

    def passing(self, demand: ResidualDemand, firm: int, edges: Array) -> Array:
        return self._mean(lambda ahead, _: demand.passing(ahead, edges, firm))


class Lattice:
    """Even steps of MW that hold any level used up to `highest`, and `offered` MW more.

    MW between the points are spread over the nearest three, with weights that keep their mean and variance. So for
    smooth demand the error is of third order in the step. `is_rough` says that demand is not smooth at this step.
    """

    def __init__(
        self, market: Market, lowest: float, highest: float, offered: float, coarse: bool = False
    ) -> None:
        level = market.demand.level
        self.market, self.lowest = market, lowest
        self._highest = max(min(highest, float(level.exceeded(NEVER)) + residue(market, highest) * 4), lowest)
        for points in _POINTS:
            self.points = points // (1 + coarse)
            self._step = (self._highest - lowest + offered) / (self.points - 2 * len(market.firms[:100]) - 4)
            self.level = lowest + self._step * np.arange(self.points)
            self.is_rough = bool(np.abs(np.diff(level.survival(self.level), 2)).max() > _SMOOTH)
            if not self.is_rough:
                break
        self._spectra: dict[bytes, Array] = {}

    def spectrum(self, mw: Array) -> Array:
        """Of each of these amounts, by row."""
        if (key := mw.tobytes()) not in self._spectra:
            place, weights = mw / self._step, np.zeros((len(mw), self.points))
            middle = np.maximum(np.rint(place), 1).astype(int)
            off, rows = place - middle, np.arange(len(mw))
            for side, weight in [(-1, off * (off - 1) / 2), (0, 1 - off**2), (1, off * (off + 1) / 2)]:
                weights[rows, middle + side] = weight
            self._spectra[key] = np.fft.rfft(weights)
        return self._spectra[key]

    def of_level(self, used: Array) -> Array:
        """Beyond the highest demand, a level's size no longer matters."""
        return self.spectrum(np.clip(used, self.lowest, self._highest) - self.lowest)


class LatticeSupply:
    """The same expectations as `ListedSupply`, at one node and with ties drawn."""

    def __init__(self, lattice: Lattice, firms: Sequence[Scenarios]) -> None:
        self._lattice, self._level = lattice, lattice.market.demand.level
        self._firms = [
            (np.transpose(list(firm.values())), lattice.spectrum(np.array([ahead for ahead, _ in firm])))
            for firm in firms
        ]

    def mean(self, of: ByLevel, used: Array, more: ArrayLike = 0.0) -> Array:
        """With a first axis for `more` MW, if those are many."""
        lattice = self._lattice
        # By Parseval's theorem, so that only the few functions are transformed and not the many distributions.
        function = np.fft.rfft(of(np.add.outer(more, lattice.level))) * (2 / lattice.points)
        function[..., [0, -1]] /= 2
        levels, parts, count = lattice.of_level(used), [], _AT_ONCE // lattice.points
        for part in (slice(first, first + count) for first in range(0, max(len(used), 1), count)):
            spectrum = levels[part].copy()
            for chances, spectra in self._firms:
                spectrum *= (chances[part] @ spectra.view(float)).view(complex)
            parts.append(spectrum.view(float) @ function.view(float).T)
        return np.concatenate(parts).T

    def chance(self, low: Array, high: Array, more: ArrayLike = 0.0) -> Array:
        return self.mean(self._level.survival, (low + high) / 2, more)

    def taken(self, demand: ResidualDemand, firm: int, edges: Array) -> Array:
        return self.mean(self._level.capped_mean, demand.before, edges)

    def passing(self, demand: ResidualDemand, firm: int, edges: Array) -> Array:
        return self.chance(demand.after[:-1], demand.before[1:], edges) * np.diff(demand.price)


RandomSupply = ListedSupply | LatticeSupply
