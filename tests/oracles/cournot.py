"""Quantities against stepped price takers, with the price found by bisection in each demand state."""

import numpy as np


def price(total, takers, level, slope, floor, cap):
    """The lowest at which the price takers' (MW, cost) blocks and the `total` meet demand."""
    low, high = np.full(np.shape(total), float(floor)), np.full(np.shape(total), float(cap))
    for _ in range(50):
        middle = (low + high) / 2
        enough = (
            total + sum(size * (cost <= middle) for size, cost in takers) >= level - slope * middle - 1e-9
        )
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def payoff(own, rivals, blocks, contracted, takers, states, *demand):
    mean = sum(chance * price(own + rivals, takers, level, *demand) for level, chance in states)
    spent, left = 0, own
    for size, cost in sorted(blocks, key=lambda block: block[1]):
        spent, left = spent + cost * np.clip(left, 0, size), left - size
    return mean * (own - contracted) - spent
