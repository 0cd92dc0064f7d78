"""Supply function equilibria (Klemperer and Meyer 1989; Holmberg 2009)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from formulations.curves.bidders import UNDERCUTTING, Bidder, bidders
from formulations.curves.offers import profile
from formulations.supply_function import affine, common_price, symmetric
from formulations.supply_function.multiplicity import multiplicity_note
from marketmodel.auction.strategies import Strategy
from marketmodel.auction.two_sided import both_sides, is_two_sided, mirrored
from marketmodel.formulation import Effort, Figures, Formulation, Proposal
from marketmodel.market import InputError, Market
from marketmodel.market.keys import Key
from marketmodel.market.record import Record

_MOST_STRATEGIC = 200  # unless they are equal


class Options(Record):
    selection: Literal["least-competitive", "most-competitive", "affine"] | None = None


def _sides(market: Market) -> list[Bidder]:
    return bidders(market, [[index] for index, firm in enumerate(market.firms) if firm.strategic])


class SupplyFunction(Formulation):
    name = "supply-function"
    summary = "Strategic firms commit to offer curves before demand is known."
    methods = ("regret-descent", "symmetric", "affine", "best-response", "common-price", "at-cost")
    features = frozenset({"contracted", "down_capacity"})
    Options = Options

    def refusal(self, market: Market) -> str | None:
        if market.game.bids == "short-lived":
            return "its curves are made before demand is known, and game.bids is short-lived"
        strategic = [side for side in _sides(market) if not side.price_taker]
        if len(strategic) > _MOST_STRATEGIC and not symmetric.applies(market, strategic):
            return f"it takes {_MOST_STRATEGIC} unequal strategic firms at most; name the large ones in fleet.owners"
        reason = _two_sided_refusal(market) or _contract_refusal(market, strategic)
        if self.options(market).selection == "affine" and market.game.pricing == "uniform":
            reason = reason or affine.refusal(market, _sides(market))
        return reason

    def at_cost(self, market: Market) -> Sequence[Strategy]:
        return self._on_each_side(market, lambda side, _: Proposal(profile(side))).strategies

    def default_methods(self, market: Market) -> Sequence[str]:
        sides = _sides(market)
        strategic = [side for side in sides if not side.price_taker]
        if market.game.pricing == "vickrey" or (market.game.pricing == "uniform" and not strategic):
            return ["at-cost"]
        if self.options(market).selection == "affine" and market.game.pricing == "uniform":
            return ["affine"]
        if len(strategic) <= 1 and not any(side.contracted for side in sides):
            return ["best-response"]
        if symmetric.applies(market, sides):
            return ["symmetric", "regret-descent"]
        smooth = len(sides) <= 10 and all(
            len(market.firms[firm].units) == 1 for side in sides for firm in side.firms
        )
        bertrand = market.game.pricing == "pay-as-bid" and len(sides) <= 10
        return ["common-price"] * bertrand + ["pyomo"] * smooth + ["regret-descent"]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        selection = self.options(market).selection
        return self._on_each_side(market, lambda side, _: _solve(side, method, selection, effort), method)

    def refuses_variable(self, market: Market, key: Key) -> str | None:
        from formulations.conditions import curves

        if self.options(market).selection == "most-competitive" or not any(
            firm.strategic for firm in market.firms
        ):
            return "its conditions need a strategic firm, and select the least competitive or the affine equilibrium"
        return curves.refusal(market, key)

    def embed(self, block: Any, market: Market, inputs: Mapping[Key, Any]) -> Figures:
        from formulations.conditions import curves

        groups = [side.firms for side in _sides(market) if not side.price_taker]
        return curves.embed(block, market, inputs, groups, self.options(market).selection)

    def read_embedded(self, block: Any, market: Market) -> Proposal | None:
        return self.read(block, market)

    def build(self, block: Any, market: Market) -> None:
        from formulations.supply_function.block import build

        build(block, market, _sides, self.options(market).selection)

    def read(self, block: Any, market: Market) -> Proposal:
        from formulations.supply_function.block import read

        return self._on_each_side(market, lambda side, name: read(block, side, _sides(side), name), "pyomo")

    def _on_each_side(
        self, market: Market, solve: Callable[[Market, str], Proposal], method: str = "at-cost"
    ) -> Proposal:
        """Solve the upward auction and any downward one, and say what theory says of each."""

        def annotated(side: Market, name: str) -> Proposal:
            proposal = solve(side, name)
            if method == "at-cost" or side.game.pricing == "vickrey":
                return proposal
            sides, selection = _sides(side), self.options(market).selection
            note = multiplicity_note(side, sides, proposal.strategies, selection, method)
            if side.game.pricing == "uniform":
                return replace(proposal, notes=[*proposal.notes, *note])
            ruled_out = symmetric.theorem_1(side, sides, sign=-1 if name == "down" else 1)
            hint = (
                []
                if ruled_out
                else [f"{UNDERCUTTING} For a few firms with few units, step-bid finds mixed equilibria."]
            )
            return replace(proposal, notes=[*proposal.notes, *note], if_rejected=hint, ruled_out=ruled_out)

        up = annotated(market, "up")
        if not is_two_sided(market):
            return up
        down = annotated(mirrored(market), "down")
        notes = list(dict.fromkeys([*up.notes, *down.notes]))
        strategies = both_sides(up.strategies, down.strategies)
        return Proposal(strategies, notes, up.if_rejected, up.ruled_out or down.ruled_out)


def _solve(market: Market, method: str, selection: str | None, effort: Effort) -> Proposal:
    sides = _sides(market)
    strategic = [side for side in sides if not side.price_taker]
    if method == "at-cost" or market.game.pricing == "vickrey" or not sides:
        return Proposal(profile(market))
    if method == "affine":
        if reason := affine.refusal(market, sides):
            raise InputError(f"method: {reason}; use auto")
        return Proposal(affine.strategies(market, sides))
    if method == "common-price":
        return Proposal(common_price.strategies(market, sides))
    if method == "symmetric":
        if not symmetric.applies(market, sides):
            raise InputError("method: 'symmetric' needs equal strategic firms and no others; use auto")
        return Proposal(symmetric.strategies(market, sides, selection))
    if method == "best-response":
        from formulations.competitive.bids import merit_order_offer, strategies
        from formulations.monopoly.cartel import long_lived

        if len(strategic) > 1 or any(side.contracted for side in sides):
            raise InputError(
                "method: 'best-response' needs one strategic firm at most, without contracts; use auto"
            )
        return (
            long_lived(market, effort)
            if strategic
            else Proposal(strategies(market, merit_order_offer(market)))
        )
    from formulations.curves.descent import descend

    pull = {"least-competitive": 1, "most-competitive": -1}.get(selection or "", 0)
    return descend(market, sides, effort, pull * (market.game.pricing == "uniform"))


def _two_sided_refusal(market: Market) -> str | None:
    units = [unit for firm in market.firms for unit in firm.units]
    if not is_two_sided(market):
        unused = any(unit.down_capacity is not None for unit in units)
        return (
            "down_capacity needs a price_floor and inelastic demand that can be negative" if unused else None
        )
    if any(firm.contracted for firm in market.firms):
        return "a two-sided market trades around the contracted positions, so it takes no `contracted`"
    if not any(
        unit.marginal_cost >= market.floor and unit.capacity and unit.down_capacity != 0 for unit in units
    ):
        return "demand can be negative, but no unit would buy back at the price_floor"
    return None


def _contract_refusal(market: Market, strategic: Sequence[Bidder]) -> str | None:
    most = max((side.contracted for side in strategic), default=0.0)
    level = market.demand.level
    if (
        market.price_floor is None
        and market.demand.slope == 0
        and level.survival(0) - level.survival(most) > 1e-12
    ):
        return (
            "a firm has sold more forward than demand can be, and would bid without limit; set a price_floor"
        )
    return None
