"""Supply function equilibria (Klemperer and Meyer 1989; Holmberg 2009)."""

from collections.abc import Iterator, Sequence

from marketmodel.auction.strategies import Strategy
from marketmodel.auction.strategy_format import OFFER_KINDS
from marketmodel.equilibrium.formulation import Effort, Proposal
from marketmodel.equilibrium.rules import Profile, Rules
from marketmodel.market import InputError, Market
from marketmodel.market.record import Document

from ..shared.curves.offers import profile
from ..shared.game import GameInFolder
from . import affine, symmetric
from .rules import (
    Options,
    TwoSidedOffer,
    TwoSidedRules,
    both_sides,
    mirrored,
    read_either_side,
    two_sided_refusal,
)
from .sides import FEW, contract_refusal, has_one_unit_each, mixing_refusal, sides_of, solves_by_level
from .solving import mixed_curves, pure_curves, stiff_proposals

_MOST_STRATEGIC = 200  # unless they are equal


class SupplyFunction(GameInFolder):
    name = "supply-function"
    summary = "Strategic firms commit to offer curves before demand is known."
    methods = (
        "every-level",
        "regret-descent",
        "symmetric",
        "affine",
        "best-response",
        "common-price",
        "at-cost",
        "mixed-curves",
    )
    features = frozenset({"contracted", "down_capacity"})
    takes_start = True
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
        return (
            both_sides(profile(market), profile(mirrored(market))) if market.is_two_sided else profile(market)
        )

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
        if market.rule.pays_marginal_price:
            exact = ["symmetric"] if symmetric.applies(market, sides) else []
            if not exact and solves_by_level(market):
                exact = ["pyomo"]
            return [*exact, "every-level"]
        if symmetric.applies(market, sides):
            return ["symmetric", "regret-descent"]
        bertrand = ["common-price"] if len(sides) <= FEW else []
        return [*bertrand, *(["pyomo"] if has_one_unit_each(market, sides) else []), "regret-descent"]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        return next(self.proposals(market, method, effort))

    def extreme_keys(self, market: Market, upward: bool) -> Document:
        return super().extreme_keys(market, upward) if market.rule.pays_marginal_price else {}

    def extreme_proposals(self, market: Market, upward: bool) -> Iterator[Proposal]:
        if upward and market.rule.pays_marginal_price and not market.is_two_sided:
            yield from stiff_proposals(market)

    def proposals(self, market: Market, method: str, effort: Effort) -> Iterator[Proposal]:
        options = self.options(market)
        if market.rule.rewards_truth or not any(not side.price_taker for side in sides_of(market)):
            method = "best-response" if method == "mixed-curves" else method
        elif options.mixed is not None and options.mixed != (method == "mixed-curves"):
            raise InputError(f"method: {method!r} does not go with game.mixed; remove that key, or use auto")
        if method != "mixed-curves":
            return pure_curves(market, method, effort)
        if reason := mixing_refusal(market, options):
            raise InputError(f"method: {reason}; use auto")
        return mixed_curves(market, effort)
