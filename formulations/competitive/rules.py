"""Every MW is a player, too small to move the price, and may bid any price. The rules of offer curves judge it."""

from marketmodel.auction.strategies import Player
from marketmodel.market import Market


def price_takers(market: Market) -> list[Player]:
    return [Player((firm,), price_taker=True) for firm in range(len(market.firms))]
