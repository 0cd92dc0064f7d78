"""The direct methods of the step-bid game, with pure outcomes listed and price takers solved alongside."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.step_bid import indifference, pure
from formulations.step_bid.stage import Stage, step_players
from marketmodel.auction.step_account import step_outcome
from marketmodel.auction.step_bids import StepBids, StepRules, ticks
from marketmodel.auction.strategies import StateBids, Strategy
from marketmodel.auction.verdict import judge
from marketmodel.formulation import Effort, Proposal
from marketmodel.market import Discrete, InputError, Market
from marketmodel.market.errors import listing

_LEVELS, _MOST_UNEQUAL = 48, 6


def truthful(stage: Stage) -> list[Strategy]:
    """At cost. Where one price a lot cannot be that, Vickrey pricing takes the cost curve itself."""
    strategies = stage.profile(pure.as_bids(stage, pure.at_cost(stage)))
    if stage.market.game.pricing == "vickrey":
        for firm, own in stage.lots.items():
            if len(own.slices(0)[1]) > 1 or len(own) > 1:
                strategies[firm] = stage.market.truthful_offers()[firm]
    return strategies


def listed_pure(
    stage: Stage, selection: str | None
) -> tuple[list[dict[int, StepBids]], list[dict[str, Any]]]:
    """The distinct pure outcomes, the selected one first, and a row on each."""
    market, players = stage.market, step_players(stage.market, stage.rules)
    exhaustive = stage.rules.tick and len(stage.lots) == 2 and stage.one_bid_each
    found: dict[bytes, tuple[dict[int, StepBids], dict[str, Any]]] = {}
    for profile in pure.enumerate_ticks(stage) if exhaustive else pure.search(stage)[0]:
        bids = pure.as_bids(stage, profile)
        account = step_outcome(market, stage.profile(bids), players)
        money = market.scale.price * market.scale.quantity
        key = (np.round((account.payment - account.cost) / money, 6) + 0.0).tobytes()
        name = listing(
            (f"{market.firms[f].name} {'/'.join(f'{b:.6g}' for b in own)}" for f, own in profile.items()), 4
        )
        row = {
            "name": name,
            **{k: getattr(account.outcome, k) for k in ("average_price", "cost", "consumer_surplus")},
        }
        found.setdefault(key, (bids, row))
    sign = 1 if selection == "least-competitive" else -1
    ranked = sorted(
        found.values(),
        key=lambda e: (sign * round(e[1]["consumer_surplus"] / money, 6), -sign * e[1]["cost"]),
    )
    return [bids for bids, _ in ranked], [row for _, row in ranked]


def _on_ticks(stage: Stage, strategies: Sequence[Strategy]) -> list[Strategy]:
    """Mixed bids moved to their nearest ticks, if there are any."""
    if not stage.rules.tick:
        return list(strategies)
    from formulations.step_bid.grid_game import as_atoms

    price = ticks(stage.market, stage.rules.tick)
    between = np.concatenate([[-np.inf], (price[1:] + price[:-1]) / 2, [np.inf]])
    return [
        as_atoms(stage, f, price, np.diff(s.at(between))) if isinstance(s, StepBids) else s
        for f, s in enumerate(strategies)
    ]


def _mixed(stage: Stage, method: str, effort: Effort) -> list[Strategy]:
    continuous = replace(stage, rules=replace(stage.rules, tick=None))
    if method == "direct":
        return _on_ticks(stage, stage.profile(indifference.mixed(continuous)))
    from formulations.step_bid.grid_game import by_refinement, on_ticks

    if stage.rules.tick and stage.is_duel:
        return stage.profile(on_ticks(stage, effort))
    return _on_ticks(stage, by_refinement(continuous, effort))


def can_mix(stage: Stage, method: str) -> bool:
    if method == "barrier-path":
        has_rival = len(stage.lots) > 1 or stage.takers_shade
        return len(stage.lots) == 2 or (stage.one_bid_each and has_rival and len(stage.lots) <= _MOST_UNEQUAL)
    return stage.one_bid_each and len(stage.lots) > 1 and (len(stage.lots) == 2 or stage.is_symmetric)


def _at_their_best_reply(stage: Stage, selection: str | None, effort: Effort) -> Stage:
    """Price takers shade against the bids that they would face at cost. That is exact where they change nothing."""
    first = _solve(stage, "direct", selection, effort).strategies
    market = stage.market
    replies = judge(market, first, step_players(market, stage.rules)).account.deviations
    return stage.facing(
        {f: (replies[f].offer or old).within(market.floor, market.cap) for f, old in stage.offers.items()}
    )


def _solve(stage: Stage, method: str, selection: str | None, effort: Effort) -> Proposal:
    """`direct` takes a pure equilibrium if there is one; the barrier path lists them all the same."""
    equilibria, rows = listed_pure(stage, selection)
    notes, details = [], {"pure_equilibria": rows}
    if len(rows) > 1 and method == "direct":
        notes.append(f"There are {len(rows)} pure outcomes; shown is the {selection or 'most-competitive'}.")
    if not rows and stage.rules.tick and stage.is_duel and stage.one_bid_each:
        notes.append("No pair of ticks is a pure equilibrium in undominated bids.")
    if equilibria and method == "direct":
        return Proposal(stage.profile(equilibria[0]), notes, details=details)
    if (
        method == "direct"
        and len(stage.lots) == 2
        and (not stage.one_bid_each or (stage.rules.tick and stage.is_duel))
    ):
        method = "barrier-path"
    if can_mix(stage, method):
        return Proposal(_mixed(stage, method, effort), notes, details=details)
    if method != "direct":
        raise InputError(
            f"method: {method!r} takes two firms, or up to {_MOST_UNEQUAL} with one bid each; use auto"
        )
    nearest = stage.profile(pure.as_bids(stage, pure.search(stage)[1]))
    if can_mix(stage, "barrier-path"):
        return Proposal(nearest, details=details)
    reason = (
        "No pure equilibrium was found, and mixed ones are not solved for this many unequal firms or steps."
    )
    return Proposal(nearest, if_rejected=[reason], ruled_out=pure.proposition_6(stage), details=details)


def long_lived(
    market: Market, rules: StepRules, method: str, selection: str | None, effort: Effort
) -> Proposal:
    stage = Stage.of(market, rules)
    if not stage.takers_shade:
        return _solve(stage, method, selection, effort)
    shaded = _at_their_best_reply(stage, selection, effort) if method == "direct" else stage
    # Pure outcomes against fixed price takers need not be equilibria, so none is listed.
    return replace(_solve(shaded, method, selection, effort), notes=[], details={})


def known_levels(market: Market) -> Any:
    """The levels at which short-lived bids are listed: all, if they are few."""
    demand, distribution = market.demand, market.demand.level
    count = market.game.grid or _LEVELS
    if isinstance(distribution, Discrete) and len(distribution.atoms[0]) <= max(count, 100):
        return distribution.atoms[0]
    sizes = np.array([cost.capacity for cost in market.costs])
    low, high = distribution.exceeded([1 - 1e-7, 1e-7])
    low = max(low, float(demand.level_for(0, market.scale.origin)))
    if market.price_cap is not None:
        high = min(high, float(demand.level_for(sizes.sum(), market.cap)))
    # With inelastic demand, prices jump where a firm becomes needed.
    jumps = np.concatenate([sizes, sizes.sum() - sizes]) if demand.slope == 0 else np.array([])
    jumps = np.concatenate([jumps, jumps + 1e-6 * market.scale.quantity])
    spread = [
        np.linspace(low, max(high, low), count // 2),
        distribution.exceeded(np.linspace(0.01, 0.99, count // 2)),
        jumps,
    ]
    levels = np.unique(np.clip(np.concatenate(spread), low, max(high, low)))
    return levels[np.diff(levels, prepend=-np.inf) > 1e-7 * market.scale.quantity]


def at_level(market: Market, level: float) -> Market:
    return market.replace(demand=market.demand.replace(level=level)).with_game(bids="long-lived", grid=None)


def by_level(levels: Any, proposals: list[Proposal]) -> Proposal:
    by_firm = zip(*(proposal.strategies for proposal in proposals), strict=True)
    hints = list(dict.fromkeys(hint for proposal in proposals for hint in proposal.if_rejected))
    return Proposal([StateBids(levels, bids) for bids in by_firm], if_rejected=hints)
