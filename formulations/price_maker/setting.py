"""What kind of problem a market sets its price makers."""

from typing import TYPE_CHECKING

from marketmodel.market import Discrete, Market

if TYPE_CHECKING:
    from marketmodel.auction.network.sites import Sites


def sites_of(market: Market) -> "Sites":
    from marketmodel.auction.network.sites import Sites

    return Sites(market)


def leaders(market: Market) -> list[int]:
    return [index for index, firm in enumerate(market.firms) if firm.strategic and firm.capacity > 0]


def has_few_levels(market: Market, most: int) -> bool:
    return isinstance(market.demand.level, Discrete) and len(market.demand.level.atoms[0]) <= most


def is_known(market: Market) -> bool:
    return has_few_levels(market, 1)


def commits(market: Market) -> bool:
    """Whether one offer must serve several states."""
    return market.game.bids == "long-lived" and not is_known(market)
