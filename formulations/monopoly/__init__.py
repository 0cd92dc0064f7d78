"""A cartel of the strategic firms, beside any price takers (Federico and Rahman 2001, section 3)."""

from collections.abc import Mapping
from typing import Any

from formulations.curves.bidders import bidders
from formulations.curves.offers import profile
from formulations.monopoly.cartel import Sides, long_lived, short_lived
from marketmodel.auction.strategies import Player
from marketmodel.formulation import Effort, Figures, Formulation, Proposal
from marketmodel.market import Market
from marketmodel.market.keys import Key


class Monopoly(Formulation):
    name = "monopoly"
    summary = "The strategic firms bid as one cartel, beside any price takers."
    methods = ("direct",)

    def refusal(self, market: Market) -> str | None:
        if not any(firm.strategic and firm.capacity > 0 for firm in market.firms):
            return "no firm with capacity is strategic, so there is no cartel"
        members = sum(firm.strategic for firm in market.firms)
        if members > 1 and market.game.bids == "short-lived" and market.game.ties != "cheapest-first":
            return "with short-lived bids, a cartel of several firms needs ties = 'cheapest-first'"
        return None

    def players(self, market: Market) -> list[Player]:
        sides = Sides(market)
        return [Player(tuple(sides.cartel)), *(Player((firm,), price_taker=True) for firm in sides.fringe)]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        if market.game.pricing == "vickrey":
            return Proposal(profile(market))
        return short_lived(market) if market.game.bids == "short-lived" else long_lived(market, effort)

    def refuses_variable(self, market: Market, key: Key) -> str | None:
        from formulations.conditions import curves

        return curves.refusal(market, key)

    def embed(self, block: Any, market: Market, inputs: Mapping[Key, Any]) -> Figures:
        from formulations.conditions import curves

        return curves.embed(block, market, inputs, [Sides(market).cartel], None)

    def read_embedded(self, block: Any, market: Market) -> Proposal | None:
        from formulations.curves import first_order

        return Proposal(first_order.read(block, market, bidders(market, [Sides(market).cartel])))

    def build(self, block: Any, market: Market) -> None:
        from formulations.monopoly.block import build

        build(block, market)

    def read(self, block: Any, market: Market) -> Proposal:
        from formulations.monopoly.block import read

        return read(block, market)
