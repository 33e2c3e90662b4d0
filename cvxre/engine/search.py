"""From a task to a verified answer, or to the error that says why there is none."""

from dataclasses import replace

import numpy as np

from cvxre.engine import feasibility, integers, quantiles, refine
from cvxre.engine.point import Point
from cvxre.engine.session import Answer, NoAnswer, Session
from cvxre.errors import CvxreError, SolverError
from cvxre.treaties.base import Basis
from cvxre.treaties.grid import Grid


def optimise(session: Session, start: Point | None = None) -> Answer:
    if quantiles.searched(session):
        answer = quantiles.optimise(session)
        return (
            refine.tidy(session, answer)
            if isinstance(session.basis, Grid) and not session.basis.proportional
            else answer
        )
    try:
        return _optimise_from(session, session.basis, start or session.start)
    except NoAnswer:
        least = feasibility.least_violation(session, session.task.rows)
    if not feasibility.is_feasible(session, least):
        if least is not None and least.doubt:
            raise SolverError(f"No feasible contract was found, and none was ruled out. {least.doubt}")
        raise feasibility.explain(session)
    assert least is not None
    # Feasible after all: the knots were too coarse, a local model misled, or the set has no interior.
    basis = least.point.basis if session.basis.adaptive else session.basis
    values = {leaf: least.point.values.get(leaf, value) for leaf, value in session.start.values.items()}
    for margin in (0.0, 0.01 * session.tolerance, 0.1 * session.tolerance, 0.5 * session.tolerance):
        session.margin = margin
        try:
            return _optimise_from(session, basis, Point(basis, least.point.z, values))
        except NoAnswer:
            continue
    raise SolverError(
        "A feasible contract exists, but no solver gave an optimum that passed verification. Loosen any "
        "constraint that only just holds, or remove terms of very different sizes."
    )


def _optimise_from(session: Session, basis: Basis, start: Point) -> Answer:
    answer = integers.solve(session, basis, start)
    if session.basis.adaptive:
        return refine.best_free_form(session, answer)
    if isinstance(basis, Grid) and not basis.proportional:
        return refine.tidy(session, answer)
    return answer


def with_one_sided_prices(session: Session, answer: Answer) -> Answer:
    """At the edge of what is possible, as in `paid_at(ceded, d) == 0`, a multiplier can be any large number.

    The shadow price is the one for raising the limit, so it is read from a program with the limit just raised.
    """
    task, point = session.task, answer.point
    nudged = []
    for row in task.rows:
        size = session.scales.magnitude(row.excess, point)
        weight = np.max(np.abs(answer.multipliers[row.name]) * size) / answer.size
        at_zero = not point.value(row.stated.right).any()
        doubtful = row.denominator is None and weight > (1e-6 if at_zero else 30)
        nudged.append(replace(row, excess=row.excess - row.direction * 1e-7 * size) if doubtful else row)
    if answer.basis is None or answer.basis.integers.any() or tuple(nudged) == task.rows:
        return answer
    try:
        return replace(answer, multipliers=session.variant(tuple(nudged)).solve(answer.basis, point).multipliers)
    except (NoAnswer, CvxreError):
        return answer
