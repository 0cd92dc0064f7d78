"""Supply function equilibria: seeded random fleets, symmetric markets, and any instance given.

python benchmarks/supply_function.py [INSTANCE]
"""

import sys

import numpy as np
from timing import command, timed

import marketmodel as mm


def random_fleet(seed: int) -> mm.Market:
    """Five firms of eight units each, of unequal size, with costs from 5 to 120."""
    rng = np.random.default_rng(seed)
    firms = []
    for index, share in enumerate(rng.dirichlet(np.full(5, 4.0))):
        units = zip(70_000 * share * rng.dirichlet(np.full(8, 3.0)), rng.uniform(5, 120, 8), strict=True)
        firms.append(
            mm.Firm(name=f"firm{index}", units=[mm.Unit(capacity=k, marginal_cost=c) for k, c in units])
        )
    return mm.Market(
        price_cap=500,
        demand=mm.Demand(level=mm.Uniform(low=25_000, high=62_000), slope=40),
        firms=firms,
        game=mm.Game(model="supply-function", tolerance=0.005),
    )


def main() -> None:
    for pricing in ("uniform", "pay-as-bid"):
        print(
            f"symmetric, {pricing}: {command('solve', 'holmberg-figure3', '--pricing', pricing, repeats=3)}"
        )
    for instance in sys.argv[1:]:
        for tolerance in (0.02, 0.005, 0.001):
            options = ("--model", "supply-function", "--set", f"game.tolerance={tolerance}", "--json")
            run = command("solve", instance, *options)
            print(f"{instance} at {tolerance:.1%}: {run}, regret {run.json()['regret']:.2%}")
    # Last, since a child process reports its parent's peak memory if that is higher.
    runs = [timed(lambda seed=seed: mm.solve(random_fleet(seed), time_limit=19)) for seed in range(20)]
    regrets, seconds = [result.regret or 0 for result, _ in runs], [spent for _, spent in runs]
    passed = sum(regret <= 0.005 and spent <= 20 for regret, spent in zip(regrets, seconds, strict=True))
    print(f"fleets: {passed} of 20 within 0.5% and 20 s; worst regret {max(regrets):.2%}")
    print(f"        median {np.median(seconds):.1f} s, slowest {max(seconds):.1f} s")


if __name__ == "__main__":
    main()
