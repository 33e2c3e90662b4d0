"""From a statement to a result: solving, and checking the contract that is handed out."""

import math
from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxre import _checks
from cvxre._atoms import shown
from cvxre._log import log
from cvxre._notes import Kind, Note
from cvxre._text import figure
from cvxre.engine import optimum
from cvxre.engine.answer import Answer, SolveOptions
from cvxre.engine.judge import Judge, Verdict
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.point import Point, Values
from cvxre.engine.solving import solvers
from cvxre.engine.tolerances import NEGLIGIBLE
from cvxre.errors import ModelError, NotConvexError, SolverError
from cvxre.measures.node import Measure
from cvxre.problem.evidence import evidence_of
from cvxre.problem.proof import Proof
from cvxre.problem.result import Result
from cvxre.problem.statement import Statement
from cvxre.treaties.abilities import Rounding, require


def options(
    solver: str | None = None, time_limit: float = 30.0, progress: Callable[[str], None] | None = None
) -> SolveOptions:
    seconds = _checks.number(time_limit, "time_limit", least=0)
    return SolveOptions(solvers.choose(solver), seconds, progress or (lambda text: None))


def solve(statement: Statement, settings: SolveOptions | None = None, overrides: Values | None = None) -> Result:
    statement = statement.at(overrides)
    optimiser = statement.optimiser(settings or options(), overrides)
    return verified(statement, optimiser, optimum.find(optimiser)).solved()


def verified(statement: Statement, optimiser: Optimiser, answer: Answer) -> Proof:
    """Have the judge rule on the answer. If it breaks a constraint, scale again at it and solve once more."""
    point, verdict = _judged(statement, optimiser, answer)
    if verdict.broken:
        answer = optimum.find_again(optimiser, answer, verdict.broken)
        point, verdict = _judged(statement, optimiser, answer)
    return _proof(statement, optimiser, answer, point, verdict)


def _judged(statement: Statement, optimiser: Optimiser, answer: Answer) -> tuple[Point, Verdict]:
    """The contract as it is handed out, in layers, and the verdict on that."""
    point = Point(*statement.offer.locate(answer.space.contract(answer.z)), answer.point.values)
    _check_rewritten_rows(optimiser, point)
    bound = statement.sense * (answer.bound + optimiser.task.constant) if math.isfinite(answer.bound) else None
    is_on_offer = answer.space.violation(answer.z) <= optimiser.tolerance
    verdict = statement.verdict(point, bound, optimiser.tolerance, is_on_offer=is_on_offer)
    log.info("verdict: %s, gap %.1e, broken constraints: %s", verdict.status, verdict.gap, [*verdict.broken] or "none")
    return point, verdict


def _proof(statement: Statement, optimiser: Optimiser, answer: Answer, point: Point, verdict: Verdict) -> Proof:
    if verdict.status == "infeasible":
        broken = ", ".join(f"{name} by {excess:.1e} of its size" for name, excess in verdict.broken.items())
        raise SolverError(
            f"The solver's contract failed verification: it breaks {broken or 'the terms of the treaty'}. Try "
            "another solver, or loosen constraints that only just hold."
        )
    return Proof(statement, point, optimiser, answer, verdict)


def _check_rewritten_rows(optimiser: Optimiser, point: Point) -> None:
    """An equality solved as an inequality must bind, and a ratio multiplied out needs its denominator."""
    judge = Judge(point, optimiser.tolerance)
    for row in optimiser.task.rows:
        slack = -point.value(row.excess) - 10 * optimiser.tolerance * judge.size(row.excess)
        if row.relaxed and np.max(slack) > 0:
            sides = np.broadcast_arrays(point.value(row.stated.left), point.value(row.stated.right))
            value, limit = (float(side.flat[np.argmax(slack)]) for side in sides)
            spends, operator = ("less", "<=") if value < limit else ("more", ">=")
            raise NotConvexError(
                f"Constraint {row.name!r} asks for exactly {figure(limit)}, but the optimum spends {spends}: "
                f"{figure(value)}, a difference of {figure(abs(limit - value))}. Forcing equality is not "
                f"convex, and could only make the objective worse. Write {operator} instead of ==."
            )
        denominator = row.denominator
        if denominator is not None and not np.all(point.value(denominator) > NEGLIGIBLE * judge.size(denominator)):
            raise ModelError(
                f"The ratio in constraint {row.name!r} is undefined at the optimum, where {shown(denominator)} is "
                "not positive. Give that a positive lower limit."
            )


def rounded(result: Result, layers: int, step: float | None) -> Result:
    count = _checks.whole(layers, "layers", most=20)
    unit = None if step is None else _checks.number(step, "step", above=0)
    evidence = evidence_of(result)
    statement = evidence.statement.on(require(evidence.statement.offer, Rounding).fewer(count, unit))
    parameters = {leaf: value for leaf, value in evidence.point.values.items() if isinstance(leaf, cp.Parameter)}
    optimiser = statement.optimiser(options(), parameters)
    near = Answer.unsolved(evidence.point)
    answer = require(statement.offer, Rounding).round_off(optimum.Rounder(optimiser), near, count, unit)
    if answer is None:
        raise SolverError("No rounded contract was found within the constraints. Allow more layers or a smaller step.")
    answer = replace(answer, bound=-math.inf)  # its own bound holds only among the simple contracts
    proof = _proof(statement, optimiser, answer, *_judged(statement, optimiser, answer))
    proof.bound = result.extras.bound
    simple = proof.reported([Note(Kind.PROOF, answer.why_unproven)] if answer.why_unproven else [])
    cost = statement.sense * (simple.objective - result.objective)
    relative = cost / (abs(result.objective) or 1.0)
    note = f"Rounding to at most {count} layer{'s' if count > 1 else ''} costs {figure(cost)} ({relative:.2%})."
    gap = max(relative, 0.0) + result.gap
    return replace(simple, gap=gap, rounding_cost=cost, notes=(*simple.notes, Note.of(note)))


def publish(result: Result) -> None:
    """Let `.value` of every CVXPY expression refer to this contract."""
    evidence = evidence_of(result)
    for offer in {node.offer for node in evidence.statement.nodes if isinstance(node, Measure)}:
        offer.publish(evidence.point.space, evidence.point.z)
    for leaf, value in evidence.point.values.items():
        if isinstance(leaf, cp.Variable):
            leaf.project_and_assign(value)
