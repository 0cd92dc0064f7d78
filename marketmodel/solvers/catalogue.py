"""Solvers by name."""

from marketmodel.market import InputError
from marketmodel.market.errors import suggest
from marketmodel.solvers.contract import Solver
from marketmodel.solvers.ipopt import CasadiIpopt, Cyipopt
from marketmodel.solvers.pyomo_solvers import Highs, PyomoSolver, Scip

BUILT_IN: tuple[Solver, ...] = (
    Highs("highs", solves="LP, convex QP, MILP; complementarity with bounds", install="pip install highspy"),
    Cyipopt(),
    CasadiIpopt(),
    Scip("scip", "scip_direct", "LP, MILP, NLP and MINLP (global); complementarity", "pip install pyscipopt"),
)
REFORMULATIONS = ("scholtes", "fischer-burmeister", "penalty", "disjunctive")
_COMMON = (
    "gurobi_direct",
    "cplex_direct",
    "xpress_direct",
    "mosek_direct",
    "knitro_direct",
    "glpk",
    "cbc",
    "baron",
)


def find_solver(name: str) -> Solver:
    """`ipopt` is cyipopt where that is installed, else CasADi's copy. Other names go to Pyomo."""
    if name == "ipopt":
        name = "cyipopt" if Cyipopt().version() else "ipopt-casadi"
    solver = next((known for known in BUILT_IN if known.name == name), None) or PyomoSolver(name)
    if solver.version() is None:
        installed = ", ".join(["ipopt", *(known.name for known in BUILT_IN if known.version())])
        near = suggest(name, ["ipopt", *(known.name for known in BUILT_IN)])
        cure = (
            near
            if near.endswith("?") and solver not in BUILT_IN
            else f"{solver.install}, or choose from {installed}"
        )
        raise InputError(f"solver: {name!r} is not installed; {cure}")
    return solver


def check_reformulation(name: str) -> str:
    if name not in REFORMULATIONS:
        raise InputError(f"reformulation: {name!r} is unknown; {suggest(name, REFORMULATIONS)}")
    return name


def reformulations_for(solver: Solver) -> list[str]:
    return [name for name in REFORMULATIONS if (solver.integers if name == "disjunctive" else solver.smooth)]


def survey() -> list[dict[str, object]]:
    """The built-in solvers, and any well-known others that Pyomo finds."""
    found = [(solver, solver.version()) for solver in (*BUILT_IN, *map(PyomoSolver, _COMMON))]
    return [
        {"name": s.name, "installed": v is not None, "version": v, "solves": s.solves, "install": s.install}
        for s, v in found
        if v is not None or s in BUILT_IN
    ]
