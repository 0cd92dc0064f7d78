"""Installing a posted-price package beside the product."""

import json
import shutil
import subprocess
import sys
import zipfile

MONOPOLIST = (
    '[demand]\nlevel = 100\nslope = 1\n[[firms]]\nname = "a"\nunits = [{capacity = 100, marginal_cost = 20}]'
)


def solve_with_plugin(package, folder):
    """Builds its wheel, runs any tests of its own, and solves a monopolist's market with it in a new process."""
    source = shutil.copytree(package, folder / "source")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    (folder / "site/one.toml").write_text(MONOPOLIST)
    command = [sys.executable, "-m", "marketmodel", "solve", "one.toml", "--model", "posted-price", "--json"]
    if tests := sorted(source.glob("test_*.py")):
        subprocess.run([sys.executable, "-m", "pytest", *tests], cwd=folder / "site", check=True)
    return json.loads(subprocess.check_output(command, cwd=folder / "site"))
