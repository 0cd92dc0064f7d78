"""The direct methods, on each side of the market, with what theory says of their answers."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

from marketmodel.equilibrium.formulation import Effort, Proposal
from marketmodel.market import InputError, Market
from marketmodel.result import NOT_PINNED_DOWN

from ..shared.curves.bidders import UNDERCUTTING
from ..shared.curves.offers import profile
from . import affine, common_price, symmetric
from .notes import as_not_pinned_down, as_selected
from .rules import Options, both_sides, mirrored
from .sides import sides_of


def joined(up: Proposal, down: Proposal) -> Proposal:
    """One proposal for a two-sided market, from those for its two auctions."""
    notes = list(dict.fromkeys([*up.notes, *down.notes]))
    strategies = both_sides(up.strategies, down.strategies)
    details = down.details if down.details.get("selection") == NOT_PINNED_DOWN else up.details
    return Proposal(strategies, notes, up.if_rejected, up.ruled_out or down.ruled_out, details=details)


def with_theory(market: Market, proposal: Proposal, shown: str | None = None, sign: int = 1) -> Proposal:
    """With notes on which equilibrium is `shown`, or on whether one exists. `sign` is -1 for a mirrored market."""
    sides, selection = sides_of(market), Options(**market.game.options).selection
    if market.rule.rewards_truth:
        return proposal
    if market.rule.pays_marginal_price:
        return as_selected(market, sides, proposal, shown) if shown else proposal
    notes = [f"selection = {selection!r} applies to uniform pricing only."] if selection else []
    ruled_out = symmetric.theorem_1(market, sides, sign)
    hint = [] if ruled_out else [f"{UNDERCUTTING} game.mixed = true seeks random curves."]
    return replace(proposal, notes=[*proposal.notes, *notes], if_rejected=hint, ruled_out=ruled_out)


def pure_curves(market: Market, method: str, effort: Effort) -> Iterator[Proposal]:
    """A method's proposals. In a two-sided market, the side that has fewer keeps its last."""
    upward = _on_one_side(market, method, effort, sign=1)
    if not market.is_two_sided:
        yield from upward
        return
    last = Proposal([]), Proposal([])
    for up, down in zip_longest(upward, _on_one_side(mirrored(market), method, effort, sign=-1)):
        last = up or last[0], down or last[1]
        yield joined(*last)


def _on_one_side(market: Market, method: str, effort: Effort, sign: int) -> Iterator[Proposal]:
    sides, selection = sides_of(market), Options(**market.game.options).selection
    no_power = market.rule.pays_marginal_price and all(side.price_taker for side in sides)
    if method == "at-cost" or market.rule.rewards_truth or not sides or no_power:
        yield Proposal(profile(market))
    elif market.rule.pays_marginal_price and method in ("every-level", "regret-descent"):
        from .every_level.search import every_level

        yield from every_level(market, sides, selection, effort)
    elif method == "every-level":
        raise InputError("method: 'every-level' is for uniform pricing; use auto")
    else:
        follows = selection if selection in ("every-level", "most-competitive") else "least-competitive"
        shown = {"affine": "affine", "symmetric": follows, "best-response": follows}.get(method)
        yield with_theory(market, _in_one_step(market, method, selection, effort), shown, sign)


def _in_one_step(market: Market, method: str, selection: str | None, effort: Effort) -> Proposal:
    sides = sides_of(market)
    if method == "affine":
        if reason := affine.refusal(market, sides):
            raise InputError(f"method: {reason}; use auto")
        return Proposal(affine.strategies(market, sides))
    if method == "regret-descent":
        from ..shared.curves.descent import descend

        return descend(market, sides, effort)
    if method == "common-price":
        return Proposal(common_price.strategies(market, sides))
    if method == "symmetric":
        if not symmetric.applies(market, sides):
            raise InputError("method: 'symmetric' needs equal strategic firms and no others; use auto")
        return Proposal(symmetric.strategies(market, sides, selection))
    from ..competitive.bids import merit_order_offer, strategies
    from ..monopoly.cartel import long_lived

    strategic = [side for side in sides if not side.price_taker]
    if len(strategic) > 1 or any(side.contracted for side in sides):
        raise InputError(
            "method: 'best-response' needs one strategic firm at most, without contracts; use auto"
        )
    return (
        long_lived(market, effort) if strategic else Proposal(strategies(market, merit_order_offer(market)))
    )


def mixed_curves(market: Market, effort: Effort) -> Iterator[Proposal]:
    from ..shared.mixing.search import random_offers

    shown = "Shown are random curves reached from evenly spread bids, with MW that never run offered near their cost."
    for proposal in random_offers(market, sides_of(market), effort):
        yield as_not_pinned_down(proposal, shown) if market.rule.pays_marginal_price else proposal


def stiff_proposals(market: Market) -> Iterator[Proposal]:
    """Candidates for a higher price under uniform pricing, where two or more firms are strategic."""
    from .every_level.oligopoly import Oligopoly
    from .every_level.other_equilibria import stiff_curves

    sides = sides_of(market)
    if sum(not side.price_taker for side in sides) > 1:
        yield from map(Proposal, stiff_curves(Oligopoly(market, sides)))
