"""A market as it was understood."""

import math

import numpy as np

from marketmodel.market import Array, Firm, Hours, Market
from marketmodel.market.hourly import by_hour
from marketmodel.market.playing import played
from marketmodel.market.private_costs import cost_at
from marketmodel.market.record import Document
from marketmodel.report.assumptions import contracts
from marketmodel.studies.registry import able_games, find_game, objection


def _cost_range(firm: Firm) -> Array:
    """Over all hours."""
    low = min(np.min(by_hour(unit.marginal_cost)) for unit in firm.units)
    return np.array(
        [low, max(np.max(by_hour(u.marginal_cost)) + u.cost_slope * u.capacity for u in firm.units)]
    )


def describe(market: Market) -> Document:
    """What `check` shows."""
    auction, count, hours = played(market), market.hour_count, market.hours or Hours()
    game = find_game(market.game.model)
    players = [] if objection(game, market) else game.players(auction)
    takers = {firm for player in players if player.price_taker for firm in player.firms}
    ranges = [cost_at(own, [0, 1]) for own in market.cost_distributions] or (
        [np.array([firm.units[0].marginal_cost]) for firm in market.firms]
        if "investment_cost" in market.features
        else [
            _cost_range(firm) if count else cost.price
            for firm, cost in zip(market.firms, auction.costs, strict=False)
        ]
    )
    return {
        "name": market.name,
        "game": market.game.model_dump(mode="json", exclude_none=True),
        "price_cap": market.price_cap,
        "price_floor": market.price_floor,
        "demand": {
            "level": market.demand.level.describe(),
            "slope": market.demand.slope,
            "reference_price": float(market.demand.reference_price),
            "error": market.demand.error and market.demand.error.describe(),
            "bids": [bid.model_dump() for bid in market.demand.bids],
        },
        "currency": market.currency,
        "about": market.about.model_dump(),
        "contracts": contracts(market.firms),
        "hours": {
            "count": count,
            "span": hours.time and [hours.time[0], hours.time[-1]],
            "sample": hours.sample,
            "tables": [table.model_dump(mode="json") for table in hours.tables],
        }
        if count
        else None,
        "firms": [
            {
                "name": firm.name,
                "strategic": firm.strategic and index not in takers,
                "units": len(firm.units),
                "capacity": None if math.isnan(firm.capacity) else firm.capacity,
                "lowest_cost": float(costs[0]),
                "highest_cost": float(costs[-1]),
            }
            for index, (firm, costs) in enumerate(zip(market.firms, ranges, strict=True))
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
        "dc_lines": [line.model_dump(by_alias=True) for line in market.dc_lines],
        "models": able_games(market),
        "notes": list(market.notes),
    }
