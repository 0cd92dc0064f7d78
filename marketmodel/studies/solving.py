"""Solve one game, compare the pricing rules, or clear at cost."""

from dataclasses import replace
from pathlib import Path

from marketmodel.equilibrium.formulation import Effort
from marketmodel.market import Market
from marketmodel.market.playing import played
from marketmodel.progress import Progress, prefixed, silent
from marketmodel.result import Comparison, Result
from marketmodel.studies.auctions import check_options, clear_auction, solve_auction
from marketmodel.studies.hours.crew import Crew
from marketmodel.studies.hours.running import clear_hours, solve_hours
from marketmodel.studies.loading import Source, as_market
from marketmodel.studies.ranges import with_price_range
from marketmodel.studies.registry import check_keys, game_for, game_to_judge, objection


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
    workers: int | None = None,
    scheduler: str | None = None,
    journal: str | Path | None = None,
) -> Result:
    """Find an equilibrium, and check it.

    Args:
        source: A market, an instance file or a bundled name.
        model, pricing: In place of the market's game and pricing rule.
        method: "auto", "pyomo" or one of the game's own.
        solver, reformulation: For the Pyomo model, as in `solve_model`. Either implies "pyomo".
        time_limit: Seconds for the search. The call ends at most 3 s or 15% later, with the best so far.
        progress: Is called with a line of text as the work goes on.
        start: The result for a similar market. A search for random curves starts there; other methods need no start.
        workers, scheduler: For a market of many hours: local processes, by default one a core, or a Dask cluster.
        journal: A file that keeps finished hours. A later call solves only those that it lacks.

    Example:
        >>> mm.solve("anwar-uncertain", pricing="pay-as-bid").status
        'equilibrium'
    """
    market = as_market(source, model, pricing)
    effort = Effort(time_limit, solver, reformulation, progress, start=start and start._state)
    check_options(game_for(market), method, solver, reformulation, time_limit)
    return _solve(market, method, effort, Crew(workers, scheduler, journal))


def _solve(market: Market, method: str, effort: Effort, crew: Crew) -> Result:
    if market.hour_count:
        return solve_hours(market, method, effort, crew)
    return replace(solve_auction(played(market), method, effort), market=market)


def compare(
    source: Source,
    *,
    model: str | None = None,
    method: str = "auto",
    solver: str | None = None,
    reformulation: str | None = None,
    time_limit: float | None = None,
    progress: Progress = silent,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: str | Path | None = None,
    price_range: bool = False,
) -> Comparison:
    """Solve under every pricing rule that the game has. The arguments are `solve`'s; the rules share the time limit.

    With `price_range`, it then seeks each rule's lowest and highest price among profiles that pass as equilibria.
    See `Result.price_range` and `Comparison.change_range`.

    Example:
        >>> mm.compare("monopoly-case1").ranking()
        [['pay-as-bid'], ['uniform'], ['vickrey']]
    """
    market = as_market(source, model)
    game = check_keys(market)
    markets = [market.with_game(pricing=pricing) for pricing in game.pricing_rules]
    refused = {m.game.pricing: reason for m in markets if (reason := objection(game, m))}
    markets = [each for each in markets if each.game.pricing not in refused] or markets
    check_options(game_for(markets[0]), method, solver, reformulation, time_limit)
    effort, solved = Effort(time_limit, solver, reformulation), dict[str, Result]()
    crew = Crew(workers, scheduler, journal)
    # Bidding cost needs no search, so that rule goes first and leaves its share of the time to the others.
    in_turn = sorted(markets, key=lambda own: not own.rule.rewards_truth)
    for each in in_turn:
        own = replace(effort.part(len(markets) - len(solved)), progress=prefixed(progress, each.game.pricing))
        solved[each.game.pricing] = _solve(each, method, own, crew)
    # The ranges have the time that the equilibria leave.
    for done, each in enumerate(in_turn if price_range else ()):
        rule = each.game.pricing
        part = replace(effort.part(len(markets) - done), progress=prefixed(progress, rule))
        solved[rule] = with_price_range(each, solved[rule], part, crew)
    results = [solved[each.game.pricing] for each in markets]
    left_out = [
        f"{game.name} is not shown under {rule} pricing: {reason}." for rule, reason in refused.items()
    ]
    return Comparison((replace(results[0], notes=(*results[0].notes, *left_out)), *results[1:]))


def clear(
    source: Source, *, model: str | None = None, pricing: str | None = None, progress: Progress = silent
) -> Result:
    """Dispatch with everyone offering at cost. Regret says what the players forgo. The arguments are `solve`'s.

    Example:
        >>> mm.clear("load-pocket").status
        'cleared'
    """
    market = as_market(source, model, pricing)
    game_to_judge(market)
    if market.hour_count:
        return clear_hours(market, progress)
    return replace(clear_auction(played(market)), market=market)
