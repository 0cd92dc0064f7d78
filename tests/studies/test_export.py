"""Model files, read back by a solver that did not write them."""

import re
from pathlib import Path

import casadi
import highspy
import pyomo.environ as pyo
import pytest
from pyomo.core.base.label import TextLabeler

import marketmodel as mm

SMALL = {"game.grid": 40}


def answer(market, solver):
    model = mm.build(market)
    assert mm.solve_model(model, solver).status == "optimal"
    return mm.read_back(model)


def judged(market, values, name_of):
    """The file's solution, put back into the game's own model by name."""
    model = mm.build(market)
    for variable in model.component_data_objects(pyo.Var):
        if name_of(variable) in values:
            variable.set_value(values[name_of(variable)], skip_validation=True)
    return mm.read_back(model)


def assert_same(first, second):
    assert second.status == first.status
    assert second.outcome.payment == pytest.approx(first.outcome.payment, rel=1e-4)


@pytest.mark.parametrize("ending", [".lp", ".mps"])
@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("schoene-independent", "ipopt"),
        ("monopoly-case3", "ipopt"),
        ("load-pocket", "scip"),
        ("anwar-withholding", "scip"),
    ],
)
def test_highs_reads_linear_quadratic_and_integer_models(tmp_path, name, solver, ending):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    market, highs = mm.load(name, SMALL), highspy.Highs()
    highs.silent()
    (file,) = mm.export(market, tmp_path / f"game{ending}")
    highs.readModel(str(file))
    highs.setOptionValue("mip_rel_gap", 1e-9)
    highs.run()
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert_same(answer(market, solver), judged(market, values, TextLabeler()))


@pytest.mark.parametrize(
    ("name", "ending"),
    [
        ("load-pocket", ".nl"),
        ("competitive-narrow", ".lp"),
        ("competitive-wide", ".lp"),
        ("competitive-wide", ".mps"),
        ("competitive-wide", ".nl"),
    ],
)
def test_scip_reads_squares_and_complementarity(tmp_path, name, ending):
    scip, market = (
        pytest.importorskip("pyscipopt").Model(),
        mm.load(name, {"game.grid": 20} | ({"game.pricing": "uniform"} if "narrow" in name else {})),
    )
    scip.hideOutput()
    scip.readProblem(str(mm.export(market, tmp_path / f"game{ending}")[0]))
    scip.optimize()
    values = {variable.name: scip.getVal(variable) for variable in scip.getVars()}
    label = (lambda variable: variable.name) if ending == ".nl" else TextLabeler()
    assert_same(answer(market, "highs" if name == "load-pocket" else "ipopt"), judged(market, values, label))


def test_ipopt_reads_an_nl_file(tmp_path):
    market = mm.load("monopoly-case3", SMALL)
    file, names, _ = mm.export(market, tmp_path / "game.nl")
    # CasADi's reader takes no comments.
    (plain := tmp_path / "plain.nl").write_text(
        "".join(
            line if at < 10 else re.sub(r"\s*#.*", "", line)
            for at, line in enumerate(file.read_text().splitlines(keepends=True))
        )
    )
    read = casadi.NlpBuilder()
    read.import_nl(str(plain))
    problem = {"x": casadi.vertcat(*read.x), "f": read.f, "g": casadi.vertcat(*read.g)}
    solver = casadi.nlpsol(
        "ipopt",
        "ipopt",
        problem,
        {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}},
    )
    found = (
        solver(x0=read.x_init, lbx=read.x_lb, ubx=read.x_ub, lbg=read.g_lb, ubg=read.g_ub)["x"].full().ravel()
    )
    values = dict(zip(names.read_text().splitlines(), found, strict=True))
    assert_same(answer(market, "highs"), judged(market, values, lambda variable: variable.name))


def test_names_are_readable_and_the_users_own_stay_out(run):
    assert run("export", "load-pocket", "game.lp", "--set", 'name="a *\\\\\\nend"').exit_code == 0
    text = Path("game.lp").read_text()
    assert ("game_price(0_0)" in text, "game_balance(0_0)" in text, text.count("\nend")) == (True, True, 1)


def test_a_format_refuses_what_it_cannot_hold(run):
    result = run("export", "holmberg-figure3", "game.lp", "--reformulation", "fischer-burmeister")
    assert (result.exit_code, "use .nl" in result.stderr, Path("game.lp").exists()) == (2, True, False)
    assert (
        "no complementarity"
        in run("export", "monopoly-case3", "game.lp", "--reformulation", "penalty").stderr
    )
    assert "use .lp, .mps, .nl or .nfg" in run("export", "germany", "game.txt").stderr
