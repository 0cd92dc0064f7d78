"""From proposed strategies to a Result. No status is set anywhere else."""

import math
from collections.abc import Callable

from marketmodel.auction.two_sided import is_two_sided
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
        market.name,
        game.model,
        game.pricing,
        "failed",
        None,
        (reason, *market.notes),
        _rules(market),
        solver,
        market=market,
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
    verdict = judge(market, proposal.strategies, game.players(market), progress, proposal.investment)
    account = verdict.account
    notes = [*proposal.notes, *account.notes]
    status: Status = "cleared" if cleared else "equilibrium"
    if proposal.ruled_out or not (cleared or verdict.regret <= market.game.tolerance):
        status = "no-equilibrium" if proposal.ruled_out else "approximate"
        notes = [
            *filter(None, [proposal.ruled_out]),
            *verdict.objections[:_OBJECTIONS],
            *proposal.if_rejected,
            *notes,
        ]
    if math.isinf(account.outcome.unserved):
        notes.append("Demand has an infinite mean, so unserved demand is infinite (null in JSON).")
    notes += _market_notes(market, game)
    figures = (account.quantity, account.payment, account.cost, account.payment - account.cost, verdict.gain)
    firms = []
    for index, (firm, strategy) in enumerate(zip(market.firms, proposal.strategies, strict=True)):
        quantity, payment, cost, profit, gain = (float(values[index]) for values in figures)
        profit *= abs(profit) > 1e-12 * abs(payment)  # so that rounding does not print as a loss
        details = {key: values[index] for key, values in account.firm_details.items()}
        capacity = details.pop("capacity", firm.capacity)
        firms.append(
            FirmResult(firm.name, capacity, quantity, payment, cost, profit, gain, strategy, details)
        )
    return Result(
        name=market.name,
        model=market.game.model,
        pricing=market.game.pricing,
        status=status,
        regret=verdict.regret,
        notes=tuple(notes),
        game=_rules(market),
        solver=solver,
        outcome=account.outcome,
        price_paid=account.price_paid,
        firms=tuple(firms),
        supply=account.supply,
        details={**proposal.details, **account.details},
        market=market,
    )


def _market_notes(market: Market, game: Formulation) -> list[str]:
    notes = list(market.notes)
    if is_two_sided(market) and "down_capacity" not in game.features:
        notes.append(
            "Negative demand buys nothing in this game. In supply-function, it sells back to the firms."
        )
    takers = {firm for player in game.players(market) if player.price_taker for firm in player.firms}
    idle = [
        f.name
        for i, f in enumerate(market.firms)
        if f.contracted and (i in takers or market.game.pricing == "vickrey")
    ]
    if idle:
        notes.append(
            f"Contracts move no bids of price takers, or under Vickrey pricing: so none of {listing(idle)}."
        )
    pooled = [firm.name for firm in market.firms if not firm.strategic and len(firm.units) > 1]
    if market.game.pricing == "vickrey" and pooled:
        notes.append(
            f"Vickrey pricing pays {listing(map(repr, pooled))} as one firm. If its units have many owners, "
            "list them apart: each would be paid less."
        )
    return notes
