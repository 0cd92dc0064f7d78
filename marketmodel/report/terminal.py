"""Tables for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from marketmodel.report.wording import FIGURES, change, figure, heading, number, percent, plain
from marketmodel.result import Comparison, Result

_MOST_ROWS = 30
_MONEY = "Money is in the instance's currency; figures are expectations over one auction."


def show_table(
    console: Console, header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1
) -> None:
    """The first `left` columns hold words, and the rest numbers, which are never wrapped or cut."""
    if not (rows := list(rows)):
        return
    table = Table(
        box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True, padding=(0, 0, 0, 1)
    )
    for index, title in enumerate(header):
        table.add_column(Text(plain(title)), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    if left < len(header):
        table.width = console.measure(table, options=console.options.update_width(400)).maximum
    console.print(table, crop=False, width=table.width)
    console.print()


def say(console: Console, text: str, style: str = "") -> None:
    console.print(Text(plain(text), style=style), soft_wrap=True)


def _largest(rows: list[Any], size: Sequence[float]) -> tuple[list[Any], str]:
    """At most a screenful, in the given order, and a line on the rest."""
    kept = sorted(sorted(range(len(rows)), key=lambda index: -size[index])[:_MOST_ROWS])
    rest = (
        f"The {_MOST_ROWS} largest of {len(rows):,} firms are shown; --json has all."
        if len(kept) < len(rows)
        else ""
    )
    return [rows[index] for index in kept], rest


def _notes(console: Console, notes: Iterable[str]) -> None:
    for note in filter(None, notes):
        say(console, f"Note: {note}")


def _method(result: Result) -> str:
    solver = result.solver
    return solver.method if solver.name == "marketmodel" else f"{solver.method} with {solver.name}"


def _details(console: Console, results: Sequence[Result]) -> None:
    """Each list of records that the game adds, with one group of rows a pricing rule."""
    names = dict.fromkeys(key for r in results for key, value in r.details.items() if _is_table(value))
    for name in names:
        tables = [(result.pricing, result.details.get(name, [])) for result in results]
        columns = [key for key in next(table for _, table in tables if table)[0] if key != "strategy"]
        words = sum(
            isinstance(value, str) for value in next(table for _, table in tables if table)[0].values()
        )
        rows = [
            [rule, *(cell if isinstance(cell, str) else number(cell) for cell in map(row.get, columns))]
            for rule, table in tables
            for row in table[:: -(-len(table) // _MOST_ROWS) or 1]
        ]
        show_table(console, [heading(name), *(heading(column) for column in columns)], rows, left=1 + words)
        if (longest := max(len(table) for _, table in tables)) > _MOST_ROWS:
            say(console, f"An even sample of the {longest:,} {name} is shown; --json has all.", "dim")


def _firm_extras(results: Sequence[Result]) -> list[str]:
    details = [firm.details for result in results for firm in result.firms[:1]]
    return list(
        dict.fromkeys(key for own in details for key, value in own.items() if isinstance(value, float))
    )


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def show_result(console: Console, result: Result) -> None:
    say(console, f"{result.name}: {result.model}, {result.pricing} pricing", "bold")
    tolerance = f" (tolerance {100 * result.game['tolerance']:g}%)" if result.status != "cleared" else ""
    regret = "" if result.regret is None else f", regret {percent(result.regret)}{tolerance}"
    say(console, f"Status: {result.status}{regret}; method: {_method(result)}")
    console.print()
    rest = ""
    if figures := result.figures():
        rows = [
            (label, unit, figure(key, figures[key]))
            for key, (label, unit) in FIGURES.items()
            if key in figures
        ]
        show_table(console, ["", "Unit", result.pricing], rows, left=2)
        firms, rest = _largest(list(result.firms), [firm.capacity for firm in result.firms])
        keys = ["capacity", "quantity", "payment", "profit", "regret", *_firm_extras([result])]
        if firms:
            cells = [(firm.name, *(number(firm.figures().get(key)) for key in keys)) for firm in firms]
            show_table(console, ["Firm", *map(heading, keys)], cells)
        _details(console, [result])
        say(console, _MONEY, "dim")
    _notes(console, [*result.notes, rest])


def show_comparison(console: Console, comparison: Comparison) -> None:
    base, results = comparison[0], comparison.results
    say(console, f"{base.name}: {base.model}, with changes from {base.pricing} pricing", "bold")
    console.print()

    def beside(cells: Sequence[str], changes: Sequence[str] = ()) -> list[str]:
        pairs = zip(cells[1:], changes or [""] * len(cells), strict=False)
        return [cells[0], *(part for pair in pairs for part in pair)]

    def compared(key: str, values: Sequence[float | None]) -> list[str]:
        return beside([figure(key, v) for v in values], [change(v, values[0]) for v in values[1:]])

    header = beside([result.pricing for result in results], ["change"] * len(results))
    rows = [
        ["Status", "", *beside([result.status for result in results])],
        ["Regret", "", *beside([percent(result.regret) for result in results])],
    ]
    for key, (label, unit) in FIGURES.items():
        values = [result.figures().get(key) for result in results]
        if any(value is not None for value in values):
            rows.append([label, unit, *compared(key, values)])
    show_table(console, ["", "Unit", *header], rows, left=2)
    listed = next((result.firms for result in results if result.firms), ())
    firms, rest = _largest(list(enumerate(listed)), [firm.capacity for firm in listed])
    for key in ["profit", *_firm_extras(results)] if firms else []:
        cells = [
            [
                firm.name,
                *compared(key, [r.firms[index].figures().get(key) if r.firms else None for r in results]),
            ]
            for index, firm in firms
        ]
        show_table(console, [heading(key), *header], cells)
    _details(console, results)
    if (moved := comparison.mix_distortion()) is not None:
        say(
            console,
            f"Distortion of the mix: {moved:.2%} of {base.pricing} pricing's new capacity moves or goes.",
        )
    if sum(map(len, ranking := comparison.ranking())) > 1 and "sides" not in base.details:
        say(console, "Average price in equilibrium: " + " < ".join(" = ".join(place) for place in ranking))
    say(console, _MONEY, "dim")
    shared = [note for note in base.notes if all(note in result.notes for result in results)]
    own = [f"({result.pricing}) {note}" for result in results for note in result.notes if note not in shared]
    _notes(console, [*own, *shared, rest])


def show_market(console: Console, market: Mapping[str, Any]) -> None:
    say(console, f"{market['name']}: valid", "bold")
    demand, firms = market["demand"], market["firms"]
    response = (
        f"{number(demand['slope'])} MW less per unit of price above {number(demand['reference_price'])}"
    )
    facts = [
        ("Game", ", ".join(f"{key} = {value}" for key, value in market["game"].items())),
        ("Demand level, MW", demand["level"]),
        ("Demand response", response if demand["slope"] else "inelastic"),
        ("Price cap, /MWh", "none" if market["price_cap"] is None else number(market["price_cap"])),
        ("Price floor, /MWh", "none" if market["price_floor"] is None else number(market["price_floor"])),
        (
            "Capacity, MW",
            f"{number(sum(f['capacity'] or 0 for f in firms))} in {sum(f['units'] for f in firms):,} units",
        ),
        (
            "Network",
            f"{len(market['nodes'])} nodes, {len(market['lines'])} lines"
            if market["nodes"][1:]
            else "one node",
        ),
        ("Games that take it", ", ".join(market["models"])),
    ]
    if frontier := market["frontier"]:
        facts.append(("Frontier", ", ".join(f"{key} = {value:g}" for key, value in frontier.items())))
    for label, value in facts:
        say(console, f"{label + ':':20}{value}")
    console.print()
    shown, rest = _largest(firms, [firm["capacity"] or 0 for firm in firms])
    show_table(
        console,
        ["Firm", "Conduct", "Units", "Capacity MW", "Lowest cost /MWh", "Highest"],
        [
            (
                firm["name"],
                "strategic" if firm["strategic"] else "price taker",
                firm["units"],
                *(number(firm[key]) for key in ("capacity", "lowest_cost", "highest_cost")),
            )
            for firm in shown
        ],
        left=2,
    )
    if built := market["technologies"]:
        cells = [[row["name"], *map(number, list(row.values())[1:])] for row in built]
        show_table(console, ["Technology", *map(heading, list(built[0])[1:])], cells)
    _notes(console, [*market["notes"], rest])


def show_solvers(console: Console, solvers: Sequence[Mapping[str, Any]]) -> None:
    rows = [(s["name"], s["version"] or f"not installed ({s['install']})", s["solves"]) for s in solvers]
    show_table(console, ["Solver", "Version", "Solves"], rows, left=3)
    say(
        console,
        "`ipopt` means cyipopt where it is installed, else ipopt-casadi. Other Pyomo solvers work by name.",
    )
