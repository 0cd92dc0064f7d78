"""Perfect competition (Federico and Rahman 2001, section 2; Willems and Yu 2022, propositions 1 and 2)."""

from typing import Any

from formulations.competitive.bids import merit_order_offer, strategies
from marketmodel.auction.strategies import Player
from marketmodel.formulation import Effort, Formulation, Proposal
from marketmodel.market import Market


class Competitive(Formulation):
    name = "competitive"
    summary = "Every MW is a price taker, whoever owns it."
    methods = ("merit-order",)
    features = frozenset({"contracted"})  # which moves no price taker's bid, as a note says

    def players(self, market: Market) -> list[Player]:
        return [Player((firm,), price_taker=True) for firm in range(len(market.firms))]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        return Proposal(strategies(market, merit_order_offer(market)))

    def build(self, block: Any, market: Market) -> None:
        from formulations.competitive.block import build

        build(block, market)

    def read(self, block: Any, market: Market) -> Proposal:
        from formulations.competitive.block import read

        return Proposal(strategies(market, read(block, market)))
