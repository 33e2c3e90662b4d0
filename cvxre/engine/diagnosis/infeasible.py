"""When no contract is feasible: which constraints are to blame, and which limits would work?"""

import numpy as np

from cvxre._log import failed
from cvxre._precision import TINY
from cvxre._text import figure
from cvxre.engine.answer import Answer, Assumption, NoAnswer, UnboundedProgram
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.point import Point
from cvxre.engine.posing.task import Row, Task, as_ratio
from cvxre.engine.searches import objective
from cvxre.engine.searches.feasibility import afresh, ruled_out
from cvxre.errors import CvxreError, InfeasibleError


def explain(optimiser: Optimiser, assumptions: frozenset[Assumption]) -> InfeasibleError:
    """The error that names a smallest set of conflicting constraints, and the nearest limits that could be met.

    A solver's multipliers also blame innocent constraints, so the set is found by deleting one constraint at a time.
    """
    rows = {row.name: row for row in optimiser.task.rows}
    conflict = [*rows, *optimiser.task.cones]
    for name in list(conflict):
        rest = [other for other in conflict if other != name]
        found = ruled_out(optimiser, tuple(rows[n] for n in rest if n in rows), tuple(n for n in rest if n not in rows))
        if found is not None:
            conflict, assumptions = rest, found
    trusted = {Assumption.HIGHS_INFEASIBLE if own is Assumption.HIGHS else own for own in assumptions}
    caveats = "".join(f" {own.value}" for own in Assumption if own in trusted)
    if not conflict:
        return InfeasibleError(
            "The treaty's own terms allow no contract with finite measures. Loosen its bounds on shares, "
            f"its minimum lines or its cap on covers.{caveats}"
        )
    limits, advice = {}, []
    for row in (rows[name] for name in conflict if name in rows and rows[name].excess.size == 1):
        nearest = _nearest_limit(optimiser, row, [rows[name] for name in conflict if name in rows])
        if nearest is not None:
            limits[row.name] = nearest[1]
            advice.append(f"{row.name} must be at {nearest[0]} {_rounded_to_work(*nearest)}")
    subject = f"{' and '.join(conflict)} cannot hold together" if len(conflict) > 1 else f"{conflict[0]} cannot hold"
    remedy = f"To be feasible, {', or '.join(advice)}." if advice else "Loosen or remove one of them."
    return InfeasibleError(f"No contract meets the constraints: {subject}. {remedy}{caveats}", conflict, limits)


def _nearest_limit(optimiser: Optimiser, row: Row, conflict: list[Row]) -> tuple[str, float] | None:
    """The nearest limit for this row that could be met, with "least" or "most" for its side.

    The limit is sought under all other constraints if those allow it, and otherwise under the rest of the conflict.
    """
    if row.denominator is None:
        costs = {1: row.excess, -1: -row.excess} if row.equality else {1: row.excess}
    else:
        costs = {1: row.direction * (row.stated.left - row.stated.right)}
        ratio = as_ratio(costs[1])
        if ratio is None or not ratio.numerator.is_convex():
            return None
    for others in dict.fromkeys((optimiser.task.rows, tuple(conflict))):
        for sign, cost in costs.items():
            answer = _best(optimiser, optimiser.task.with_cost(cost, (other for other in others if other is not row)))
            if answer is not None and answer.cost > 0:
                return _limit_at(answer.point, row, sign * row.direction)
    return None


def _best(optimiser: Optimiser, task: Task) -> Answer | None:
    try:
        return objective.solve(afresh(optimiser).for_task(task), None)
    except (NoAnswer, UnboundedProgram, CvxreError) as error:
        failed("The search for a limit that could be met", error)
        return None


def _limit_at(point: Point, row: Row, direction: int) -> tuple[str, float]:
    side = row.stated.left
    if side.is_constant():
        side, direction = row.stated.right, -direction
    return "least" if direction > 0 else "most", point.number(side)


def _rounded_to_work(side: str, limit: float) -> str:
    """A limit in six digits, rounded to its feasible side unless the remaining digits are noise."""
    if abs(limit) < TINY:
        return "0"
    step = 10.0 ** (np.floor(np.log10(abs(limit))) - 5)
    sign = 1 if side == "least" else -1
    return figure(float(sign * np.ceil(sign * limit / step - 2e-3) * step))
