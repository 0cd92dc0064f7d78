"""Any answer as a view, as pictures, or as a page."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from marketmodel.files.text import read_bytes, write_atomically
from marketmodel.market import InputError, Market, limits
from marketmodel.market.errors import located
from marketmodel.report import findings, study_views, views
from marketmodel.report.parts import Part, Text
from marketmodel.report.wording import percent
from marketmodel.result import Comparison, Result
from marketmodel.studies.describing import describe
from marketmodel.studies.registry import find_game, rule_owner
from marketmodel.study import Bench, Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Answer = Result | Comparison | Sweep | Bench
_PAGEFUL = 200
_REGRET = (
    "Regret is the most that any firm could gain by changing only its own bids, as a share of its profit, or of 1% of "
    "the total payment if that is more. Under free entry it is an entrant's gain per MW, over the average price. "
    "It is computed from the bids and the auction's rules, apart from the solver."
)


def view(answer: Answer, most: int = views.SCREENFUL) -> Iterable[Part]:
    if isinstance(answer, Sweep):
        return study_views.of_sweep(answer, most)
    if isinstance(answer, Bench):
        return study_views.of_bench(answer, most)
    return views.of_result(answer, most) if isinstance(answer, Result) else views.of_comparison(answer, most)


def _results(answer: Result | Comparison) -> Sequence[Result]:
    if not isinstance(answer, Result | Comparison):
        raise InputError(
            f"a {type(answer).__name__} is no answer; give what solve, compare, sweep or bench returns"
        )
    return [answer] if isinstance(answer, Result) else answer.results


def plots(answer: Answer) -> dict[str, "Figure"]:
    """The pictures that suit an `answer` from solve, compare, sweep or bench, as matplotlib figures by title.

    Example:
        >>> list(mm.plots(mm.solve("monopoly-case1")))
        ['Offer curve of the market', 'Price-duration curve']
    """
    from marketmodel.report import hour_plots, plots, study_plots
    from marketmodel.report.canvas import label

    if isinstance(answer, Sweep):
        return study_plots.of_sweep(answer)
    if isinstance(answer, Bench):
        return study_plots.of_bench(answer)
    solved = [result for result in _results(answer) if result.outcome and result.market]
    if not solved:
        return {}
    if "hours" in solved[0].details:
        return hour_plots.of_hours(solved)
    market = plots.market_of(solved)
    figures = plots.of_results(solved, rule_owner(find_game(market.game.model), market).plots(solved))
    for axis in (
        axis for figure in figures.values() for own in figure.axes for axis in (own.xaxis, own.yaxis)
    ):
        axis.label.set_text(axis.label.get_text().replace(" /MWh", f" {label(market.currency)}/MWh"))
    return figures


def _assumptions(market: Market | None, *varied: str) -> list[Part]:
    if market is None:
        return []
    timing = "before demand is known" if market.game.bids == "long-lived" else "once demand is known"
    facts = describe(market)
    facts["game"] = {key: value for key, value in facts["game"].items() if f"game.{key}" not in varied}
    return [
        Text(f"{find_game(market.game.model).summary} Bids are made {timing}. Everyone is risk-neutral."),
        Text(
            ("Each hour is an auction of its own" if market.hour_count else "There is one auction")
            + ", with no ramping, storage or start-up costs."
        ),
        *([Text(market.description)] if market.description else []),
        *views.of_market({**facts, "notes": [], "models": []}, _PAGEFUL),
    ]


def write_report(answer: Answer, file: str | Path) -> None:
    """Write an `answer` to `file` as one HTML page: the finding, pictures, tables, regret and assumptions.

    Example:
        >>> mm.write_report(mm.solve("monopoly-case1"), "monopoly.html")
    """
    from marketmodel.report.page import page

    regret: list[Part] = [Text(_REGRET)]
    if isinstance(answer, Sweep):
        two_sided = (
            answer.market is not None and "down_capacity" in find_game(answer.market.game.model).features
        )
        finding, worst = (
            findings.of_sweep(answer, two_sided),
            max(answer.rows, key=lambda row: row["regret"] or 0.0),
        )
        regret += (
            [Text(f"The largest is {percent(worst['regret'])}, at {answer.place(worst)}.")]
            if worst["regret"]
            else []
        )
        assumptions = [
            Text("At the first point that could be read:"),
            *_assumptions(answer.market, *answer.keys),
        ]
    elif isinstance(answer, Bench):
        finding = findings.of_bench(answer)
        assumptions = [
            Text(
                f"Each run has a process of its own and {answer.time_limit:g} s to solve, from a generic start."
            ),
            Text("A run counts as solved only if its regret is within the instance's tolerance."),
            Text(f"Versions: {answer.rows[0]['versions']}."),
        ]
    else:
        results = _results(answer)
        finding = findings.of_result(answer) if isinstance(answer, Result) else findings.of_comparison(answer)
        regret += views.of_regret(results, _PAGEFUL)
        assumptions = _assumptions(results[0].market, *(["game.pricing"] if len(results) > 1 else []))
    title, *tables = view(answer, 2 * _PAGEFUL if isinstance(answer, Bench) else _PAGEFUL)
    assert isinstance(title, Text)
    sections = {"Results": tables, "Regret": regret, "Assumptions": assumptions}
    write_atomically(Path(file), page(title.words, finding, sections, plots(answer)))


def write_picture(figure: "Figure", file: Path) -> None:
    from marketmodel.report.canvas import render

    write_atomically(file, render(figure, "png"))


def is_our_picture(file: Path) -> bool:
    with located(file):
        return b"Software\0marketmodel" in read_bytes(file, limits.FILE_BYTES)[:200]
