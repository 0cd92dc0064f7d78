"""Perfect competition (Federico and Rahman 2001, section 2; Willems and Yu 2022, propositions 1 and 2)."""

from collections.abc import Mapping
from typing import Any

from formulations.competitive.bids import merit_order_offer, strategies
from marketmodel.auction.strategies import Player
from marketmodel.formulation import Effort, Figures, Formulation, Proposal
from marketmodel.market import Market
from marketmodel.market.keys import Key
from marketmodel.market.market import NETWORK_FEATURES


class Competitive(Formulation):
    name = "competitive"
    summary = "Every MW is a price taker, whoever owns it."
    methods = ("merit-order",)
    features = NETWORK_FEATURES | {"contracted"}  # contracts move no price taker's bid, as a note says
    settles_any_rule = True

    def refusal(self, market: Market) -> str | None:
        if market.on_network and market.game.pricing == "pay-as-bid":
            return (
                "on a network its pay-as-bid equilibrium is not solved, though `clear` settles offers at cost"
            )
        return None

    def players(self, market: Market) -> list[Player]:
        return [Player((firm,), price_taker=True) for firm in range(len(market.firms))]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        return Proposal(
            self.at_cost(market) if market.on_network else strategies(market, merit_order_offer(market))
        )

    def refuses_variable(self, market: Market, key: Key) -> str | None:
        from formulations.conditions import price_taking

        return price_taking.refusal(market, key)

    def embed(self, block: Any, market: Market, inputs: Mapping[Key, Any]) -> Figures:
        from formulations.conditions import price_taking

        return price_taking.embed(block, market, inputs)

    def build(self, block: Any, market: Market) -> None:
        from formulations.competitive import block as one_node
        from formulations.competitive import network

        (network if market.on_network else one_node).build(block, market)

    def read(self, block: Any, market: Market) -> Proposal:
        from formulations.competitive import block as one_node
        from formulations.competitive import network

        return Proposal(
            network.read(block, market)
            if market.on_network
            else strategies(market, one_node.read(block, market))
        )
