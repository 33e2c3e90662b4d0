"""Value at risk of an annual total, which is not convex.

Descend from the TVaR optima at several levels, each step dropping the worst years and minimising the largest
of the rest. Then, if the table is small, try to prove the best result with one integer for each year.
"""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from cvxre._atoms import rebuild, walk
from cvxre.engine import feasibility, integers
from cvxre.engine.point import Point
from cvxre.engine.session import Answer, NoAnswer, Session
from cvxre.errors import ModelError, NotConvexError, SolverError
from cvxre.losses.layers import Layers
from cvxre.measures.node import Measure
from cvxre.measures.tail import TailValue

#: The starts' tails, as multiples of the value at risk's.
_TAILS = (2.0, 1.0, 3.0, 1.5, 0.5, 5.0)
_UNPROVEN = "Value at risk of an annual total is not convex. This is the best contract that a search found"


def searched(session: Session) -> list[Measure]:
    return [measure for measure in session.task.measures if measure.prototype.is_heuristic(measure.ordering)]


def optimise(session: Session) -> Answer:
    measures = searched(session)
    for measure in measures:
        if isinstance(session.basis.form(measure.terms).components, Layers):
            raise NotConvexError(
                f"{measure.name()} is not convex when the amount need not rise with the loss. Use tvar, or "
                "admissible='monotone'."
            )
    found = []
    for multiple in _TAILS:
        session.options.progress(f"value at risk: start {_TAILS.index(multiple) + 1} of {len(_TAILS)}")
        with suppress(NoAnswer, SolverError):
            found.append(_descend(session, _start(session, measures, multiple)))
    best = min(found, key=lambda answer: answer.cost, default=None)
    exact, why = _exactly(session, measures, best)
    if exact is not None:
        bound = exact.cost - exact.gap
        with suppress(NoAnswer, SolverError):
            found.append(_descend(session, exact.point))
        best = min(found, key=lambda answer: answer.cost, default=None)
        if best is not None:
            gap = max(best.cost - bound, 0.0)
            proven = gap <= session.tolerance * best.size and not session.basis.adaptive
            why = "more knots might do better" if session.basis.adaptive else why
            return replace(best, gap=gap, doubt=None if proven else f"{_UNPROVEN}; {why}.", duals=(None, None))
    if best is None:
        _blame_convex_rows(session, measures)
        raise SolverError(
            f"The search found no contract within the limit on value at risk, and cannot rule one out: {why}. "
            "Loosen the limit, or minimise the value at risk to see how low it goes."
        )
    return replace(best, gap=np.nan, doubt=f"{_UNPROVEN}; {why}.", duals=(None, None))


def _start(session: Session, measures: list[Measure], multiple: float) -> Point:
    twins = {}
    for measure in measures:
        level = max(1 - multiple * (1 - session.start.number(measure.settings[0])), 0.01)
        twins[measure] = measure.with_rule("tvar", TailValue, [level])

    def swapped(expression: Any) -> Any:
        return rebuild(expression, twins.get)

    task = session.task
    convex = replace(
        task,
        cost=swapped(task.cost),
        rows=tuple(replace(row, excess=swapped(row.excess)) for row in task.rows),
        measures=tuple(twins.get(measure, measure) for measure in task.measures),
        ratio=task.ratio and task.ratio._replace(numerator=swapped(task.ratio.numerator)),
    )
    other = Session(convex, session.options, session.start)
    try:
        return integers.solve(other, other.basis, other.start).point
    except NoAnswer:
        nearest = feasibility.least_violation(other, convex.rows)
        if nearest is None:
            raise
        return nearest.point


def _descend(session: Session, start: Point) -> Answer:
    def attempt(point: Point) -> Answer:
        for measure in searched(session):
            session.memory[measure].clear()
        values = {leaf: point.values.get(leaf, value) for leaf, value in session.start.values.items()}
        return integers.solve(session, session.basis, Point(point.basis, point.z, values))

    try:
        return attempt(start)
    except NoAnswer:
        nearest = feasibility.least_violation(session, session.task.rows, start=start)
        if nearest is None or not feasibility.is_feasible(session, nearest):
            raise
        return attempt(nearest.point)


def _exactly(session: Session, measures: list[Measure], best: Answer | None) -> tuple[Answer | None, str]:
    """The integer program's answer, and why it proves nothing if it does not."""
    if not session.options.time_limit:
        return None, "no time was allowed for a proof"
    session.options.progress("value at risk: trying to prove it")
    for measure in measures:
        session.memory[measure] = {"mode": "exact"}
    try:
        deadline = time.monotonic() + session.options.time_limit
        start = session.start if best is None else best.point
        return session.solve(session.basis, start, deadline=deadline), "the proof reached its time limit"
    except NoAnswer as stop:
        if stop.args[0] == "infeasible" and best is None and not session.basis.adaptive:
            raise feasibility.explain(session) from None
        return None, "the proof reached its time limit"
    except ModelError:
        return None, "a proof needs linear measures, bounded variables and at most a few thousand years"


def _blame_convex_rows(session: Session, measures: list[Measure]) -> None:
    convex = tuple(row for row in session.task.rows if not any(n is m for n in walk(row.excess) for m in measures))
    if not feasibility.is_feasible(session, feasibility.least_violation(session, convex)):
        raise feasibility.explain(session.variant(convex))
