"""The most that a strategic firm could earn on a network, by branching on the clearing's complementarity.

The search needs no bounds on prices, so it shares no assumption with a MILP that proposes the offers.
"""

import heapq
import time
from collections.abc import Callable, Sequence
from itertools import combinations, count

import numpy as np
from scipy import sparse

from marketmodel.auction.network.leader import FirmPosition, Relaxation, StateProblem
from marketmodel.auction.network.plans import MOST_JOINED, Plan, conflicts
from marketmodel.auction.network.program import UNITS
from marketmodel.market import Array, InputError
from marketmodel.market.tolerances import CLEARANCE, SLIVER

Change = tuple[int, float, float]  # a variable and its new bounds
_SHARPENINGS = 60  # rounds of tangents in one branch
_GAP = SLIVER  # of the profit


class Budget:
    """The simplex work left for one firm's check, counted so that only a time limit ties the verdict to the machine."""

    def __init__(self, work: float, deadline: float) -> None:
        self.work, self._deadline = work, deadline

    @property
    def lasts(self) -> bool:
        return self.work > 0 and time.monotonic() < self._deadline


def pooled(
    solve: Callable[[list[int]], Plan], alone: Sequence[Plan], position: FirmPosition
) -> tuple[list[list[int]], list[Plan], bool]:
    """Solve together only the states whose separate answers conflict, in groups of limited size.

    Returns the groups, their answers, and whether no conflict is left.
    """
    groups, found = [[state] for state in range(len(alone))], list(alone)
    while True:
        order = [state for group in groups for state in group]
        home = [index for index, group in enumerate(groups) for _ in group]
        sales, price = np.vstack([own.sales for own in found]), np.vstack([own.price for own in found])
        clashes = sorted(
            conflicts(sales, price, position.mw, position.unit), key=lambda p: abs(order[p[0]] - order[p[1]])
        )
        pairs = [sorted((home[a], home[b])) for a, b in clashes if home[a] != home[b]]
        pair = next((p for p in pairs if len(groups[p[0]]) + len(groups[p[1]]) <= MOST_JOINED), None)
        if pair is None:
            return groups, found, not pairs
        groups[pair[0]] = sorted(groups[pair[0]] + groups.pop(pair[1]))
        del found[pair[1]]
        found[pair[0]] = solve(groups[pair[0]])


class _Tree:
    def __init__(self, states: Sequence[StateProblem], weights: Array) -> None:
        starts = np.cumsum([0, *(len(state.gain) for state in states)])
        self.sales = np.array(
            [start + np.r_[state.sales] for start, state in zip(starts, states, strict=False)]
        )
        self.price = np.array([start + state.price for start, state in zip(starts, states, strict=False)])
        ends = [
            (own[first, site], own[second, site])
            for first, second in combinations(range(len(states)), 2)
            for site in range(self.sales.shape[1])
            for own in (self.sales, self.price)
        ]
        places = (np.repeat(np.arange(len(ends)), 2), np.ravel(ends).astype(int))
        links = sparse.csr_array((np.tile([1.0, -1.0], len(ends)), places), shape=(len(ends), starts[-1]))
        self.relaxation = Relaxation(states, weights, links if ends else None)
        self.links = starts[-1] + np.arange(len(ends)).reshape(-1, 2)  # a difference in sales, then in price
        self.column, self.dual = np.hstack(
            [start + state.pairs for start, state in zip(starts, states, strict=False)]
        )
        self.at = np.concatenate([state.pair_bound for state in states])
        self.weight = np.repeat(weights, [len(state.pair_bound) for state in states])
        self._changed: list[int] = []

    def restrict(self, changes: Sequence[Change]) -> bool:
        """False where the changes contradict each other."""
        relaxation = self.relaxation
        bounds = {
            i: (relaxation.low[i], relaxation.high[i]) for i in (*self._changed, *(c[0] for c in changes))
        }
        for index, low, high in changes:
            bounds[index] = max(low, bounds[index][0]), min(high, bounds[index][1])
        lows, highs = np.reshape(list(bounds.values()), (-1, 2)).T.copy()
        if (lows > highs).any():
            return False
        relaxation.program.bound(np.array(list(bounds)), lows, highs)
        self._changed = [index for index, _, _ in changes]
        return True

    def branches(self, z: Array, allowed: float) -> list[list[Change]]:
        """The two ways to mend the condition that `z` breaks most, or none if it keeps them all."""
        broken = self.weight * np.abs(z[self.column] - self.at) * z[self.dual]
        more, dearer = z[self.links].T
        falling = np.where((np.abs(more) > SLIVER) & (np.abs(dearer) > SLIVER), -more * dearer, 0.0)
        if falling.max(initial=0.0) > broken.max(initial=0.0) * (broken.sum() > allowed):
            pair = self.links[falling.argmax()].tolist()
            return [[(i, 0.0, np.inf) for i in pair], [(i, -np.inf, 0.0) for i in pair]]
        if broken.sum() <= allowed:
            return []
        worst = int(broken.argmax())
        return [
            [(int(self.column[worst]), self.at[worst], self.at[worst])],
            [(int(self.dual[worst]), 0.0, 0.0)],
        ]


def best_response(
    position: FirmPosition,
    levels: Array,
    weights: Array,
    known: Plan,
    budget: Budget,
    ceilings: Sequence[float] = (),
) -> Plan:
    """The best one rising offer a site across these states, or the `known` one if none beats it.

    `ceilings` are bounds on each state's own profit. Profits are weighted sums, in money per hour.
    """
    states, money = [StateProblem(position, level) for level in levels.tolist()], position.mw * position.unit
    total = float(weights.sum())
    tree, best = _Tree(states, weights / total), known.profit / total / money
    relaxation, point, numbers = tree.relaxation, None, count()
    for start, state, ceiling in zip(relaxation.starts, states, ceilings, strict=False):
        if not state.bend.any():
            used = np.flatnonzero(state.gain)
            relaxation.program.add_row(
                start + used, state.gain[used], -np.inf, ceiling / money - state.constant
            )
    waiting: list[tuple[float, int, list[Change]]] = [(-np.inf, 0, [])]
    dropped = -np.inf  # the highest bound of a branch that was left before it fell to the best
    while waiting and (budget.lasts or waiting[0][0] == -np.inf):
        negated, _, changes = heapq.heappop(waiting)
        allowed = _GAP * max(abs(best), CLEARANCE * UNITS**2)
        if -negated <= best + allowed:
            dropped = max(dropped, -negated)
            continue
        if not tree.restrict(changes):
            continue
        for _ in range(_SHARPENINGS):
            budget.work -= 200 + len(relaxation.gain)
            solution = relaxation.program.solve()
            bound = -np.inf if solution is None else relaxation.constant - solution.objective
            if bound == np.inf:
                raise InputError(
                    f"fixed demand or phase shifts cannot be met without {position.names}, "
                    "so its prices have no limit; make it a price taker, or let that demand be shed"
                )
            if solution is None or bound <= best + allowed:
                break
            if branches := tree.branches(solution.x, allowed):
                for branch in branches:
                    heapq.heappush(waiting, (-bound, -next(numbers), [*changes, *branch]))
                bound = -np.inf  # its branches now carry it
                break
            if not relaxation.sharpen(solution, allowed):
                best, point = bound, solution.x
                break
        dropped = max(dropped, bound)
    profit = best * total * money
    bound = max(best, dropped, -waiting[0][0] if waiting else best) * total * money
    if point is None:
        return Plan(known.profit, bound, known.sales, known.price)
    must_run = position.sites.must_run[list(position.own)]
    return Plan(profit, bound, point[tree.sales] * position.mw - must_run, point[tree.price] * position.unit)
