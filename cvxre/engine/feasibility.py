"""When a solver finds no answer: is there any feasible contract, and if not, what is to blame?"""

from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxre._text import figure
from cvxre.engine import integers
from cvxre.engine.point import Point
from cvxre.engine.refine import finer_grid
from cvxre.engine.session import Answer, NoAnswer, Session
from cvxre.engine.task import Row, Task, as_ratio, curvature
from cvxre.errors import CvxreError, InfeasibleError, SolverError


def _converge(session: Session, enough: float = -np.inf, start: Point | None = None) -> Answer:
    """Refine until the cost stops improving or is low enough. The contract's form does not matter here."""
    answer = integers.solve(
        session, session.basis, session.start if start is None else Point(start.basis, start.z, session.start.values)
    )
    for turn in range(6 if session.basis.adaptive else 0):
        if answer.cost <= enough:
            break
        try:
            finer = session.solve(finer_grid(session, answer.point, turn), answer.point)
        except (NoAnswer, SolverError):
            break
        answer, gain = min(answer, finer, key=lambda a: a.cost), answer.cost - finer.cost
        if gain < 0.01 * session.tolerance * answer.size:
            break
    return answer


def _derived(parent: Session, task: Task) -> Session:
    session = Session(task, parent.options, parent.start)
    for measure, memory in parent.memory.items():
        if "mode" in memory:
            session.memory[measure]["mode"] = memory["mode"]
    return session


def least_violation(
    session: Session, rows: Sequence[Row], cones: Sequence[str] | None = None, start: Point | None = None
) -> Answer | None:
    """The contract whose worst relative excess is least. None if the treaty or the cones allow none."""
    task, slack = session.task, cp.Variable(name="slack")
    elastic = [Row("floor", task.rows[0].stated, -0.01 - slack, 1)] if task.rows else []
    for row in rows:
        size = session.scales.magnitude(row.excess, session.start)
        relative = row.excess / np.where(size > 0, size, 1.0)
        for sign in (1, -1)[: 1 + row.equality]:
            excess = (relative if sign > 0 else -relative) - slack
            elastic.append(Row(f"{row.name} {sign}", row.stated, excess, 1))
    kept = {name: task.cones[name] for name in (task.cones if cones is None else cones)}
    cost = slack if task.rows else cp.pos(slack)
    try:
        return _converge(_derived(session, replace(task.with_cost(cost, elastic), slack=slack, cones=kept)), 0.0, start)
    except NoAnswer as stop:
        if stop.args[0] == "infeasible":
            return None
        raise SolverError("The solvers failed even to look for a feasible contract. Simplify the model.") from None


def is_feasible(session: Session, least: Answer | None) -> bool:
    return least is not None and least.cost <= 0.05 * session.tolerance


def explain(session: Session) -> InfeasibleError:
    """Duals also blame innocent constraints, so each is confirmed by deleting it."""
    rows = {row.name: row for row in session.task.rows}
    conflict = [*rows, *session.task.cones]

    def holds(names: list[str]) -> bool:
        chosen, cones = [rows[n] for n in names if n in rows], [n for n in names if n not in rows]
        least = least_violation(session, chosen, cones)
        return is_feasible(session, least) or (least is not None and least.doubt is not None)

    for name in list(conflict):
        rest = [other for other in conflict if other != name]
        if not holds(rest):
            conflict = rest
    if not conflict:
        return InfeasibleError(
            "The treaty's own terms allow no contract with finite measures. Loosen its bounds on shares, "
            "its minimum lines or its cap on covers."
        )
    limits, advice = {}, []
    for row in (rows[name] for name in conflict if name in rows and rows[name].excess.size == 1):
        nearest = _nearest_limit(session, row, [rows[name] for name in conflict if name in rows])
        if nearest is not None:
            limits[row.name] = nearest[1]
            advice.append(f"{row.name} must be at {nearest[0]} {_rounded_to_work(*nearest)}")
    subject = f"{' and '.join(conflict)} cannot hold together" if len(conflict) > 1 else f"{conflict[0]} cannot hold"
    remedy = f"To be feasible, {', or '.join(advice)}." if advice else "Loosen or remove one of them."
    return InfeasibleError(f"No contract meets the constraints: {subject}. {remedy}", conflict, limits)


def _nearest_limit(session: Session, row: Row, conflict: list[Row]) -> tuple[str, float] | None:
    """Under all other constraints if they allow it, and otherwise under the rest of the conflict."""
    if row.denominator is not None:
        return _nearest_ratio(session, row, conflict)
    for others in (session.task.rows, conflict):
        for sign in (1, -1)[: 1 + row.equality]:
            cost = row.excess if sign > 0 else -row.excess
            answer = _best(session, session.task.with_cost(cost, (r for r in others if r is not row)))
            if answer is not None and answer.cost > 0:
                return _limit_at(answer.point, row, sign * row.direction)
    return None


def _nearest_ratio(session: Session, row: Row, conflict: list[Row]) -> tuple[str, float] | None:
    cost = row.direction * (row.stated.left - row.stated.right)
    ratio = as_ratio(cost, session.start)
    if ratio is None or not curvature(ratio.numerator, session.start)[0]:
        return None
    task = replace(session.task.with_cost(cost, (r for r in conflict if r is not row)), ratio=ratio)
    answer = _best(session, task)
    return None if answer is None or answer.cost <= 0 else _limit_at(answer.point, row, row.direction)


def _best(session: Session, task: Task) -> Answer | None:
    try:
        return _converge(_derived(session, task))
    except (NoAnswer, CvxreError):
        return None


def _limit_at(point: Point, row: Row, direction: int) -> tuple[str, float]:
    side = row.stated.left
    if side.is_constant():
        side, direction = row.stated.right, -direction
    return "least" if direction > 0 else "most", point.number(side)


def _rounded_to_work(side: str, limit: float) -> str:
    """Six digits, rounded to the feasible side unless the rest is noise."""
    if abs(limit) < 1e-300:
        return "0"
    step = 10.0 ** (np.floor(np.log10(abs(limit))) - 5)
    sign = 1 if side == "least" else -1
    return figure(float(sign * np.ceil(sign * limit / step - 2e-3) * step))
