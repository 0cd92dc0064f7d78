"""Rewriting `pyomo.mpec` conditions for solvers that would otherwise skip them without a word."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core import expr as pyomo_expr
from pyomo.core.expr.numvalue import NumericValue
from pyomo.mpec import Complementarity

from marketmodel.market import InputError
from marketmodel.solvers.expressions import Term, finite, is_number, span


def conditions(model: pyo.Block) -> list[Complementarity]:
    return list(model.component_data_objects(Complementarity, active=True))


def _gaps(side: Term) -> list[Term]:
    """The expressions that an inequality keeps non-negative: none for a bare expression, two for a range."""
    if isinstance(side, pyomo_expr.InequalityExpression | pyomo_expr.RangedExpression):
        terms = side.args
        pairs = [(low, high) for low, high in pairwise(terms) if low is not None and high is not None]
        return [
            high if is_number(low) and type(low) in (int, float) and low == 0 else high - low
            for low, high in pairs
        ]
    return []


def degree(model: pyo.Block, *, objective: bool = True) -> float:
    """The highest of any expression in the model; infinite where one is no polynomial."""
    parts = model.component_data_objects(
        (pyo.Objective, pyo.Constraint) if objective else pyo.Constraint, active=True
    )
    bodies = [part.expr if part.ctype is pyo.Objective else part.body for part in parts]
    bodies += [gap for condition in conditions(model) for side in condition._args for gap in _gaps(side)]
    degrees = [body.polynomial_degree() for body in bodies if hasattr(body, "polynomial_degree")]
    return float("inf") if None in degrees else max(degrees, default=0)


def is_linear(model: pyo.Block) -> bool:
    return degree(model) <= 1


class Reformulation:
    """Each condition as pairs of non-negative variables whose product must vanish."""

    def __init__(self, block: pyo.Block, originals: list[Complementarity], needs_bounds: bool) -> None:
        self.block, self._needs_bounds = block, needs_bounds
        block.slack = pyo.VarList(domain=pyo.NonNegativeReals)
        block.rows = pyo.ConstraintList()
        self.pairs: list[tuple[pyo.Var, pyo.Var]] = []
        for condition in originals:
            self._add(condition)

    def _new(self, expression: Term) -> pyo.Var:
        """A non-negative variable, started and bounded by the positive part of `expression`."""
        variable = self.block.slack.add()
        variable.set_value(max(pyo.value(expression, exception=False) or 0.0, 0.0))
        if self._needs_bounds:
            variable.setub(finite(max(span(expression)[1], 0.0)))
        return variable

    def _variable(self, gap: NumericValue) -> pyo.Var:
        if not is_number(gap) and gap.is_variable_type() and gap.lb == 0:
            return gap
        variable = self._new(gap)
        self.block.rows.add(variable == gap)
        return variable

    def _add(self, condition: Complementarity) -> None:
        sides = condition._args  # Pyomo has no public way to read a condition without rewriting it
        for side in sides:
            if isinstance(side, pyomo_expr.EqualityExpression):
                self.block.rows.add(side)
                return
        (bounded, _), (other, free) = sorted(((_gaps(s), s) for s in sides), key=lambda pair: -len(pair[0]))
        if len(bounded) == 1 and len(other) == 1:
            self.pairs.append((self._variable(bounded[0]), self._variable(other[0])))
        elif len(bounded) == 2 and not other:
            above, below = self._new(free), self._new(-free)
            self.block.rows.add(above - below == free)
            self.pairs += [(self._variable(bounded[0]), above), (self._variable(bounded[1]), below)]
        else:
            raise InputError(f"{condition.name}: a complementarity condition needs exactly two finite bounds")

    def violation(self) -> float:
        """The largest product of a pair."""
        return max((abs((a.value or 0.0) * (b.value or 0.0)) for a, b in self.pairs), default=0.0)

    def relax(self, how: str, goal: pyo.Objective | None) -> None:
        """Smooth the pairs, by an amount that `tighten` then sets."""
        block = self.block
        # A variable with equal bounds, so that the model is translated once for all rounds.
        block.parameter = pyo.Var(initialize=1.0, bounds=(1.0, 1.0))
        self._inverse = how == "penalty"
        if how == "penalty":
            own = 0.0 if goal is None else goal.expr
            sense = pyo.minimize if goal is None else goal.sense
            products = sum(block.parameter * a * b for a, b in self.pairs)
            block.objective = pyo.Objective(expr=own + int(sense) * products, sense=sense)
            return
        for a, b in self.pairs:
            if how == "scholtes":
                block.rows.add(a * b <= block.parameter)
            else:
                block.rows.add(a + b <= pyo.sqrt(a * a + b * b + 2 * block.parameter))

    def tighten(self, allowance: float) -> None:
        value = allowance**-0.5 if self._inverse else allowance
        self.block.parameter.bounds = (value, value)
        self.block.parameter.set_value(value)

    def branch(self, nonlinear: bool) -> None:
        """One binary a pair says which of the two is zero. Without bounds, only a product can say it."""
        block = self.block
        block.choice = pyo.VarList(domain=pyo.Binary)
        for a, b in self.pairs:
            if a.ub is not None and b.ub is not None:
                choice = block.choice.add()
                block.rows.add(a <= a.ub * choice)
                block.rows.add(b <= b.ub * (1 - choice))
            elif nonlinear:
                block.rows.add(a * b <= 0)
            else:
                raise InputError(
                    "solver: a MILP solver takes complementarity only where both sides have finite bounds; "
                    "bound the variables, or use ipopt"
                )


@contextmanager
def reformulated(model: pyo.Block, how: str, nonlinear: bool) -> Iterator[Reformulation]:
    """The model with its conditions rewritten, and afterwards as it was."""
    originals = conditions(model)
    goal = next(model.component_data_objects(pyo.Objective, active=True), None)
    replaced = [*originals, *([goal] if how == "penalty" and goal is not None else [])]
    block = pyo.Block(concrete=True)
    model.add_component(unique_component_name(model, "reformulation"), block)
    try:
        reformulation = Reformulation(block, originals, needs_bounds=how == "disjunctive")
        if how == "disjunctive":
            reformulation.branch(nonlinear)
        else:
            reformulation.relax(how, goal)
        for component in replaced:
            component.deactivate()
        yield reformulation
    finally:
        model.del_component(block)
        for component in replaced:
            component.activate()
