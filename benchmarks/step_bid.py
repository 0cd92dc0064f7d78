"""Step-bid games: finer and finer ticks, continuous prices, split bids, and Gambit beside them.

python benchmarks/step_bid.py [--gambit]
"""

import sys
import tempfile
from pathlib import Path

from timing import command, timed

import marketmodel as mm

RULES = ("uniform", "pay-as-bid")


def beside_gambit(pricing: str) -> None:
    import pygambit

    market = mm.load("step-bid-ticks", {"game.pricing": pricing})
    mm.solve(market)  # both tools are timed with their imports done
    ours, our_seconds = min((timed(lambda: mm.solve(market)) for _ in range(3)), key=lambda run: run[1])
    with tempfile.TemporaryDirectory() as folder:
        mm.export(market, file := Path(folder) / "game.nfg")
        game = pygambit.read_nfg(str(file))
    found, their_seconds = timed(lambda: pygambit.nash.logit_solve(game).equilibria[0])
    profits = ", ".join(f"{f.profit:.3f} against {found.payoff(f.name):.3f}" for f in ours.firms)
    print(
        f"{pricing}: {our_seconds:.3f} s with the check, regret {ours.regret:.0e}; Gambit {their_seconds:.1f} s"
    )
    print(f"    {their_seconds / our_seconds:.0f} times faster; profits {profits}")


def main() -> None:
    for pricing in RULES:
        for tick in ("none", 1, 0.1, 0.01):
            options = (
                "--pricing",
                pricing,
                "--set",
                f"game.tick={tick}",
                "--set",
                "game.tolerance=0.001",
                "--json",
            )
            run = command("solve", "step-bid-ticks", *options, repeats=1 if tick == 0.01 else 3)
            print(f"{pricing}, tick {tick}: {run}, regret {run.json()['regret']:.0e}", flush=True)
    run = command("solve", "anwar-skewed", "--set", "game.steps=2", "--json")
    print(f"skewed, two steps: {run}, regret {run.json()['regret']:.3%}")
    for pricing in RULES if "--gambit" in sys.argv else ():
        beside_gambit(pricing)


if __name__ == "__main__":
    main()
