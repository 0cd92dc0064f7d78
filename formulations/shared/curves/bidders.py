"""The sides of a game in offer curves."""

from collections.abc import Sequence
from dataclasses import dataclass

from marketmodel.auction.strategies import Player
from marketmodel.market import Array, Curve, Market

UNDERCUTTING = (
    "Under pay-as-bid, MW that are sure to run all bid one price, which a strategic firm can undercut. "
    "Where that pays, no equilibrium in pure offer curves may exist."
)


@dataclass(frozen=True, eq=False)
class Bidder:
    """Firms that submit one curve: a strategic firm, a cartel, or all price takers together."""

    firms: tuple[int, ...]
    cost: Curve  # of the MW that the cap does not rule out, or that are contracted
    price_taker: bool = False
    contracted: float = 0.0
    lots: Array | None = None  # their edges, where the game allows only one price for each


def bidders(market: Market, strategic: Sequence[Sequence[int]]) -> list[Bidder]:
    """The given groups, then the price takers. Those with nothing to offer are left out."""
    takers = [index for index, firm in enumerate(market.firms) if not firm.strategic]
    found = []
    for firms in [*strategic, takers]:
        cost = market.joint_cost(firms)
        contracted = 0.0 if firms is takers else sum(market.firms[firm].contracted for firm in firms)
        # A net buyer may run MW that cost more than the cap, to lower the price.
        cost = cost.first(max(float(cost.offered(market.cap)), contracted))
        if cost.capacity > 0:
            found.append(Bidder(tuple(firms), cost, firms is takers, contracted))
    return found


def players_of(market: Market, sides: Sequence[Bidder]) -> list[Player]:
    """Who deviates together, for the auction's check."""
    groups = [side.firms for side in sides if not side.price_taker]
    grouped = {firm for firms in groups for firm in firms}
    alone = [Player((firm,), price_taker=True) for firm in range(len(market.firms)) if firm not in grouped]
    return [*map(Player, groups), *alone]


def shades_bids(market: Market) -> bool:
    """Whether price takers bid above their cost before demand is known."""
    return market.rule.pays_bids and market.game.bids == "long-lived"
