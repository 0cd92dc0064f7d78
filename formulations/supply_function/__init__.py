"""Supply function equilibria (Klemperer and Meyer 1989; Holmberg 2009)."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from marketmodel.auction.strategies import Strategy
from marketmodel.auction.strategy_format import OFFER_KINDS
from marketmodel.equilibrium.formulation import Effort, Figures, Proposal
from marketmodel.equilibrium.rules import Profile, Rules
from marketmodel.market import Market
from marketmodel.market.keys import Key

from ..shared.curves.offers import profile
from ..shared.game import GameInFolder
from . import affine, symmetric
from .rules import Options, TwoSidedOffer, TwoSidedRules, read_either_side, two_sided_refusal
from .sides import contract_refusal, sides_of
from .solving import on_each_side, solve_side

if TYPE_CHECKING:
    from pyomo.environ import Block

    from marketmodel.solvers.expressions import Term


_MOST_STRATEGIC = 200  # unless they are equal


class SupplyFunction(GameInFolder):
    name = "supply-function"
    summary = "Strategic firms commit to offer curves before demand is known."
    methods = ("regret-descent", "symmetric", "affine", "best-response", "common-price", "at-cost")
    features = frozenset({"contracted", "down_capacity"})
    Options = Options
    strategy_kinds = OFFER_KINDS | {"offer-curve": read_either_side}

    def refusal(self, market: Market) -> str | None:
        if market.game.bids == "short-lived":
            return "its curves are made before demand is known, and game.bids is short-lived"
        strategic = [side for side in sides_of(market) if not side.price_taker]
        if len(strategic) > _MOST_STRATEGIC and not symmetric.applies(market, strategic):
            return f"it takes {_MOST_STRATEGIC} unequal strategic firms at most; name the large ones in fleet.owners"
        reason = two_sided_refusal(market) or contract_refusal(market, strategic)
        if self.options(market).selection == "affine" and market.rule.pays_marginal_price:
            reason = reason or affine.refusal(market, sides_of(market))
        return reason

    def rules(self, market: Market, profile: Profile) -> Rules:
        if market.is_two_sided or any(isinstance(own, TwoSidedOffer) for own in profile.strategies):
            return TwoSidedRules(market, profile.strategies)
        return super().rules(market, profile)

    def at_cost(self, market: Market) -> Sequence[Strategy]:
        return on_each_side(market, lambda side, _: Proposal(profile(side))).strategies

    def default_methods(self, market: Market) -> Sequence[str]:
        sides = sides_of(market)
        strategic = [side for side in sides if not side.price_taker]
        if market.rule.rewards_truth or (market.rule.pays_marginal_price and not strategic):
            return ["at-cost"]
        if self.options(market).selection == "affine" and market.rule.pays_marginal_price:
            return ["affine"]
        if len(strategic) <= 1 and not any(side.contracted for side in sides):
            return ["best-response"]
        if symmetric.applies(market, sides):
            return ["symmetric", "regret-descent"]
        smooth = len(sides) <= 10 and all(
            len(market.firms[firm].units) == 1 for side in sides for firm in side.firms
        )
        bertrand = market.rule.pays_bids and len(sides) <= 10
        return ["common-price"] * bertrand + ["pyomo"] * smooth + ["regret-descent"]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        selection = self.options(market).selection
        return on_each_side(market, lambda side, _: solve_side(side, method, selection, effort), method)

    def refuses_variable(self, market: Market, key: Key) -> str | None:
        from ..shared.conditions import curves

        if self.options(market).selection == "most-competitive" or not any(
            firm.strategic for firm in market.firms
        ):
            return "its conditions need a strategic firm, and select the least competitive or the affine equilibrium"
        return curves.refusal(market, key)

    def embed(self, block: "Block", market: Market, inputs: Mapping[Key, "Term"]) -> Figures:
        from ..shared.conditions import curves

        groups = [side.firms for side in sides_of(market) if not side.price_taker]
        return curves.embed(block, market, inputs, groups, self.options(market).selection)

    def read_embedded(self, block: "Block", market: Market) -> Proposal | None:
        return self.read(block, market)
