"""What a user installs: the wheel, its instances, and the public names."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from markets import SHARED, needs_shared

import marketmodel as mm

ROOT = Path(__file__).parents[1]
STORED = sorted(
    path.name.removesuffix(".result.json") for path in (ROOT / "tests/stored").glob("*.result.json")
)


def test_every_public_name_resolves():
    assert [name for name in mm.__all__ if getattr(mm, name).__name__ != name] == []


@pytest.mark.parametrize("name", mm.examples())
def test_bundled_instances_solve(name):
    assert mm.solve(name).status == ("no-equilibrium" if name.endswith("-none") else "equilibrium")


@pytest.mark.parametrize("name", STORED)
def test_stored_files_of_format_1_still_verify(name):
    checked = mm.verify(ROOT / f"tests/stored/{name}.toml", ROOT / f"tests/stored/{name}.result.json")
    assert [(result.status, [n for n in result.notes if "do not follow" in n]) for result in checked] == [
        ("equilibrium", [])
    ] * 3


def test_the_wheel_holds_every_file_and_runs_anywhere(tmp_path):
    source = shutil.copytree(
        ROOT,
        tmp_path / "source",
        ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "venv*"),
    )
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    for folder, home in [
        ("marketmodel", "marketmodel"),
        ("formulations", "formulations"),
        ("instances", "marketmodel/instances"),
    ]:
        files = [
            path.relative_to(source / folder)
            for path in (source / folder).rglob("*")
            if path.is_file() and path.suffix != ".pyc"
        ]
        assert [file for file in files if not (tmp_path / "site" / home / file).exists()] == []
    code = "import marketmodel as mm; print(mm.__file__, mm.solve('germany').status)"
    shown = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "site", text=True)
    assert shown.split() == [str(tmp_path / "site/marketmodel/__init__.py"), "equilibrium"]


@needs_shared
@pytest.mark.parametrize(
    "game",
    [
        "competitive",
        "monopoly",
        "supply-function",
        "step-bid",
        "withholding",
        "private-cost",
        "free-entry",
        "capacity-game",
        "network",
    ],
)
def test_acceptance_cases(game):
    command = [
        sys.executable,
        SHARED / "check_cases",
        game,
        "--command",
        f"'{sys.executable}' -m marketmodel",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("name", mm.examples())
def test_bundled_instances_pass_check(name, run):
    assert f"{name}: valid" in run("check", name).stdout
