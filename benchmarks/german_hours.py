"""The speed of germany-2019, beside another version of marketmodel in the same run.

    python benchmarks/german_hours.py [OTHER_PYTHON]

OTHER_PYTHON is the interpreter of an environment that has the other version, such as a release.
"""

import subprocess
import sys
import tempfile
import threading
from contextlib import suppress

import psutil
from timing import timed

# Run by either version: the mean time of an hour with its regret check, without the start of the process.
HOURS = """
import sys, time
import marketmodel as mm
market = mm.load("germany-2019", {"hours.sample": 12, "game.pricing": sys.argv[1]})
mm.solve(market.replace(hours=market.hours.replace(sample=3)), workers=1)
started = time.perf_counter()
mm.solve(market, workers=1)
print((time.perf_counter() - started) / 12)
"""


def run(python: str, *arguments: str) -> tuple[str, float]:
    """Its output, and the most megabytes that any one of its processes held. It runs outside any checkout."""
    with tempfile.TemporaryDirectory() as folder:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        process = psutil.Popen([python, *arguments], cwd=folder, text=True, **pipes)
        sizes, ended = [0], threading.Event()

        def watch() -> None:
            while not ended.wait(0.2):
                with suppress(psutil.Error):
                    sizes.extend(
                        each.memory_info().rss for each in [process, *process.children(recursive=True)]
                    )

        threading.Thread(target=watch).start()
        output, _ = process.communicate()
        ended.set()
    if process.returncode:
        raise SystemExit(f"failed with exit code {process.returncode}: {python} {' '.join(arguments)}")
    return output, max(sizes) / 2**20


def compare(python: str, sample: str) -> tuple[float, float]:
    arguments = ("-m", "marketmodel", "compare", "germany-2019", "--set", f"hours.sample={sample}")
    (_, megabytes), seconds = timed(lambda: run(python, *arguments))
    return seconds, megabytes


def show(name: str, seconds: list[float]) -> None:
    ours, *other = seconds
    beside = f", against {other[0]:.2f} s: {other[0] / ours:.1f} times as fast" if other else ""
    print(f"{name}: {ours:.2f} s{beside}", flush=True)


if __name__ == "__main__":
    pythons = [sys.executable, *sys.argv[1:2]]
    for rule in ("uniform", "pay-as-bid"):
        show(f"an hour, {rule}", [float(run(python, "-c", HOURS, rule)[0]) for python in pythons])
    show("compare, 24 rows", [compare(python, "24")[0] for python in pythons])
    print("compare, all rows: {:.0f} s, at most {:.0f} MB a process".format(*compare(sys.executable, "none")))
