"""Free entry over a year of hours: fifty technologies, and three beside PyPSA.

    python benchmarks/free_entry.py INSTANCE [--pypsa]

Only the instance's series of demand is used.
"""

import json
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import command, timed

import marketmodel as mm

CAP = 3000
THREE = [("base", 10, 40), ("mid", 55, 12), ("peak", 110, 5)]


def document(hours: list[float], rows: list[tuple[str, float, float]], slope: float) -> dict:
    return {
        "price_cap": CAP,
        "demand": {"slope": slope, "level": {"distribution": "discrete", "values": hours}},
        "technologies": [{"name": n, "marginal_cost": c, "investment_cost": k} for n, c, k in rows],
        "game": {"model": "free-entry"},
    }


def pypsa_mix(hours: list[float]) -> np.ndarray:
    import pypsa

    network = pypsa.Network()
    network.set_snapshots(range(len(hours)))
    network.add("Bus", "bus")
    network.add("Load", "load", bus="bus", p_set=np.maximum(hours, 0))
    for name, cost, fixed in THREE:
        network.add(
            "Generator",
            name,
            bus="bus",
            p_nom_extendable=True,
            marginal_cost=cost,
            capital_cost=fixed * len(hours),
        )
    network.add("Generator", "shortage", bus="bus", p_nom=max(hours), marginal_cost=CAP)
    network.optimize(solver_name="highs", log_to_console=False)
    return network.generators.p_nom_opt.to_numpy()[:3]


def main() -> None:
    hours = list(mm.load(sys.argv[1]).demand.level.values)
    fifty = [(f"t{n}", 10 + 4.0 * n, 2 + 45 * (1 - n / 50) ** 4) for n in range(50)]
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "fifty.json").write_text(json.dumps(document(hours, fifty, 40)))
        for pricing in ("uniform", "pay-as-bid"):
            run = command("solve", file, "--pricing", pricing, "--json", repeats=3)
            print(f"fifty technologies, {pricing}: {run}, regret {run.json()['regret']:.0e}")
    if "--pypsa" in sys.argv:
        logging.disable(logging.WARNING)
        runs = [timed(lambda: mm.solve(mm.Market(**document(hours, THREE, 0)))) for _ in range(3)]
        ours, our_seconds = min(runs, key=lambda run: run[1])
        theirs, their_seconds = min(
            (timed(lambda: pypsa_mix(hours)) for _ in range(3)), key=lambda run: run[1]
        )
        print(
            f"marketmodel {[round(row['capacity'], 2) for row in ours.details['technologies']]} in {our_seconds:.3f} s"
        )
        print(
            f"PyPSA {theirs.round(2)} in {their_seconds:.2f} s: {their_seconds / our_seconds:.0f} times as long"
        )


if __name__ == "__main__":
    main()
