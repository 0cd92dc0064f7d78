"""The prices at which curves are solved: a first grid over their whole range, then one dense where the market clears.

Both are laid out on an axis that is even over the range of costs and logarithmic far from it, so that a cap of
3,000 takes few prices from a market that clears at 40.
"""

from collections.abc import Sequence

import numpy as np

from marketmodel.market import Array, Curve

from .oligopoly import Oligopoly

_BELOW_COST = 0.4  # the density of prices below all costs, where only net buyers bid, against that above
_CLEARING_SHARE = 2 / 3  # of the finer grid. The rest is spread evenly, since unused prices still deter
# Of the axis: how far the dense part reaches beyond the clearing prices. Much less would lose those prices as they
# move from the first grid's solution to the finer one's.
_REACH = 0.01
_CHANCES = (np.arange(100) + 0.5) / 100  # at which the distribution of demand is sampled
_AXIS_CELLS = 500


def _position(oligopoly: Oligopoly, price: Array) -> Array:
    position = np.arcsinh(2 * (price - oligopoly.lowest_cost) / oligopoly.price_scale)
    return np.where(position < 0, _BELOW_COST * position, position)


def _prices(oligopoly: Oligopoly, position: Array) -> Array:
    """The inverse of `_position`, for positions that span the range. Its ends come back without rounding."""
    stretched = np.sinh(np.where(position < 0, position / _BELOW_COST, position))
    price = oligopoly.lowest_cost + oligopoly.price_scale / 2 * stretched
    price[[0, -1]] = oligopoly.lowest, oligopoly.highest
    return price


def _even_positions(oligopoly: Oligopoly, count: int) -> Array:
    first, last = _position(oligopoly, np.array([oligopoly.lowest, oligopoly.highest]))
    return np.linspace(first, last, count)


def first_prices(oligopoly: Oligopoly, count: int) -> Array:
    return _prices(oligopoly, _even_positions(oligopoly, count))


def finer_prices(oligopoly: Oligopoly, offers: Sequence[Curve], count: int) -> Array:
    """Their density follows the square root of the clearing price's, so that rare prices keep some."""
    levels = oligopoly.market.demand.level.exceeded(_CHANCES)
    cleared = _position(oligopoly, oligopoly.clearing_prices(offers, levels))
    edges = _even_positions(oligopoly, _AXIS_CELLS + 1)
    distance = ((edges[1:] + edges[:-1])[:, None] / 2 - cleared) / (_REACH * np.ptp(edges))
    density = np.sqrt((1 / (1 + distance**2) ** 2).sum(axis=1))
    share = _CLEARING_SHARE * density / density.sum() + (1 - _CLEARING_SHARE) / _AXIS_CELLS
    return _prices(oligopoly, np.interp(np.linspace(0, 1, count), np.append(0, np.cumsum(share)), edges))
