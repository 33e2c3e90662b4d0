"""An objective and constraints on the measures of one treaty."""

import copy
import warnings
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import cvxpy as cp
import numpy as np

from cvxre import _checks
from cvxre._atoms import as_expression, comparison
from cvxre._text import figure
from cvxre.contract import Contract
from cvxre.engine import rounding, search, solvers
from cvxre.engine.point import Point
from cvxre.engine.session import Answer, Options, Session
from cvxre.engine.task import Comparison, Task, nodes_of, pose
from cvxre.errors import InputError, ModelError, NotConvexError, SolverError
from cvxre.measures.node import Measure
from cvxre.problem.evidence import THIN_TAIL, Evidence
from cvxre.problem.export import Export
from cvxre.problem.solution import Solution
from cvxre.treaties.amounts import RandomLeaf
from cvxre.treaties.base import Treaty
from cvxre.treaties.free_form import FreeForm
from cvxre.treaties.quotes import Quotes


class Problem:
    """An optimal reinsurance problem.

    Parameters
    ----------
    objective
        `cp.Minimize(...)` or `cp.Maximize(...)` of any CVXPY expression in measures.
    constraints
        CVXPY constraints: a dictionary by name, or a list.
    values
        Further expressions to report on the solution, by name.
    in_force
        The contract held now. The solution is shown beside it.
    title
        A heading for the solution.
    """

    def __init__(
        self,
        objective: Any,
        constraints: Mapping[str, Any] | Iterable[Any] = (),
        *,
        values: Mapping[str, Any] | None = None,
        in_force: Contract | None = None,
        title: str | None = None,
    ) -> None:
        if not isinstance(objective, cp.Minimize | cp.Maximize):
            raise InputError("The objective must be cp.Minimize(expression) or cp.Maximize(expression).")
        self.objective, self.in_force, self.title = objective, in_force, title
        #: What a problem file adds to the record of inputs.
        self._inputs: dict[str, Any] = {}
        self._values = {name: as_expression(value) for name, value in (values or {}).items()}
        self._comparisons, self._cones = _sorted_constraints(constraints)
        nodes = self._nodes()
        for node in nodes:
            if isinstance(node, RandomLeaf):
                raise node.misplaced()
        treaties = {id(node.treaty): node.treaty for node in nodes if isinstance(node, Measure)}
        if len(treaties) != 1:
            raise ModelError(
                "A problem needs measures of exactly one treaty, such as variance(treaty.retained); this one "
                f"has {len(treaties)}. Put several lines of business in one loss."
            )
        self.treaty: Treaty = next(iter(treaties.values()))
        self._parameters = [node for node in nodes if isinstance(node, cp.Parameter)]
        if in_force is not None:
            self.treaty._locate(in_force)

    def _nodes(self) -> list[Any]:
        others = [*self._values.values(), *(arg for cone in self._cones.values() for arg in cone.args)]
        return nodes_of(self.objective, self._comparisons, others)

    def solve(
        self,
        solver: str | None = None,
        *,
        time_limit: float = 30.0,
        progress: Callable[[str], None] | None = None,
    ) -> Solution:
        """Find the best contract, verify it, and return it; or raise a `CvxreError` that says why not.

        `solver` is "CLARABEL" (the default, which falls back on SCS), "SCS" or "HIGHS". `time_limit` is
        the seconds allowed to an integer search. `progress` is called with a line of text as work goes on.
        """
        solution = self._solve(options(solver, time_limit, progress))
        _publish(solution._evidence.point)
        for note in solution.notes:
            if THIN_TAIL in note:
                warnings.warn(note, stacklevel=2)
        return solution

    def _solve(self, settings: Options | None = None, overrides: Mapping[Any, Any] | None = None) -> Solution:
        session = self._session(settings or options(), overrides)
        return self._solution(session, search.optimise(session))

    def evaluate(self, contract: Contract) -> Solution:
        """The same figures for a given contract. Its status says only whether it meets the constraints."""
        if not isinstance(contract, Contract):
            raise InputError("evaluate takes a contract: cr.Contract([cr.Layer(share, attachment, limit)]).")
        own = {n: n.value for n in self._nodes() if isinstance(n, cp.Variable) and n.value is not None}
        return self._evaluate(contract, own | self._snapshot())

    def _evaluate(self, contract: Contract, values: Mapping[Any, Any]) -> Solution:
        return Evidence(self, Point(*self.treaty._locate(contract), values)).evaluated()

    def to_cvxpy(self) -> Export:
        """The problem as a plain `cvxpy.Problem` (`.problem`), with the way back (`.contract()`)."""
        return Export(self, self._session(options()))

    def _snapshot(self, given: Container[Any] = frozenset()) -> dict[Any, Any]:
        for parameter in self._parameters:
            if parameter.value is None and parameter not in given:
                raise InputError(f"The parameter {parameter.name()} has no value. Set its .value first.")
        return {parameter: copy.copy(parameter.value) for parameter in self._parameters}

    def _pose(self, overrides: Mapping[Any, Any] | None = None) -> tuple[Task, Point]:
        reference = Point(*self.treaty._locate(Contract()), self._snapshot(overrides or {}) | dict(overrides or {}))
        return pose(reference, self.objective, self._comparisons, self._cones), reference

    def _session(self, options: Options, overrides: Mapping[Any, Any] | None = None) -> Session:
        task, reference = self._pose(overrides)
        return Session(task, options, reference)

    def _solution(self, session: Session, answer: Answer) -> Solution:
        """Check the contract that is handed out, as it is handed out, with no solver involved."""
        solved = answer.point
        point = Point(*self.treaty._locate(solved.basis.contract(solved.z)), solved.values)
        worst = max([0.0, *(session.excess(row, point) for row in session.task.rows)])
        drift = abs(point.number(session.task.cost) - answer.cost) / answer.size
        if not max(worst, drift, solved.basis.violation(solved.z)) <= session.tolerance:
            raise SolverError(
                f"The solver's contract failed verification, by {max(worst, drift):.1e} of a constraint or of "
                "the objective. Try another solver, or loosen constraints that only just hold."
            )
        _check_rewritten_rows(session, point)
        return Evidence(self, point).solved(session, search.with_one_sided_prices(session, answer))

    def _rounded(self, solution: Solution, layers: int, step: float | None) -> Solution:
        count = _checks.whole(layers, "layers", most=20)
        unit, point = None if step is None else _checks.number(step, "step", above=0), solution._evidence.point
        parameters = {leaf: value for leaf, value in point.values.items() if isinstance(leaf, cp.Parameter)}
        if isinstance(self.treaty, Quotes):
            if unit is not None:
                raise InputError("Quoted layers have their own amounts. Leave out step.")
            fewer = self.treaty._on(self.treaty.loss)
            fewer.max_covers = min(count, count if fewer.max_covers is None else fewer.max_covers)
            result = self._on(fewer)._solve(overrides=parameters)
        elif isinstance(self.treaty, FreeForm):
            session = self._session(options(), parameters)
            answer = rounding.round_off(session, point, count, unit)
            if answer is None:
                raise SolverError(
                    "No rounded contract was found within the constraints. Allow more layers or a smaller step."
                )
            result = self._solution(session, answer)
        else:
            result = solution
        cost = (result.objective - solution.objective) * (-1 if isinstance(self.objective, cp.Maximize) else 1)
        relative = cost / (abs(solution.objective) or 1.0)
        note = f"Rounding to at most {count} layer{'s' * (count > 1)} costs {figure(cost)} ({relative:.2%})."
        gap = max(relative, 0.0) + solution.gap
        return replace(result, status="feasible", gap=gap, rounding_cost=cost, notes=(*result.notes, note))

    def _limited(self, name: str, limit: Any) -> Self:
        """With a parameter as one constraint's limit."""
        other = copy.copy(self)
        other._comparisons = self._comparisons | {name: self._comparisons[name].limited_to(limit)}
        other._parameters = [*self._parameters, limit]
        return other

    def _on(self, treaty: Treaty) -> Self:
        """The same expressions on a copy of the treaty."""
        other = copy.copy(self)
        other.treaty = treaty
        return other

    def __repr__(self) -> str:
        return f"<Problem: {self.objective}; {len(self._comparisons) + len(self._cones)} constraints>"


def options(
    solver: str | None = None, time_limit: float = 30.0, progress: Callable[[str], None] | None = None
) -> Options:
    seconds = _checks.number(time_limit, "time_limit", least=0)
    return Options(solvers.choose(solver), seconds, progress or (lambda text: None))


def _sorted_constraints(constraints: Any) -> tuple[dict[str, Comparison], dict[str, Any]]:
    if isinstance(constraints, cp.Constraint | Comparison):
        constraints = [constraints]
    if not isinstance(constraints, Mapping):
        constraints = {f"constraint_{i}": item for i, item in enumerate(constraints, 1)}
    comparisons, cones = {}, {}
    for name, constraint in constraints.items():
        if isinstance(constraint, Comparison):
            comparisons[str(name)] = constraint
        elif not isinstance(constraint, cp.Constraint):
            raise InputError(f"Constraint {name!r} is {constraint!r}, not a comparison such as premium <= 100.")
        elif (operator := comparison(constraint)) is None:
            cones[str(name)] = constraint
        else:
            left, right = constraint.args
            # CVXPY stores a >= b as b <= a. The constant side is the limit.
            turned = left.is_constant() and not right.is_constant()
            flipped = Comparison(right, {"<=": ">=", "==": "=="}[operator], left)
            comparisons[str(name)] = flipped if turned else Comparison(left, operator, right)
    return comparisons, cones


def _check_rewritten_rows(session: Session, point: Point) -> None:
    """An equality solved as an inequality must bind, and a ratio multiplied out needs its denominator."""
    for row in session.task.rows:
        if row.relaxed:
            slack = -point.value(row.excess) / session.scales.magnitude(row.excess, point)
            if np.max(slack) > 10 * session.tolerance:
                value, limit = (float(point.value(side).flat[np.argmax(slack)]) for side in row.stated[::2])
                spends, operator = ("less", "<=") if value < limit else ("more", ">=")
                raise NotConvexError(
                    f"Constraint {row.name!r} asks for exactly {figure(limit)}, but the optimum spends {spends}: "
                    f"{figure(value)}, a difference of {figure(abs(limit - value))}. Forcing equality is not "
                    f"convex, and could only make the objective worse. Write {operator} instead of ==."
                )
        if row.denominator is not None:
            size = session.scales.magnitude(row.denominator, point)
            if not np.all(point.value(row.denominator) > 1e-7 * size):
                raise ModelError(
                    f"The ratio in constraint {row.name!r} is undefined at the optimum, where "
                    f"{row.denominator.name()} is not positive. Give that a positive lower limit."
                )


def _publish(point: Point) -> None:
    """Let `.value` of every CVXPY expression refer to this contract."""
    treaty = point.basis.treaty
    treaty._solved = (point.basis, point.z)
    treaty._decision.value = 0.0 if not treaty._decision.ndim else point.z[point.basis.shares]
    for leaf, value in point.values.items():
        if isinstance(leaf, cp.Variable):
            leaf.project_and_assign(value)
