"""What the firms earn at any capacities, if the auction's equilibrium follows.

A firm sets its own price on a MW as the low bidder and on b MW as the high one, and loses S MW by being high. Its
rival's distribution function keeps it indifferent, (p - c) S F' = a (1 - F) + b F, from a lowest bid that both share.
"""

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.market import Array, Discrete, Market
from marketmodel.market.tolerances import CLEARANCE, EPSILON, RARE, SLIVER, SOLVER_NOISE, TIE_BREAK, TINY

_CELLS = 1_000_000


def _sales(low: Array, high: Array, a: Array, b: Array, high_bidder: int) -> Array:
    """Each firm's equilibrium profit, in MW at the cap. The first axis of each argument is the firm."""
    tiny = TIE_BREAK * low.max(axis=0) + TINY
    lost, sets_low, sets_high = np.maximum(low[0] - high[0], tiny), a > tiny, b > tiny
    a, b = np.maximum(a, tiny), np.maximum(b, tiny)
    b = np.where(np.abs(b - a) < SOLVER_NOISE * a, a * (1 + SOLVER_NOISE), b)
    starts = np.where(sets_low & sets_high, lost * np.log(a / b) / (b - a), -np.inf)  # of log markup
    start = starts.max(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        undercut = np.clip(np.nan_to_num(a / (b - a) * np.expm1(-start * (b - a) / lost), nan=1.0), 0, 1)
    undercut = np.where(sets_low, undercut, 0.0)
    # Neither sets the price from below: either may bid the cap, if it then sells anything.
    chosen = np.where(sets_high[high_bidder] | ~sets_high[1 - high_bidder], high_bidder, 1 - high_bidder)
    undercut = np.where(sets_low.any(axis=0), undercut, [chosen == 0, chosen == 1])
    return np.where(sets_high.any(axis=0), low + (high - low) * undercut, high)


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


def high_bidder_of(market: Market) -> int:
    """Who bids the cap where uniform pricing leaves that open."""
    return int(market.game.options.get("high_bidder") != "first")


def stage_profits(
    market: Market, first: ArrayLike, second: ArrayLike, listed: tuple[Array, Array] | None = None
) -> Array:
    """Both firms' profits, net of investment, for rows of capacities.

    Short-lived bids are averaged over any `listed` levels and weights, in place of the whole distribution.
    """
    high_bidder = high_bidder_of(market)
    sizes = np.array(np.broadcast_arrays(np.atleast_1d(first), second), dtype=float)
    level, short_lived = market.demand.level, market.game.bids == "short-lived"
    states = len(level.atoms[0]) if isinstance(level, Discrete) else 50
    if sizes.shape[1] > 1 and sizes.shape[1] * states > _CELLS and short_lived:
        return np.hstack(
            [stage_profits(market, half[0], half[1]) for half in np.array_split(sizes, 2, axis=1)]
        )
    own = sizes[..., None]
    known, weight = (listed or _known_demand(market, sizes)) if short_lived else (None, np.ones(1))

    # A firm that stops a hair short of a listed level lifts the price, so it must stop clearly short.
    clearance = CLEARANCE * market.scale.quantity * isinstance(level, Discrete)

    def served(size: Array) -> Array:
        return level.capped_mean(size) if known is None else np.minimum(known, size)

    def above(size: Array) -> Array:
        edge = size + clearance
        return level.survival(edge) if known is None else known > edge

    total = own.sum(axis=0)
    low, high = served(own) - served(0 * own), served(total) - served(own[::-1])
    if market.rule.rewards_truth:
        sales = high
    elif market.rule.pays_marginal_price:
        sales = _sales(low, high, low - own * above(own), high - own * above(total), high_bidder)
    else:
        sales = _sales(low, high, low, high, high_bidder)
    units = [firm.units[0] for firm in market.firms]
    fixed = np.array([[unit.investment_cost or 0.0] for unit in units])
    return (market.cap - units[0].marginal_cost) * (sales * weight).sum(axis=-1) - fixed * sizes


def largest_capacity(market: Market) -> float:
    """Beyond it, a MW earns less than it costs even at the cap."""
    unit = min((firm.units[0] for firm in market.firms), key=lambda unit: unit.investment_cost or 0.0)
    share = (unit.investment_cost or 0.0) / max(market.cap - unit.marginal_cost, TINY)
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
