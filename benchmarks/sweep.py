"""A sweep of 400 symmetric supply-function markets, each with its regret, on one worker and on two.

python benchmarks/sweep.py
"""

import tempfile
from pathlib import Path

from timing import command

GRID = ["--vary", "demand.level.scale=0.05:2:20:log", "--vary", "firms.firm.units.0.marginal_cost=0:0.5:20"]


def main() -> None:
    seconds = {}
    for workers in (2, 1):
        with tempfile.TemporaryDirectory() as folder:
            run = command(
                "sweep",
                "holmberg-figure3",
                *GRID,
                "--workers",
                workers,
                "--json",
                "--output",
                Path(folder, "out.csv"),
            )
        rows, seconds[workers] = run.json()["rows"], run.seconds
        sound = sum(row["status"] == "equilibrium" for row in rows)
        print(f"{workers} worker(s) {run}: {sound} of {len(rows)} equilibria")
    print(f"two workers are {seconds[1] / seconds[2]:.2f} times as fast as one")


if __name__ == "__main__":
    main()
