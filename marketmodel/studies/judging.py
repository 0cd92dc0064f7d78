"""From proposed strategies to a Result. No status is set anywhere else."""

import math
from collections.abc import Callable

from marketmodel.auction.verdict import judge
from marketmodel.formulation import Formulation, Proposal
from marketmodel.market import Market
from marketmodel.market.errors import listing
from marketmodel.result import FirmResult, Result, SolverInfo, Status

_OBJECTIONS = 5


def _rules(market: Market) -> dict[str, object]:
    return market.game.model_dump(mode="json", exclude={"model", "pricing"}, exclude_none=True)


def failure(market: Market, solver: SolverInfo, reason: str) -> Result:
    game = market.game
    return Result(
        market.name, game.model, game.pricing, "failed", None, (reason, *market.notes), _rules(market), solver
    )


def assess(
    market: Market,
    game: Formulation,
    proposal: Proposal,
    solver: SolverInfo,
    progress: Callable[[str], None] = lambda _: None,
    *,
    cleared: bool = False,
) -> Result:
    """`cleared` marks offers that nobody claims to be an equilibrium."""
    verdict = judge(market, proposal.strategies, game.players(market), progress)
    notes = list(proposal.notes)
    status: Status = "cleared" if cleared else "equilibrium"
    if proposal.ruled_out or not (cleared or verdict.regret <= market.game.tolerance):
        status = "no-equilibrium" if proposal.ruled_out else "approximate"
        notes = [
            *filter(None, [proposal.ruled_out]),
            *verdict.objections[:_OBJECTIONS],
            *proposal.if_rejected,
            *notes,
        ]
    if math.isinf(verdict.outcome.unserved):
        notes.append("Demand has an infinite mean, so unserved demand is infinite (null in JSON).")
    notes += _market_notes(market)
    firms = [
        FirmResult(firm.name, firm.capacity, quantity, payment, cost, payment - cost, gain, strategy)
        for firm, strategy, quantity, payment, cost, gain in zip(
            market.firms,
            proposal.strategies,
            verdict.quantity.tolist(),
            verdict.payment.tolist(),
            verdict.cost.tolist(),
            verdict.gain.tolist(),
            strict=True,
        )
    ]
    return Result(
        name=market.name,
        model=market.game.model,
        pricing=market.game.pricing,
        status=status,
        regret=verdict.regret,
        notes=tuple(notes),
        game=_rules(market),
        solver=solver,
        outcome=verdict.outcome,
        price_paid=verdict.price_paid,
        firms=tuple(firms),
        supply=verdict.supply,
    )


def _market_notes(market: Market) -> list[str]:
    notes = list(market.notes)
    pooled = [firm.name for firm in market.firms if not firm.strategic and len(firm.units) > 1]
    if market.game.pricing == "vickrey" and pooled:
        notes.append(
            f"Vickrey pricing pays {listing(map(repr, pooled))} as one firm. If its units have many owners, "
            "list them apart: each would be paid less."
        )
    return notes
