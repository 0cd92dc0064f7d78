"""Capacity withholding under a limit on markups (Anwar 1999, section 3)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.step_bid import solving
from formulations.step_bid.stage import Stage, step_players
from formulations.withholding.quantities import Roles
from marketmodel.auction.step_bids import Lots, StepBids, StepRules
from marketmodel.auction.strategies import Player, Strategy
from marketmodel.auction.verdict import judge
from marketmodel.formulation import Effort, Formulation, Proposal
from marketmodel.market import Array, Market
from marketmodel.market.record import Positive, Record


class Options(Record):
    max_markup: Positive


class Withholding(Formulation):
    name = "withholding"
    summary = "Two firms choose how much base plant to offer, under a limit on markups."
    methods = ("direct",)
    Options = Options

    def _rules(self, market: Market) -> StepRules:
        return StepRules(max_markup=self.options(market).max_markup)

    def refusal(self, market: Market) -> str | None:
        firms, markup = market.firms, self.options(market).max_markup
        if len(firms) != 2 or not all(firm.strategic and firm.units[0].capacity > 0 for firm in firms):
            return "it needs two strategic firms, each with base plant as its first unit, and no others"
        base = firms[0].units[0].marginal_cost
        peak = [[u for u in firm.units[1:] if u.capacity] for firm in firms]
        reasons = {
            "its demand is inelastic": market.demand.slope > 0,
            "its bids are long-lived": market.game.bids != "long-lived",
            "its costs are flat": any(unit.cost_slope for firm in firms for unit in firm.units),
            "both firms' base plant must cost the same": firms[1].units[0].marginal_cost != base,
            "only one firm may own peak plant": all(peak),
            "peak plant must cost more than base plant plus max_markup, and no more than the cap": any(
                not base + markup < unit.marginal_cost <= market.cap for units in peak for unit in units
            ),
            "its base plant must cost no less than the floor": base < market.floor,
        }
        return next((reason for reason, applies in reasons.items() if applies), None)

    def players(self, market: Market) -> list[Player]:
        return step_players(market, self._rules(market))

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        if market.game.pricing == "vickrey":
            return Proposal(market.truthful_offers())
        if market.game.pricing == "pay-as-bid":
            base = solving.long_lived(self._base_game(market), StepRules(), "direct", None, effort)
            return self._with_peak(market, base.strategies)
        roles = Roles(market, self._rules(market))
        return self._uniform(roles, roles.settle())

    def build(self, block: Any, market: Market) -> None:
        from formulations.competitive import block as competitive
        from formulations.step_bid import block as step_bid
        from formulations.withholding.block import build

        if market.game.pricing == "vickrey":
            competitive.build(block, market)
        elif market.game.pricing == "pay-as-bid":
            step_bid.build(block, Stage.of(self._base_game(market), StepRules()), None)
        else:
            build(block, Roles(market, self._rules(market)))

    def read(self, block: Any, market: Market) -> Proposal:
        from formulations.competitive import block as competitive
        from formulations.step_bid import block as step_bid
        from formulations.withholding.block import read

        if market.game.pricing == "vickrey":
            return Proposal(competitive.offers(block, market))
        if market.game.pricing == "pay-as-bid":
            stage = Stage.of(self._base_game(market), StepRules())
            return self._with_peak(market, stage.profile(step_bid.read(block, stage)))
        roles = Roles(market, self._rules(market))
        return self._uniform(roles, read(block, roles))

    def _base_game(self, market: Market) -> Market:
        """Under pay-as-bid nothing is withheld, and base plant plays step-bid with its limit as the cap."""
        firms = [firm.replace(units=firm.units[:1]) for firm in market.firms]
        return market.replace(
            firms=firms, price_cap=float(Lots.of(market, 0, self._rules(market)).ceiling[0])
        )

    def _with_peak(self, market: Market, base: Sequence[Strategy]) -> Proposal:
        strategies: list[Strategy] = []
        for firm, own in enumerate(base):
            assert isinstance(own, StepBids)
            lots = Lots.of(market, firm, self._rules(market))
            if len(lots) > 1:
                peak = StepBids.pure(lots.ceiling[1:])
                rows = [
                    [own.cdf, np.ones((1, len(peak.price)))],
                    [np.zeros((len(peak.cdf), len(own.price))), peak.cdf],
                ]
                own = StepBids(np.concatenate([own.price, peak.price]), np.block(rows), lots.edges[1:])
            strategies.append(own)
        return Proposal(strategies)

    def _holds(self, market: Market, strategies: Sequence[Strategy]) -> bool:
        return judge(market, strategies, self.players(market)).regret <= market.game.tolerance

    def _uniform(self, roles: Roles, base: Array) -> Proposal:
        """The withholding equilibrium; else the same with roles swapped; else the competitive one."""
        market, level = roles.market, roles.market.demand.level
        competitive = not level.survival(roles.capacity.min()) and roles.strategies(
            roles.capacity, all_at_cost=True
        )
        proposal = _withholding(roles, base)
        if self._holds(market, proposal.strategies):
            also = (
                ["Offering everything at cost is an equilibrium too (Anwar's proposition 11)."]
                if competitive
                else []
            )
            return replace(proposal, notes=[*proposal.notes, *also])
        swapped = Roles(market, roles.rules, low=1)
        other = _withholding(swapped, swapped.settle())
        if self._holds(market, other.strategies):
            return replace(
                other, notes=["There is an equilibrium only with the second firm bidding low.", *other.notes]
            )
        if level.survival(base[0]) >= 1:
            return proposal
        reason = (
            f"No pure equilibrium withholds capacity (Anwar 1999, below the range of proposition 13): the low bidder "
            f"would offer {base[0]:,.4g} MW, more than demand can be, so it would set the price and bid higher."
        )
        if competitive:
            return Proposal(competitive, [reason, "Shown is the equilibrium at cost of his proposition 11."])
        return replace(proposal, ruled_out=reason)


def _withholding(roles: Roles, base: Array) -> Proposal:
    total = float(base.sum())
    ends = roles.continuum(total)
    if ends is None:
        return Proposal(roles.strategies(base))
    first, second = (firm.name for firm in roles.market.firms)
    rows = [
        {"name": first, "low": ends[0], "high": ends[1]},
        {"name": second, "low": total - ends[1], "high": total - ends[0]},
    ]
    note = (
        f"There is a continuum of equilibria (Anwar's proposition 12): the firms offer {total:,.6g} MW of base plant "
        f"together, and {first} any part from {ends[0]:,.5g} to {ends[1]:,.5g} MW. The middle is shown."
    )
    middle = sum(ends) / 2
    return Proposal(roles.strategies([middle, total - middle]), [note], details={"base_range": rows})
