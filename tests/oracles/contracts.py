"""A brute-force best reply for a firm with forward contracts. It shares no code with the product.

An offer is a staircase: the `tops` of its steps in MW, and their `bids`. Rivals' steps are (bid, MW), and never tie
with the firm's. A scenario is (chance, demand level, rivals' steps), so both demand and rivals may be random.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

STEPS, NUDGE = 3, 1e-6


@dataclass
class Seller:
    units: list  # (MW, cost), cheapest first
    contracted: float
    scenarios: list
    slope: float
    floor: float
    cap: float
    pricing: str

    def cost(self, sold):
        sizes, costs = np.transpose(self.units)
        return np.interp(sold, np.append(0, sizes.cumsum()), np.append(0, (sizes * costs).cumsum()))

    def payoff(self, tops, bids):
        """Of many offers at once, one a row."""
        total, sizes = 0.0, np.diff(tops, axis=1, prepend=0.0)
        for chance, level, rivals in self.scenarios:
            theirs = np.tile(np.reshape(rivals, (-1, 2)).T[:, None], (1, len(tops), 1))
            bid, size = np.hstack([bids, theirs[0]]), np.hstack([sizes, theirs[1]])
            order = np.argsort(bid, axis=1, kind="stable")
            bid, size = np.take_along_axis(bid, order, 1), np.take_along_axis(size, order, 1)
            taken = np.clip(level - self.slope * bid - (size.cumsum(axis=1) - size), 0, size)
            last_bid, bought = np.where(taken > 1e-9, bid, -np.inf).max(axis=1), taken.sum(axis=1)
            if self.slope:
                price = np.clip((level - bought) / self.slope, self.floor, self.cap)
            elif level > 0:
                price = np.where(bought < level - 1e-9, self.cap, last_bid)
            else:
                continue  # nothing trades, whatever anyone bids
            mine = taken * (order < tops.shape[1])
            paid = price * mine.sum(axis=1) if self.pricing == "uniform" else (mine * bid).sum(axis=1)
            total += chance * (paid - self.cost(mine.sum(axis=1)) - self.contracted * price)
        return total + np.zeros(len(tops))

    def choices(self, lowest, highest):
        """Even grids, and both sides of each price and quantity at which a payoff can jump."""
        capacity = sum(size for size, _ in self.units)
        prices, quantities = [*np.linspace(lowest, highest, 16)], [*np.linspace(0, capacity, 11)]
        quantities += [*np.cumsum([size for size, _ in self.units])]
        for _, level, rivals in self.scenarios[:: len(self.scenarios) // 12 + 1]:
            ahead = 0.0
            for bid, size in [*sorted(rivals), (highest, 0.0)]:
                prices += [bid]
                quantities += [level - self.slope * bid - ahead, level - self.slope * bid - ahead - size]
                ahead += size
        prices = np.add.outer(prices, [-NUDGE, NUDGE]).ravel()
        quantities = np.add.outer(quantities, [-NUDGE, 0]).ravel()
        return (
            np.unique(quantities.clip(0, capacity)),
            np.unique(prices.clip(lowest + NUDGE, highest - NUDGE)),
        )

    def best_payoff(self, lowest, highest):
        """The best of many random staircases, improved by trying every place for each step in turn."""
        rng, (quantities, prices) = np.random.default_rng(0), self.choices(lowest, highest)
        tops, bids = (np.sort(rng.choice(axis, (1_000, STEPS)), axis=1) for axis in (quantities, prices))
        places = np.array(list(product(quantities, prices)))
        for step in [*range(STEPS), 0]:
            best = self.payoff(tops, bids).argmax()
            tops, bids = (np.tile(axis[best], (len(places) + 1, 1)) for axis in (tops, bids))
            tops[1:, step], bids[1:, step] = places.T
            tops, bids = np.sort(tops, axis=1), np.sort(bids, axis=1)
        return float(self.payoff(tops, bids).max())
