"""What the firms earn at any capacities, if the auction's equilibrium follows."""

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.market import Array, Discrete, Market
from marketmodel.market.tolerances import CLEARANCE, EPSILON, RARE, SLIVER, TINY

from .second_stage import SecondStage

_CELLS = 1_000_000


def _known_demand(market: Market, sizes: Array) -> tuple[Array, Array]:
    """Levels and weights, along a last axis, for short-lived bids at these capacities."""
    level = market.demand.level
    if isinstance(level, Discrete):
        return level.atoms
    turns = [0 * sizes[0], sizes.min(axis=0), sizes.max(axis=0), sizes.sum(axis=0)]
    chances = np.stack([*(level.survival(turn) for turn in turns), 0 * sizes[0]], axis=-1)[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(12)
    width = chances[..., :-1, :] - chances[..., 1:, :]
    at = level.exceeded(np.clip(chances[..., 1:, :] + width * (nodes + 1) / 2, EPSILON, 1 - EPSILON))
    return at.reshape(*at.shape[:-2], -1), (width * weights / 2).reshape(*at.shape[:-2], -1)


def stage_profits(
    market: Market, first: ArrayLike, second: ArrayLike, listed: tuple[Array, Array] | None = None
) -> Array:
    """Both firms' profits, net of investment, for rows of capacities.

    Short-lived bids are averaged over any `listed` levels and weights, in place of the whole distribution.
    """
    sizes = np.array(np.broadcast_arrays(np.atleast_1d(first), second), dtype=float)
    level, short_lived = market.demand.level, market.game.bids == "short-lived"
    states = len(level.atoms[0]) if isinstance(level, Discrete) else 50
    if sizes.shape[1] > 1 and sizes.shape[1] * states > _CELLS and short_lived:
        return np.hstack(
            [stage_profits(market, half[0], half[1]) for half in np.array_split(sizes, 2, axis=1)]
        )
    known, weight = (listed or _known_demand(market, sizes)) if short_lived else (None, np.ones(1))

    # A firm that stops a hair short of a listed level lifts the price, so it must stop clearly short.
    clearance = CLEARANCE * market.scale.quantity * isinstance(level, Discrete)

    earned = SecondStage(market, sizes[..., None], known, clearance).profit
    fixed = np.array([[firm.units[0].investment_cost or 0.0] for firm in market.firms])
    return (earned * weight).sum(axis=-1) - fixed * sizes


def largest_capacity(market: Market) -> float:
    """Beyond it, a MW earns less than it costs even at the cap."""
    units = [firm.units[0] for firm in market.firms]
    share = min((unit.investment_cost or 0.0) / max(market.cap - unit.marginal_cost, TINY) for unit in units)
    by_demand = float(market.demand.level.exceeded(np.clip(share / 100, RARE, 1)))
    return max(by_demand, SLIVER * market.scale.quantity)


def own_profit(market: Market, firm: int, own: ArrayLike, rival: float) -> Array:
    return stage_profits(market, *((rival, own) if firm else (own, rival)))[firm]


def corners(market: Market, rival: float) -> Array:
    """Capacities around which profit can jump: the rival's, and where one firm or both just meet a listed level."""
    level = market.demand.level
    marks = np.append(
        rival, level.atoms[0] if isinstance(level, Discrete) and len(level.atoms[0]) <= 100 else []
    )
    gap = 1.01 * CLEARANCE * market.scale.quantity
    return np.maximum(np.add.outer(np.append(marks, marks - rival), [-gap, 0, gap]).ravel(), 0)
