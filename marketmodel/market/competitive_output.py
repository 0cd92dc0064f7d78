"""What each firm would sell at competitive prices, which is what `contracted_share` is a share of.

With every MW offered at cost, the merit order is a path in quantity and price, and each of its points clears one
demand level L. Between two neighbouring points, a firm's output q rises in step with L. So its expected output is

    sum over segments of  (rise in q) * (rise in E min(level, L)) / (rise in L),

where the fraction is the share of the segment that demand takes on average. Equal costs share pro rata.
"""

import numpy as np

from marketmodel.market.curve import Array, interleave
from marketmodel.market.market import Market


def competitive_output(auction: Market) -> Array:
    """Expected MW by firm, in one auction at one node."""
    limits = [limit for limit in (auction.price_floor, auction.price_cap) if limit is not None]
    prices = np.unique(np.concatenate([limits, *(cost.price for cost in auction.costs)]))
    prices = prices[prices <= auction.cap]
    # By firm and point of the path. Each price has two points: before and after the MW that cost just that.
    output = np.array(
        [interleave(cost.offered(prices, "left"), cost.offered(prices)) for cost in auction.costs]
    )
    level = auction.demand.level_for(output.sum(axis=0), np.repeat(prices, 2).clip(auction.floor))
    rise = np.diff(level)
    taken = np.diff(auction.demand.level.capped_mean(level)) / np.where(rise > 0, rise, 1.0)
    return np.diff(output, axis=1) @ taken.clip(0, 1)
