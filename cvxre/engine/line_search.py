"""A backtracking line search, for a Newton step that gains less than its quadratic model promised."""

import numpy as np

from cvxre._precision import ROUNDING
from cvxre.engine.posing.point import Point
from cvxre.engine.programs.program import Duals

_MOST_HALVINGS = 40
#: A row whose multiplier is 0 is still penalised by this much, in units of the cost per unit of the row.
_LEAST_PENALTY = 1e-3


def shortened(start: Point, duals: Duals, rejected: list[Point]) -> Point:
    """The longest step towards the solver's answer that lowers the merit function.

    The merit is the cost plus a penalty on each constraint's violation. The penalty is twice the constraint's
    multiplier, so the merit is least at the constrained optimum. Points that are turned down are added to `rejected`.
    """
    frame, multipliers = duals.frame, duals.multipliers()

    def merit(point: Point) -> float:
        total = point.number(frame.task.cost)
        for row in frame.task.rows:
            excess = point.value(row.excess)
            penalty = 2 * np.abs(multipliers[row.name]) + _LEAST_PENALTY * frame.cost_unit / frame.row_units[row]
            total += float(np.sum(penalty * (np.abs(excess) if row.equality else np.maximum(excess, 0))))
        return total if np.isfinite(total) else np.inf

    current = merit(start) if start.space.violation(start.z) < ROUNDING else np.inf
    longest, before = None, np.inf
    for halvings in range(_MOST_HALVINGS):
        candidate = start.toward(duals.point, 0.5**halvings) if halvings else duals.point
        value = merit(candidate)
        if value < current:
            return candidate
        if np.isfinite(value):
            longest = longest or candidate
            rejected[:] = [*rejected[-_MOST_HALVINGS:], candidate]
        # The merit is convex, so no shorter step is below the line through the last two.
        if np.isfinite(value) and 2 * value - before >= current - ROUNDING * frame.cost_unit:
            break
        before = value
    return longest or start
