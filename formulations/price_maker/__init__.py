"""Strategic firms choose their offers against price takers, on a network or at one node."""

from collections.abc import Sequence
from typing import Any

from formulations.competitive import Competitive
from formulations.price_maker.setting import commits, is_known, leaders, sites_of
from marketmodel.formulation import Effort, Formulation, Proposal
from marketmodel.market import InputError, Market
from marketmodel.market.market import NETWORK_FEATURES

_MOST_FIRMS = 20


class PriceMaker(Formulation):
    name = "price-maker"
    summary = "A firm picks its best offers against price takers on a network; several reply in turn."
    methods = ("best-response",)
    features = NETWORK_FEATURES
    settles_any_rule = True
    solver = "highs"

    def refusal(self, market: Market) -> str | None:
        if not 0 < (count := len(leaders(market))) <= _MOST_FIRMS:
            return f"it takes 1 to {_MOST_FIRMS} strategic firms with capacity, not {count}"
        if market.game.pricing == "pay-as-bid" and commits(market) and not sites_of(market).is_copper_plate:
            return 'on a network, pay-as-bid needs a known demand level or game.bids = "short-lived"'
        return None

    def default_methods(self, market: Market) -> Sequence[str]:
        alone = len(leaders(market)) == 1 and is_known(market) and market.game.pricing != "vickrey"
        return ["pyomo" if alone else "best-response"]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        from formulations.price_maker import solving

        if market.game.pricing == "vickrey":
            return Proposal(self.at_cost(market))
        return (solving.long_lived if market.game.bids == "long-lived" else solving.short_lived)(
            market, effort
        )

    def build(self, block: Any, market: Market) -> None:
        from formulations.price_maker import solving

        if market.game.pricing == "vickrey":
            Competitive().build(block, market)
        elif len(leaders(market)) > 1 or (market.game.pricing == "pay-as-bid" and commits(market)):
            raise InputError(
                "method: the Pyomo model of this game has one strategic firm, "
                "which under pay-as-bid knows demand; use auto"
            )
        else:
            solving.build(block, market)

    def read(self, block: Any, market: Market) -> Proposal:
        from formulations.price_maker import solving

        return (
            Competitive().read(block, market)
            if market.game.pricing == "vickrey"
            else solving.read(block, market)
        )
