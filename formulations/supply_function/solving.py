"""The direct methods, on each side of the market, with what theory says of their answers."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from marketmodel.equilibrium.formulation import Effort, Proposal
from marketmodel.market import InputError, Market

from ..shared.curves.bidders import UNDERCUTTING
from ..shared.curves.offers import profile
from . import affine, common_price, symmetric
from .multiplicity import multiplicity_note
from .rules import Options, both_sides, mirrored
from .sides import sides_of


def on_each_side(
    market: Market, solve: Callable[[Market, str], Proposal], method: str = "at-cost"
) -> Proposal:
    """Solve the upward auction and any downward one, and say what theory says of each."""

    def annotated(side: Market, name: str) -> Proposal:
        proposal = solve(side, name)
        if method == "at-cost" or side.rule.rewards_truth:
            return proposal
        sides, selection = sides_of(side), Options(**market.game.options).selection
        note = multiplicity_note(side, sides, proposal.strategies, selection, method)
        if side.rule.pays_marginal_price:
            return replace(proposal, notes=[*proposal.notes, *note])
        ruled_out = symmetric.theorem_1(side, sides, sign=-1 if name == "down" else 1)
        hint = [] if ruled_out else [f"{UNDERCUTTING} game.mixed = true seeks random curves."]
        return replace(proposal, notes=[*proposal.notes, *note], if_rejected=hint, ruled_out=ruled_out)

    up = annotated(market, "up")
    if not market.is_two_sided:
        return up
    down = annotated(mirrored(market), "down")
    notes = list(dict.fromkeys([*up.notes, *down.notes]))
    strategies = both_sides(up.strategies, down.strategies)
    return Proposal(strategies, notes, up.if_rejected, up.ruled_out or down.ruled_out)


def solve_side(market: Market, method: str, selection: str | None, effort: Effort) -> Proposal:
    sides = sides_of(market)
    strategic = [side for side in sides if not side.price_taker]
    if method == "at-cost" or market.rule.rewards_truth or not sides:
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
        from ..competitive.bids import merit_order_offer, strategies
        from ..monopoly.cartel import long_lived

        if len(strategic) > 1 or any(side.contracted for side in sides):
            raise InputError(
                "method: 'best-response' needs one strategic firm at most, without contracts; use auto"
            )
        return (
            long_lived(market, effort)
            if strategic
            else Proposal(strategies(market, merit_order_offer(market)))
        )
    from ..shared.curves.descent import descend

    pull = {"least-competitive": 1, "most-competitive": -1}.get(selection or "", 0)
    return descend(market, sides, effort, pull * (market.rule.pays_marginal_price))


def mixed_curves(market: Market, effort: Effort) -> Iterator[Proposal]:
    from ..shared.mixing.search import random_offers

    note = (
        "Uniform pricing can have many equilibria; shown is the one that is reached from bids spread at random, "
        "with MW that never run offered near their cost."
    )
    for proposal in random_offers(market, sides_of(market), effort):
        yield replace(proposal, notes=[note] if market.rule.pays_marginal_price else [])
