"""What an answer comes to, in plain words."""

from collections import Counter
from collections.abc import Sequence

from marketmodel.market.errors import counted, listing
from marketmodel.market.pricing import PRICING_RULES
from marketmodel.report.wording import change, number, percent
from marketmodel.result import Comparison, Result
from marketmodel.study import Bench, Row, Sweep


def _money(result: Result, amount: float) -> str:
    return f"{number(amount)} {result.market.currency if result.market else ''}".strip()


def _in_context(results: Sequence[Result]) -> list[str]:
    """For many hours: the markups, the price that was observed, and the error of a sample."""
    base, lines = results[0].details, []
    if marked := [
        result
        for result in results
        if result.details.get("markup") and not PRICING_RULES[result.pricing].rewards_truth
    ]:
        markups = [f"{number(r.details['markup'])} under {PRICING_RULES[r.pricing].title}" for r in marked]
        lines.append(
            f"With every plant at cost, the uniform price would be {_money(results[0], base['competitive_price'])} "
            f"per MWh. The markup over that is {_joined(markups)}."
        )
    if "observed_price" in base:
        lines.append(
            f"The observed price was {_money(results[0], base['observed_price'])} per MWh. Row by row, the model under "
            f"{PRICING_RULES[results[0].pricing].title} misses it by {number(base['backcast']['mae'])} on average."
        )
    if error := max(result.details.get("sampling_error", 0.0) for result in results):
        lines.append(
            f"Only a sample of the hours was solved, which gives the prices a standard error of up to {error:.2g}."
        )
    return lines + [
        note for result in results for note in result.notes if note.startswith("Vickrey pricing pays")
    ]


def _standing(result: Result) -> str:
    regret = percent(result.regret).replace("<", "less than ")
    return {
        "equilibrium": f"This is an equilibrium: its regret, the most that anyone gains by deviating, is {regret}.",
        "approximate": f"This is not an equilibrium, only the best profile found: its regret is {regret}.",
        "no-equilibrium": f"No equilibrium of this kind exists. Shown is a candidate, whose regret is {regret}.",
        "cleared": f"Everyone offers at cost here, which is not claimed to be an equilibrium: its regret is {regret}.",
    }[result.status]


def _trade(result: Result) -> str:
    rule, outcome = PRICING_RULES[result.pricing].title, result.outcome
    if outcome is None:
        return f"Under {rule} the solve failed: {result.notes[0]}"
    if sides := result.details.get("sides"):
        up, down = (number(side["average_price"]) for side in sides)
        return f"Under {rule}, the system operator pays {up} per MWh for upward MW, and gets {down} for downward MW."
    if outcome.quantity <= 0:
        return f"Under {rule}, nothing trades."
    built = (
        f" Entrants build {number(result.details['new_capacity'])} MW."
        if "new_capacity" in result.details
        else ""
    )
    return (
        f"Under {rule}, buyers pay {_money(result, outcome.average_price)} per MWh on average "
        f"for {number(outcome.quantity)} MW, and firms earn {_money(result, outcome.profit)} per hour.{built}"
    )


def of_result(result: Result) -> list[str]:
    return [_trade(result), *([*_in_context([result]), _standing(result)] if result.outcome else [])]


def _joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _against(result: Result, base: Result) -> str:
    paid = (
        ("what buyers pay", "payment")
        if "sides" in result.details
        else ("the average price", "average_price")
    )
    moves, same = [], []
    for name, key in [paid, ("consumer surplus", "consumer_surplus"), ("welfare", "welfare")]:
        value, before = result.figures()[key], base.figures()[key]
        if (size := change(value, before)) in ("0", ""):
            same.append(name)
        else:
            moves.append(f"{'raises' if value > before else 'lowers'} {name} by {size.lstrip('+-')}")
    rule, unchanged = (
        PRICING_RULES[result.pricing].title,
        [f"leaves {_joined(same)} unchanged"] if same else [],
    )
    return f"{rule[0].upper()}{rule[1:]} {_joined(moves + unchanged)}."


def of_comparison(comparison: Comparison) -> list[str]:
    """Only equilibria are compared."""
    sound = [result for result in comparison if result.status == "equilibrium"]
    lines = [*map(_trade, sound[:1]), *(_against(result, sound[0]) for result in sound[1:])]
    if sound:
        lines += _in_context(sound)
        worst = percent(max(result.regret or 0.0 for result in sound)).replace("<", "less than ")
        lines.append(
            f"{'These are equilibria' if sound[1:] else 'That is an equilibrium'}: the largest regret is {worst}."
        )
    return lines + [" ".join(of_result(result)) for result in comparison if result.status != "equilibrium"]


def _extremes(sweep: Sweep, rows: list[Row], key: str, name: str, unit: str) -> str:
    values = [row[key] or 0.0 for row in rows]

    def where(value: float) -> str:
        equal = [row for row, own in zip(rows, values, strict=True) if change(own, value) == "0"]
        return f"at {sweep.place(equal[0])}" + (
            f" and {counted(len(equal) - 1, 'other point')}" if equal[1:] else ""
        )

    low, high = min(values), max(values)
    if change(high, low) == "0":
        return f"{name} is {number(low)} {unit} at every equilibrium with trade."
    return f"{name} in equilibrium runs from {number(low)} {unit} ({where(low)}) to {number(high)} ({where(high)})."


def of_sweep(sweep: Sweep, two_sided: bool = False) -> list[str]:
    """`two_sided` says that its game lets firms buy back."""
    counts = Counter(row["status"] for row in sweep.rows)
    sound = [r for r in sweep.rows if r["status"] == "equilibrium"]
    others = listing(f"{count:,} {status}" for status, count in counts.items() if status != "equilibrium")
    lines, trading = [], [row for row in sound if row["quantity"] or row["payment"]]
    if trading:
        # In a two-sided market the quantities net out, and their ratio is no price.
        netted = sweep.market is not None and sweep.market.is_two_sided and two_sided
        paid = (
            ("payment", "The net payment", "per hour")
            if netted
            else ("average_price", "The average price", "per MWh")
        )
        lines = [
            _extremes(sweep, trading, *paid),
            _extremes(sweep, trading, "welfare", "Welfare", "per hour"),
        ]
    if len(trading) < len(sound):
        lines.append(f"Nothing trades at {counted(len(sound) - len(trading), 'point')}.")
    return [
        *lines,
        f"{len(sound):,} of {len(sweep.rows):,} points are equilibria"
        + (f"; the rest are {others}." if others else "."),
    ]


def of_bench(bench: Bench) -> list[str]:
    ratios, false = bench.ratios(), sum(row["false_success"] for row in bench.rows)
    found = {name: sum(ratio < float("inf") for ratio in own) for name, own in ratios.items()}
    most, fastest = max(found, key=found.__getitem__), max(ratios, key=lambda name: ratios[name].count(1.0))
    exposed = (
        f"In {false:,} of {len(bench.rows):,} runs a solver claims success on bids that are no equilibrium."
    )
    if not found[most]:
        return ["No run found an equilibrium.", exposed]
    return [
        f"{most} finds the most equilibria, {found[most]} of {len(ratios[most])}. "
        f"{fastest} is the fastest most often, on {ratios[fastest].count(1.0)}.",
        exposed if false else "Every success that a solver claims is an equilibrium.",
    ]
