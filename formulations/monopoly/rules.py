"""The strategic firms are one player, which may submit any offer curve. Every other MW is a price taker."""

from marketmodel.auction.strategies import Player
from marketmodel.market import Market


class CartelAndFringe:
    """The cartel and the price takers, each with its joint cost."""

    def __init__(self, market: Market) -> None:
        self.cartel = [index for index, firm in enumerate(market.firms) if firm.strategic]
        self.fringe = [index for index, firm in enumerate(market.firms) if not firm.strategic]
        self.cost = market.joint_cost(self.cartel)
        self.fringe_cost = market.joint_cost(self.fringe).within(market.floor, market.cap)
        self.alone = self.fringe_cost.capacity == 0
        # Only then do the price takers' bids depend on the cartel's, so that both sides are solved together.
        self.both_shade = not self.alone and market.rule.pays_bids and market.game.bids == "long-lived"

    @property
    def players(self) -> list[Player]:
        return [Player(tuple(self.cartel)), *(Player((firm,), price_taker=True) for firm in self.fringe)]
