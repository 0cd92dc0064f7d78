"""Offers that pass through the points that a solver found."""

import numpy as np

from marketmodel.market import Array, Curve
from marketmodel.market.curve import interleave
from marketmodel.market.tolerances import CLEARANCE


def threaded(cost: Curve, quantity: Array, price: Array, slack: float) -> Curve:
    """The cost curve, bent wherever it misses a solved point, so that a wrong solution shows as regret."""
    quantity, price = np.maximum.accumulate(quantity), np.maximum.accumulate(price)
    low = cost.price_at(quantity - CLEARANCE * cost.capacity)
    high = cost.price_at(quantity + CLEARANCE * cost.capacity, "right")
    too_high = (price > high + slack) & (quantity < (1 - CLEARANCE) * cost.capacity)
    too_low = (price < low - slack) & (quantity > CLEARANCE * cost.capacity)
    quantity, price = quantity[too_high | too_low], price[too_high | too_low]
    at = np.unique(np.concatenate([cost.quantity, np.clip(quantity, 0, cost.capacity)]))
    bounds = np.concatenate([[-np.inf], price, [np.inf]])
    sides = []
    for side in ("left", "right"):
        before = np.searchsorted(quantity, at, side)
        sides.append(np.clip(cost.price_at(at, side), bounds[before], bounds[before + 1]))
    return Curve.through(np.repeat(at, 2), interleave(*sides))
