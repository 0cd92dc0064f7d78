"""Solving, clearing and verifying one auction. Each takes a market as it is played."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from marketmodel import __version__
from marketmodel.auction.outcome import Outcome
from marketmodel.auction.strategies import each_firm
from marketmodel.equilibrium.claim import Claim
from marketmodel.equilibrium.formulation import Effort, Formulation, Proposal
from marketmodel.equilibrium.offers import offer_rules, offers_at_cost
from marketmodel.market import InputError, Market
from marketmodel.market.errors import suggest
from marketmodel.result import Result, SolverInfo
from marketmodel.studies.judging import assess, failure
from marketmodel.studies.registry import game_for, game_to_judge, rule_owner


def check_options(
    game: Formulation, method: str, solver: str | None, reformulation: str | None, time_limit: float | None
) -> None:
    known = dict.fromkeys(("auto", "pyomo", *["direct"] * bool(game.methods), *game.methods))
    if method not in known:
        raise InputError(f"method: {game.name} has no method {method!r}; {suggest(method, known)}")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"time limit: {time_limit:g} is not a positive number of seconds; give one")
    if (solver or reformulation) and method not in ("auto", "pyomo"):
        raise InputError(f"method: {method!r} uses no solver or reformulation; drop them, or use 'pyomo'")
    if solver or reformulation:
        from marketmodel.solvers.catalogue import check_reformulation, find_solver

        check_reformulation(reformulation or "scholtes")
        find_solver(solver or "highs")


def _choose_methods(market: Market, game: Formulation, method: str, effort: Effort) -> Sequence[str]:
    """`direct` is every game's name for what `auto` tries apart from the Pyomo block."""
    check_options(game, method, effort.solver, effort.reformulation, effort.time_limit)
    if effort.solver or effort.reformulation:
        return ["pyomo"]
    if method == "direct" and method not in game.methods:
        return [name for name in game.default_methods(market) if name != "pyomo"] or game.methods[:1]
    return game.default_methods(market) if method == "auto" else [method]


def propose(
    market: Market, game: Formulation, method: str, effort: Effort
) -> Iterator[tuple[Proposal | str, SolverInfo]]:
    """One method's strategies, not yet judged, or why it has none."""
    if method == "pyomo":
        from marketmodel.studies.blocks import solve_blocks

        yield from solve_blocks(market, game, effort)
        return
    effort.progress(f"solving by {method}")
    for proposal in game.proposals(market, method, effort):
        yield proposal, SolverInfo(method, "marketmodel", __version__, effort.elapsed)


def solve_auction(market: Market, method: str, effort: Effort) -> Result:
    game = game_for(market)
    results = []
    for name in _choose_methods(market, game, method, effort):
        for proposal, info in propose(market, game, name, effort):
            if isinstance(proposal, str):
                results.append(failure(market, info, proposal))
                continue
            results.append(assess(market, game, proposal, info, effort.progress))
            if results[-1].status in ("equilibrium", "no-equilibrium"):
                return results[-1]
        if effort.remaining == 0:
            break
    best = min(results, key=lambda result: math.inf if result.regret is None else result.regret)
    if effort.remaining == 0:
        best = replace(
            best, notes=(*best.notes, f"The search stopped at the time limit of {effort.time_limit:.3g} s.")
        )
    return best


def clear_auction(market: Market) -> Result:
    game, info = game_to_judge(market), SolverInfo("at-cost", "marketmodel", __version__, 0.0)
    return assess(market, game, Proposal(game.at_cost(market)), info, cleared=True)


def verify_auction(market: Market, claim: Claim) -> Result:
    game, info = game_to_judge(market), SolverInfo("verify", "marketmodel", __version__, 0.0)
    profile = rule_owner(game, market).read_profile(market, claim)
    return assess(market, game, Proposal(profile.strategies, investment=profile.investment), info)


def settled_at_cost(market: Market) -> Outcome | None:
    """The competitive benchmark: uniform pricing with everyone at cost. Private costs have no cost curves."""
    if market.private_costs:
        return None
    market = market.with_game(pricing="uniform", bids="long-lived")
    return offer_rules(market, offers_at_cost(market), each_firm(market)).reported.outcome
