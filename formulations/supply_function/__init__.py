"""Supply function equilibria (Klemperer and Meyer 1989; Holmberg 2009)."""

from collections.abc import Iterator, Sequence

from marketmodel.auction.strategies import Strategy
from marketmodel.auction.strategy_format import OFFER_KINDS
from marketmodel.equilibrium.formulation import Effort, Proposal
from marketmodel.equilibrium.rules import Profile, Rules
from marketmodel.market import InputError, Market

from ..shared.curves.offers import profile
from ..shared.game import GameInFolder
from . import affine, symmetric
from .rules import Options, TwoSidedOffer, TwoSidedRules, read_either_side, two_sided_refusal
from .sides import contract_refusal, mixing_refusal, sides_of
from .solving import mixed_curves, on_each_side, solve_side

_MOST_STRATEGIC = 200  # unless they are equal
_FEW = 10  # bidders or units, for which the slower exact methods are tried


class SupplyFunction(GameInFolder):
    name = "supply-function"
    summary = "Strategic firms commit to offer curves before demand is known."
    methods = (
        "regret-descent",
        "symmetric",
        "affine",
        "best-response",
        "common-price",
        "at-cost",
        "mixed-curves",
    )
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
        if self.options(market).mixed:
            reason = reason or mixing_refusal(market, self.options(market))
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
        options, pure = self.options(market), self._pure_methods(market)
        if options.mixed is False or pure == ["at-cost"] or mixing_refusal(market, options):
            return pure
        if options.mixed:
            return ["mixed-curves"]
        # Under pay-as-bid, the descent only comes near pure curves that are no equilibrium.
        descends = market.rule.pays_bids and ("regret-descent" in pure or sides_of(market)[-1].price_taker)
        kept = [name for name in pure if not (descends and name in ("regret-descent", "best-response"))]
        return [*kept, "mixed-curves"]

    def _pure_methods(self, market: Market) -> list[str]:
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
        smooth = len(sides) <= _FEW and all(
            len(market.firms[firm].units) == 1 for side in sides for firm in side.firms
        )
        # The conditions select as an attached block does, while the descent ends at any equilibrium.
        selects = market.rule.pays_marginal_price and sum(len(firm.units) for firm in market.firms) <= _FEW
        bertrand = market.rule.pays_bids and len(sides) <= _FEW
        conditions = smooth or (selects and not self.refuses_variable(market, ("price_cap",)))
        return (["common-price"] if bertrand else []) + (["pyomo"] if conditions else []) + ["regret-descent"]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        selection = self.options(market).selection
        return on_each_side(market, lambda side, _: solve_side(side, method, selection, effort), method)

    def proposals(self, market: Market, method: str, effort: Effort) -> Iterator[Proposal]:
        options = self.options(market)
        if market.rule.rewards_truth or not any(not side.price_taker for side in sides_of(market)):
            method = "best-response" if method == "mixed-curves" else method
        elif options.mixed is not None and options.mixed != (method == "mixed-curves"):
            raise InputError(f"method: {method!r} does not go with game.mixed; remove that key, or use auto")
        if method != "mixed-curves":
            return super().proposals(market, method, effort)
        if reason := mixing_refusal(market, options):
            raise InputError(f"method: {reason}; use auto")
        return mixed_curves(market, effort)
