"""Solve one game, compare the pricing rules, or clear at cost."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from marketmodel import __version__
from marketmodel.equilibrium.formulation import Effort, Formulation, Proposal
from marketmodel.market import InputError, Market
from marketmodel.market.errors import suggest
from marketmodel.progress import Progress, silent
from marketmodel.result import Comparison, Result, SolverInfo
from marketmodel.studies.judging import assess, failure
from marketmodel.studies.loading import Source, as_market
from marketmodel.studies.registry import check_keys, game_for, game_to_judge, objection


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


def solve(
    source: Source,
    *,
    model: str | None = None,
    pricing: str | None = None,
    method: str = "auto",
    solver: str | None = None,
    reformulation: str | None = None,
    time_limit: float | None = None,
    progress: Progress = silent,
    start: Result | None = None,
) -> Result:
    """Find an equilibrium, and check it.

    Args:
        source: A market, an instance file or a bundled name.
        model, pricing: In place of the market's game and pricing rule.
        method: "auto", "pyomo" or one of the game's own.
        solver, reformulation: For the Pyomo model, as in `solve_model`. Either implies "pyomo".
        time_limit: Seconds for the search. The regret check always runs in full.
        progress: Is called with a line of text as the work goes on.
        start: The result for a similar market. A search for random curves starts there; other methods need no start.

    Example:
        >>> mm.solve("anwar-uncertain", pricing="pay-as-bid").status
        'equilibrium'
    """
    market = as_market(source, model, pricing)
    game = game_for(market)
    effort = Effort(time_limit, solver, reformulation, progress, start=start and start._state)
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
            best, notes=(*best.notes, f"The search stopped at the time limit of {time_limit:g} s.")
        )
    return best


def propose(
    market: Market, game: Formulation, method: str, effort: Effort
) -> Iterator[tuple[Proposal | str, SolverInfo]]:
    """One method's strategies, not yet judged, or why it has none."""
    if method == "pyomo":
        from marketmodel.studies.blocks import solve_block

        yield solve_block(market, game, effort)
        return
    effort.progress(f"solving by {method}")
    for proposal in game.proposals(market, method, effort):
        yield proposal, SolverInfo(method, "marketmodel", __version__, effort.elapsed)


def compare(
    source: Source,
    *,
    model: str | None = None,
    method: str = "auto",
    solver: str | None = None,
    reformulation: str | None = None,
    time_limit: float | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Solve under every pricing rule that the game has. The arguments are `solve`'s, and apply to each rule.

    Example:
        >>> mm.compare("monopoly-case1").ranking()
        [['pay-as-bid'], ['uniform'], ['vickrey']]
    """
    market = as_market(source, model)
    game = check_keys(market)
    markets = [market.with_game(pricing=pricing) for pricing in game.pricing_rules]
    refused = {m.game.pricing: reason for m in markets if (reason := objection(game, m))}
    results = [
        solve(
            each,
            method=method,
            solver=solver,
            reformulation=reformulation,
            time_limit=time_limit,
            progress=lambda text, rule=each.game.pricing: progress(f"{rule}: {text}"),  # type: ignore[misc]
        )
        for each in markets
        if each.game.pricing not in refused or len(refused) == len(markets)
    ]
    left_out = [
        f"{game.name} is not shown under {rule} pricing: {reason}." for rule, reason in refused.items()
    ]
    return Comparison((replace(results[0], notes=(*results[0].notes, *left_out)), *results[1:]))


def clear(source: Source, *, model: str | None = None, pricing: str | None = None) -> Result:
    """Dispatch with everyone offering at cost. Regret says what the players forgo. The arguments are `solve`'s.

    Example:
        >>> mm.clear("load-pocket").status
        'cleared'
    """
    market = as_market(source, model, pricing)
    game = game_to_judge(market)
    proposal = Proposal(game.at_cost(market))
    info = SolverInfo("at-cost", "marketmodel", __version__, 0.0)
    return assess(market, game, proposal, info, cleared=True)
