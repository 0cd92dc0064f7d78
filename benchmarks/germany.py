"""How far the answer for germany-2019 moves with its assumptions, and whether its sample stands for the year.

    python benchmarks/germany.py                          # the assumptions
    python benchmarks/germany.py HOURS.csv PLANTS.csv     # 300 of the year's own hours, with every plant listed

docs/backcast.md describes the two tables.
"""

import sys
from pathlib import Path

import marketmodel as mm

BACKCAST = Path(__file__).parents[1] / "examples/germany-backcast.toml"
RULES = ["uniform", "pay-as-bid"]
OWNERS = ["RWE", "Uniper", "LEAG", "EnBW", "Steag"]
CASES = {
    "as bundled": {},
    **{
        f"{cover:.0%} sold forward": {f"fleet.contracted.{name}.scale": cover for name in OWNERS}
        for cover in (0.5, 0.8)
    },
    **{f"demand slope {slope}": {"demand.slope": slope} for slope in (50, 500)},
    **{f"forecast error {error}": {"demand.error.std": error} for error in (500, 2000)},
}


def row(name: str, market: mm.Market) -> None:
    results = [mm.solve(market, pricing=rule) for rule in RULES]
    uniform, pay_as_bid = (result.outcome.average_price for result in results)
    figures = [
        f"{result.outcome.average_price:.2f} +- {result.details['sampling_error']:.2f}, "
        f"regret {result.regret:.2%}, {result.solver.seconds:.0f} s"
        for result in results
    ]
    at_cost = results[0].details["competitive_price"]
    print(name, f"{at_cost:.2f}", *figures, f"{pay_as_bid / uniform - 1:+.1%}", sep=" | ", flush=True)


if __name__ == "__main__":
    print("case", "at cost", *RULES, "change", sep=" | ")
    if sys.argv[1:]:
        hours, plants = sys.argv[1:]
        error = {"distribution": "normal", "mean": 0, "std": 1000}
        changes = {"hours.file": hours, "fleet.file": plants, "hours.sample": 300, "demand.error": error}
        game = {"game.model": "supply-function", "game.tolerance": 0.01}
        row("300 hours", mm.load(BACKCAST, changes | game))
    else:
        for name, changes in CASES.items():
            row(name, mm.load("germany-2019", changes))
