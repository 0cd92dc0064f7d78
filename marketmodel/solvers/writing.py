"""A Pyomo model as the text of an .lp, .mps or .nl file."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import pyomo.environ as pyo

from marketmodel.market import InputError
from marketmodel.solvers.catalogue import check_reformulation
from marketmodel.solvers.complementarity import conditions, degree, is_linear, reformulated
from marketmodel.solvers.isolation import quietly

_ALLOWANCE = 1e-8
_COMMENT = {".lp": "\\* {} *\\\n", ".mps": "* {}\n"}


def model_files(
    model: pyo.Block, ending: str, reformulation: str | None, remarks: Sequence[str]
) -> dict[str, str]:
    """The text of each file by its ending: .nl keeps its names in .row and .col. The model is used up.

    Complementarity becomes binaries in a linear model whose conditions are bounded, and otherwise products.
    """
    if reformulation is not None and not conditions(model):
        raise InputError(f"reformulation: this model has no complementarity for {reformulation!r}; drop it")
    if next(model.component_data_objects(pyo.Objective, active=True), None) is None:
        model.objective = pyo.Objective(expr=0)
    how = check_reformulation(reformulation or ("disjunctive" if is_linear(model) else "scholtes"))
    with ExitStack() as stack:
        if conditions(model):
            rewritten = stack.enter_context(reformulated(model, how, nonlinear=True))
            if how != "disjunctive":
                rewritten.tighten(_ALLOWANCE)
                rewritten.block.parameter.fix()
        if ending != ".nl" and degree(model) > 2:
            raise InputError(
                f"this model has terms beyond squares and products, which {ending} cannot hold; use .nl"
            )
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with quietly():
            model.write(str(folder / f"model{ending}"), io_options={"symbolic_solver_labels": True})
        files = {path.suffix: path.read_text(encoding="utf-8") for path in sorted(folder.iterdir())}
    if ending == ".lp":  # SCIP reads a square only without spaces
        files[ending] = files[ending].replace(" ^ 2", "^2")
    if ending in _COMMENT:
        files[ending] = "".join(map(_COMMENT[ending].format, remarks)) + files[ending]
    return files
