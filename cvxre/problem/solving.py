"""From a statement to a result: solving, and checking the contract that is handed out."""

import math
from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxre import _checks
from cvxre._text import figure
from cvxre.engine import optimum
from cvxre.engine.answer import Answer, Options
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.point import Point, Values
from cvxre.engine.proving import verification
from cvxre.engine.solving import solvers
from cvxre.engine.tolerances import NEGLIGIBLE
from cvxre.errors import ModelError, NotConvexError, SolverError
from cvxre.measures.node import Measure
from cvxre.problem.evidence import evidence_of
from cvxre.problem.proof import Proof
from cvxre.problem.result import Result
from cvxre.problem.statement import Statement


def options(
    solver: str | None = None, time_limit: float = 30.0, progress: Callable[[str], None] | None = None
) -> Options:
    seconds = _checks.number(time_limit, "time_limit", least=0)
    return Options(solvers.choose(solver), seconds, progress or (lambda text: None))


def solve(statement: Statement, settings: Options | None = None, overrides: Values | None = None) -> Result:
    statement = statement.at(overrides)
    optimiser = statement.optimiser(settings or options(), overrides)
    return verified(statement, optimiser, optimum.find(optimiser)).solved()


def verified(statement: Statement, optimiser: Optimiser, answer: Answer) -> Proof:
    """Check the contract that is handed out, as it is handed out, with no solver involved."""
    task, solved = optimiser.task, answer.point
    point = Point(*statement.offer.locate(solved.basis.contract(solved.z)), solved.values)
    errors = [verification.excess(row, optimiser.scales, point) for row in task.rows]
    errors += [optimiser.violation(solved), abs(point.number(task.cost) - answer.cost) / answer.size]
    if not np.max(errors) <= optimiser.tolerance:
        raise SolverError(
            f"The solver's contract failed verification, by {np.max(errors):.1e} of a constraint or of "
            "the objective. Try another solver, or loosen constraints that only just hold."
        )
    _check_rewritten_rows(optimiser, point)
    return Proof(statement, point, optimiser, answer)


def _check_rewritten_rows(optimiser: Optimiser, point: Point) -> None:
    """An equality solved as an inequality must bind, and a ratio multiplied out needs its denominator."""
    for row in optimiser.task.rows:
        if row.relaxed:
            slack = -point.value(row.excess) / optimiser.scales.magnitude(row.excess, point)
            if np.max(slack) > 10 * optimiser.tolerance:
                value, limit = (float(point.value(side).flat[np.argmax(slack)]) for side in row.stated[::2])
                spends, operator = ("less", "<=") if value < limit else ("more", ">=")
                raise NotConvexError(
                    f"Constraint {row.name!r} asks for exactly {figure(limit)}, but the optimum spends {spends}: "
                    f"{figure(value)}, a difference of {figure(abs(limit - value))}. Forcing equality is not "
                    f"convex, and could only make the objective worse. Write {operator} instead of ==."
                )
        if row.denominator is not None:
            size = optimiser.scales.magnitude(row.denominator, point)
            if not np.all(point.value(row.denominator) > NEGLIGIBLE * size):
                raise ModelError(
                    f"The ratio in constraint {row.name!r} is undefined at the optimum, where "
                    f"{row.denominator.name()} is not positive. Give that a positive lower limit."
                )


def rounded(result: Result, layers: int, step: float | None) -> Result:
    count = _checks.whole(layers, "layers", most=20)
    unit = None if step is None else _checks.number(step, "step", above=0)
    evidence = evidence_of(result)
    statement = evidence.statement.on(evidence.statement.offer.fewer(count, unit))
    parameters = {leaf: value for leaf, value in evidence.point.values.items() if isinstance(leaf, cp.Parameter)}
    optimiser = statement.optimiser(options(), parameters)
    near = Answer(evidence.point, math.nan, 1.0, 0.0, "", None)
    answer = statement.offer.round_off(optimum.Rounding(optimiser), near, count, unit)
    if answer is None:
        raise SolverError("No rounded contract was found within the constraints. Allow more layers or a smaller step.")
    proof = verified(statement, optimiser, answer)
    proof.bound = result.extras.bound
    simple = proof.reported("feasible", [answer.doubt] if answer.doubt else [])
    cost = statement.sense * (simple.objective - result.objective)
    relative = cost / (abs(result.objective) or 1.0)
    note = f"Rounding to at most {count} layer{'s' if count > 1 else ''} costs {figure(cost)} ({relative:.2%})."
    gap = max(relative, 0.0) + result.gap
    return replace(simple, gap=gap, rounding_cost=cost, notes=(*simple.notes, note))


def publish(result: Result) -> None:
    """Let `.value` of every CVXPY expression refer to this contract."""
    evidence = evidence_of(result)
    for offer in {node.offer for node in evidence.statement.nodes if isinstance(node, Measure)}:
        offer.publish(evidence.point.basis, evidence.point.z)
    for leaf, value in evidence.point.values.items():
        if isinstance(leaf, cp.Variable):
            leaf.project_and_assign(value)
