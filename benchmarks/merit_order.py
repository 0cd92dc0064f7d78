"""How `compare` scales in hours and units, and uniform pricing beside PyPSA.

    python benchmarks/merit_order.py INSTANCE [--pypsa]

INSTANCE needs a series for demand. PyPSA comes with the extra `benchmarks`, and needs minutes and 10 GB.
"""

import argparse
import json
import logging
import tempfile
from pathlib import Path

import numpy as np
from timing import command, timed

import marketmodel as mm


def enlarged(market: mm.Market, folder: Path, hours: int, units: int) -> Path:
    """The market as CSV files, with each hour and unit copied and jittered so that no two are equal."""
    rng = np.random.default_rng(0)
    load = np.repeat(market.demand.level.values, hours)
    np.savetxt(folder / "load.csv", load * rng.normal(1, 0.01, len(load)), "%.4f", header="load", comments="")
    rows = [
        f"{firm.name},{unit.capacity / units:.4f},{unit.marginal_cost * rng.normal(1, 0.01):.4f}"
        for firm in market.firms
        for unit in firm.units * units
    ]
    (folder / "plants.csv").write_text("\n".join(["owner,mw,cost", *rows]))
    level = {"distribution": "series", "file": "load.csv", "column": "load"}
    fleet = {"file": "plants.csv", "columns": {"owner": "owner", "capacity": "mw", "marginal_cost": "cost"}}
    document = {
        "price_cap": market.cap,
        "demand": {"slope": market.demand.slope, "level": level},
        "fleet": fleet,
    }
    (folder / "market.json").write_text(json.dumps(document))
    return folder / "market.json"


def pypsa_cost(market: mm.Market) -> float:
    import pypsa

    hours = np.maximum(market.demand.level.values, 0)
    units = [unit for firm in market.firms for unit in firm.units]
    network = pypsa.Network()
    network.set_snapshots(range(len(hours)))
    network.add("Bus", "bus")
    network.add("Load", "load", bus="bus", p_set=hours)
    network.add(
        "Generator",
        [f"unit {index}" for index in range(len(units))],
        bus="bus",
        p_nom=[unit.capacity for unit in units],
        marginal_cost=[unit.marginal_cost for unit in units],
    )
    network.optimize(solver_name="highs", log_to_console=False)
    return network.objective / len(hours)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("--pypsa", action="store_true")
    arguments = parser.parse_args()
    print(f"--help              {command('--help', repeats=5)}")
    print(f"compare             {command('compare', arguments.instance, repeats=3)}")
    market, base = mm.load(arguments.instance), None
    for hours, units in [(1, 1), (10, 1), (1, 10)]:
        with tempfile.TemporaryDirectory() as folder:
            run = command("compare", enlarged(market, Path(folder), hours, units), repeats=3)
        base = base or run
        ratios = (
            f"{run.seconds / base.seconds:.1f}x the time, {run.megabytes / base.megabytes:.1f}x the memory"
        )
        print(f"hours x{hours:<2} units x{units:<2} {run}  {ratios}", flush=True)
    if arguments.pypsa:
        logging.disable(logging.WARNING)
        import pypsa

        inelastic = market.replace(demand=market.demand.replace(slope=0))
        ours, our_seconds = timed(lambda: mm.solve(inelastic, model="competitive", pricing="uniform"))
        theirs, their_seconds = timed(lambda: pypsa_cost(inelastic))
        print(f"marketmodel  cost {ours.figures()['cost']:,.4f} in {our_seconds:.3f} s")
        print(f"PyPSA {pypsa.__version__}  cost {theirs:,.4f} in {their_seconds:.0f} s")
        print(f"{their_seconds / our_seconds:,.0f} times faster")


if __name__ == "__main__":
    main()
