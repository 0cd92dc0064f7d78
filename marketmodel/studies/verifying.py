"""Judge a stored result again, from its strategies alone."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

from marketmodel import __version__
from marketmodel.equilibrium.claim import Claim
from marketmodel.files.results import claims_in
from marketmodel.market import Market
from marketmodel.market.errors import located
from marketmodel.market.playing import played
from marketmodel.market.record import Fields
from marketmodel.market.tolerances import AGREEMENT, NEGLIGIBLE
from marketmodel.progress import Progress, silent
from marketmodel.result import Comparison, Result, SolverInfo
from marketmodel.studies.auctions import verify_auction
from marketmodel.studies.hours.running import verify_hours
from marketmodel.studies.judging import failure
from marketmodel.studies.loading import Source, as_market, game_changes
from marketmodel.studies.registry import game_to_judge


def verify(
    source: Source,
    result: Result | Comparison | Fields | str | Path,
    *,
    model: str | None = None,
    pricing: str | None = None,
    progress: Progress = silent,
) -> Result | Comparison:
    """Recompute outcome, regret and status from strategies. The notes list stated figures that do not follow.

    Args:
        source: The market, as in `solve`. It sets the tolerance.
        result: A result or comparison, its `to_dict()`, or its JSON file.
        model, pricing: In place of the result's own.
        progress: As in `solve`.

    Example:
        >>> mm.verify("monopoly-case1", mm.clear("monopoly-case1")).status
        'approximate'
    """
    market = as_market(source)
    overrides = {key.removeprefix("game."): value for key, value in game_changes(model, pricing).items()}
    content = result.to_dict() if isinstance(result, Result | Comparison) else result
    with located("result" if isinstance(content, Mapping) else content):
        claims, is_comparison = claims_in(content if isinstance(content, Mapping) else Path(content))
        results = [
            _check(market.with_game(**claim.rules() | overrides), claim, is_comparison, progress)
            for claim in claims
        ]
        for index, checked in enumerate(results):
            changed = [key for key in ("bids", "ties") if checked.game[key] != getattr(market.game, key)]
            notes = [
                f"Judged with the result's {key} = {checked.game[key]!r}, not the instance's."
                for key in changed
            ]
            results[index] = replace(checked, notes=(*checked.notes, *notes))
    return Comparison(tuple(results)) if is_comparison else results[0]


def _check(market: Market, claim: Claim, may_have_failed: bool, progress: Progress) -> Result:
    info = SolverInfo("verify", "marketmodel", __version__, 0.0)
    if may_have_failed and claim.document.get("status") == "failed" and not claim.document.get("firms"):
        return failure(market, info, "This solve had failed, so there are no strategies to verify.")
    game_to_judge(market)
    if market.hour_count:
        result = verify_hours(market, claim, progress)
    else:
        result = replace(verify_auction(played(market), claim), market=market)
    return replace(result, notes=(*result.notes, *_discrepancies(market, claim, result)))


def _discrepancies(market: Market, claim: Claim, result: Result) -> list[str]:
    assert result.outcome is not None
    stated = claim.document.get("outcome")
    pairs = [
        (key, stated.get(key), true)
        for key, true in asdict(result.outcome).items()
        if isinstance(stated, dict)
    ]
    for entry, firm in zip(claim.firms(market), result.firms, strict=True):
        pairs += [
            (f"{key} of {firm.name}", entry.get(key), firm.figures()[key])
            for key in ("quantity", "profit", *firm.details)
            if isinstance(firm.figures()[key], float)
            and not key.endswith("gain")  # a gain depends on its search
        ]
    wrong = [
        f"{key} is {true:,.8g}, not {given:,.8g}"
        for key, given, true in pairs
        if type(given) is float or (type(given) is int and abs(given) < 1e300)
        if not math.isclose(
            given, true, rel_tol=AGREEMENT, abs_tol=NEGLIGIBLE * played(market).scale.quantity
        )
    ]
    return [f"The stated figures do not follow from the strategies: {'; '.join(wrong[:6])}."] if wrong else []
