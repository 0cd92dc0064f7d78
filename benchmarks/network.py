"""Clearing a MATPOWER case once and for a year, beside PyPSA, and a price maker on it.

python benchmarks/network.py CASE.m [--pypsa]
"""

import argparse
import json
import logging
import tempfile
from pathlib import Path

import numpy as np
from timing import command, timed

import marketmodel as mm


def year(folder: Path, case: Path, peak: float) -> Path:
    """Seeded hours with daily and seasonal swings, from about half of the case's load to all of it."""
    hour = np.arange(8_760)
    shape = (
        3
        + np.cos(2 * np.pi * hour / 8_760)
        - np.cos(2 * np.pi * hour / 24)
        + np.random.default_rng(0).normal(0, 0.2, 8_760)
    )
    load = peak * np.interp(shape, [shape.min(), shape.max()], [0.5, 1])
    np.savetxt(folder / "load.csv", load, "%.4f", header="load", comments="")
    level = {"distribution": "series", "file": "load.csv", "column": "load"}
    (folder / "year.json").write_text(
        json.dumps({"network": {"matpower": str(case)}, "demand": {"level": level}})
    )
    return folder / "year.json"


def with_pypsa(market: mm.Market) -> tuple[float, np.ndarray]:
    import pypsa

    level, units = market.demand.level.expectation(), [unit for firm in market.firms for unit in firm.units]
    network, names, lines = pypsa.Network(), [node.name for node in market.nodes], market.lines
    network.add("Bus", names)
    network.add(
        "Load", names, bus=names, p_set=[level * n.demand_share + n.fixed_demand for n in market.nodes]
    )
    network.add(
        "Line",
        [f"line {index}" for index in range(len(lines))],
        bus0=[line.source for line in lines],
        bus1=[line.target for line in lines],
        x=[line.reactance for line in lines],
        s_nom=[min(line.limit, 1e6) for line in lines],
    )
    network.add(
        "Generator",
        [f"unit {index}" for index in range(len(units))],
        bus=[unit.node for unit in units],
        p_nom=[unit.capacity for unit in units],
        marginal_cost=[unit.marginal_cost for unit in units],
    )
    network.optimize(solver_name="highs", log_to_console=False)
    return network.objective, network.buses_t.marginal_price[names].to_numpy()[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument(
        "--pypsa", action="store_true", help="compare with PyPSA; linear costs, no phase shifts"
    )
    arguments = parser.parse_args()
    case = arguments.case.resolve()
    market = mm.load(case)
    for rule in ("uniform", "pay-as-bid", "vickrey"):
        print(f"clear, {rule:22}", command("clear", case, "--pricing", rule, "--json", repeats=5))
    with tempfile.TemporaryDirectory() as folder:
        hours = year(Path(folder), case, market.demand.level.expectation())
        for rule in ("uniform", "vickrey"):
            print(f"a year, {rule:21}", command("clear", hours, "--pricing", rule, "--json"))
    rows = [int(firm.name.split()[1]) for firm in sorted(market.firms, key=lambda firm: -firm.capacity)]
    drawn = [np.random.default_rng(seed).choice(rows, 5, replace=False).tolist() for seed in range(4)]
    for owned in [rows[:5], *drawn]:
        run = command(
            "solve",
            case,
            "--model",
            "price-maker",
            "--set",
            f"network.owners.maker={owned}",
            "--set",
            "price_cap=1000",
            "--json",
        )
        result = run.json()
        miss = result["firms"][0]["profit"] / result["claimed_profit"] - 1
        print(
            f"price maker {owned!s:22}",
            run,
            f"{result['status']}, regret {result['regret']:.0e}, claim {miss:+.0e}",
            *result["notes"],
        )
    if arguments.pypsa:
        logging.disable(logging.WARNING)
        mm.clear(market), with_pypsa(market)  # so that neither is timed while it imports
        (ours, seconds), ((cost, price), theirs) = (
            timed(lambda: mm.clear(mm.load(case))),
            timed(lambda: with_pypsa(market)),
        )
        gap = np.abs(ours.frame("nodes").price - price).max()
        print(
            f"cost {ours.outcome.cost:,.4f} against PyPSA's {cost:,.4f}; prices differ by {gap:.0e} at most"
        )
        print(f"{seconds:.3f} s against {theirs:.3f} s: {theirs / seconds:.0f} times faster")


if __name__ == "__main__":
    main()
