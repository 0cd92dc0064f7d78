"""A market as it was understood."""

import math

import numpy as np

from marketmodel.market import Market
from marketmodel.market.private_costs import cost_at
from marketmodel.market.record import Document
from marketmodel.studies.registry import able_games


def describe(market: Market) -> Document:
    """What `check` shows."""
    ranges = [cost_at(own, [0, 1]) for own in market.cost_distributions] or (
        [np.array([firm.units[0].marginal_cost]) for firm in market.firms]
        if "investment_cost" in market.features
        else [cost.price for cost in market.costs]
    )
    return {
        "name": market.name,
        "game": market.game.model_dump(mode="json", exclude_none=True),
        "price_cap": market.price_cap,
        "price_floor": market.price_floor,
        "demand": {
            "level": market.demand.level.describe(),
            "slope": market.demand.slope,
            "reference_price": market.demand.reference_price,
        },
        "firms": [
            {
                "name": firm.name,
                "strategic": firm.strategic,
                "units": len(firm.units),
                "capacity": None if math.isnan(firm.capacity) else firm.capacity,
                "lowest_cost": float(costs[0]),
                "highest_cost": float(costs[-1]),
            }
            for firm, costs in zip(market.firms, ranges, strict=True)
        ],
        "technologies": [
            {
                "name": t.name,
                "marginal_cost": t.marginal_cost,
                "investment_cost": t.hourly_cost,
                "max_capacity": t.max_capacity,
            }
            for t in market.technologies
        ],
        "frontier": market.frontier and market.frontier.model_dump(),
        "private_costs": (own := market.private_costs)
        and {"cost": own.cost.describe(), "affiliation": own.affiliation},
        "nodes": [node.model_dump() for node in market.nodes],
        "lines": [line.model_dump(by_alias=True) for line in market.lines],
        "models": able_games(market),
        "notes": list(market.notes),
    }
