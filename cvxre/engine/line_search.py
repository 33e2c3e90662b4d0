"""Shortening a Newton step that a local model oversold."""

import numpy as np

from cvxre.engine.posing.point import Point
from cvxre.engine.programs.program import Duals
from cvxre.engine.tolerances import ROUNDING

_MOST_HALVINGS = 40


def shortened(start: Point, duals: Duals, rejected: list[Point]) -> Point:
    """The longest step towards the solver's answer that lowers the cost plus a multiplier on violations."""
    frame, multipliers = duals.frame, duals.multipliers()

    def merit(point: Point) -> float:
        total = point.number(frame.task.cost)
        for row in frame.task.rows:
            excess = point.value(row.excess)
            penalty = 2 * np.abs(multipliers[row.name]) + 1e-3 * frame.cost_unit / frame.row_units[row]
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
