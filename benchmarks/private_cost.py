"""Private costs: symmetric markets as whole processes, and a seeded set of two unequal firms."""

import numpy as np
from timing import command, timed

import marketmodel as mm


def unequal(seed: int) -> mm.Market:
    """Unequal capacities and cost ranges, with demand in each of the three ranges, or uncertain."""
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(60, 140, 2)
    costs = [mm.Uniform(low=rng.uniform(10, 30), high=rng.uniform(50, 70)) for _ in sizes]
    levels = [
        0.8 * sizes.min(),
        sizes.mean(),
        sizes.max() + 0.5 * sizes.min(),
        mm.Uniform(low=30, high=sizes.sum()),
    ]
    return mm.Market(
        price_cap=90,
        demand=mm.Demand(level=levels[seed % 4]),
        firms=[
            mm.Firm(name=name, cost=c, units=[mm.Unit(capacity=k)])
            for name, k, c in zip("ab", sizes, costs, strict=True)
        ],
        private_costs=mm.PrivateCosts(cost=costs[0], affiliation=[0, 0, 1][seed % 3]),
        game=mm.Game(model="private-cost"),
    )


def main() -> None:
    for pricing in ("uniform", "pay-as-bid"):
        for level in (0.7, 1.01, 1.5, 1.99):
            run = command(
                "solve",
                "schoene-affiliated",
                "--pricing",
                pricing,
                "--set",
                f"demand.level={level}",
                "--json",
            )
            print(f"{pricing}, demand {level}: {run}, regret {run.json()['regret']:.0e}")
    for pricing in ("uniform", "pay-as-bid"):
        runs = [timed(lambda s=seed, p=pricing: mm.solve(unequal(s), pricing=p)) for seed in range(12)]
        regrets = [result.regret or 0 for result, _ in runs]
        print(f"unequal, {pricing}: worst regret {max(regrets):.3%}, slowest {max(s for _, s in runs):.1f} s")
        print("    regrets", " ".join(f"{regret:.0e}" for regret in regrets), flush=True)


if __name__ == "__main__":
    main()
