"""Checking a solver's claim that the cost falls without limit.

The user's own variables are held within a box that grows. If the optimum stays at the edge of the box, the direction in
which it moves is followed on the user's own expressions, far beyond any real amount.
"""

from collections.abc import Callable

import numpy as np

from cvxre.engine.answer import Answer, NoAnswer, UnboundedProgram
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.point import Point
from cvxre.engine.tolerances import NEGLIGIBLE
from cvxre.errors import SolverError, UnboundedError

#: Each variable may move this many of its units. Units follow the answer, so the box grows with each solve.
_REACH = 1e3
_MOST_BOXES = 8
_STRIDES = 10.0 ** np.arange(0, 61, 6)


def resolve(optimiser: Optimiser, solve: Callable[[Optimiser], Answer]) -> Answer:
    """The optimum, if the task has one after all. Otherwise raise the error that says why not."""
    last = None
    for _ in range(_MOST_BOXES):
        try:
            reach = {variable: _REACH * optimiser.scales.unit[variable] for variable in optimiser.task.variables}
            answer = solve(optimiser.restricted(reach=reach))
        except UnboundedProgram:
            break
        except NoAnswer as stop:
            if stop.proven or last is None:
                raise
            break
        if answer.gap <= optimiser.tolerance or (last is not None and answer.cost >= last.cost - last.tie_tolerance):
            return answer
        require_a_limit(optimiser, optimiser.start if last is None else last.point, answer.point)
        last = answer
        optimiser.frames.rescale(answer.point)
    raise SolverError(
        "The solver finds no limit to the objective, but that could not be confirmed. Bound your own variables."
    )


def require_a_limit(optimiser: Optimiser, first: Point, second: Point) -> None:
    """Raise UnboundedError if the ray from `first` through `second` stays feasible and keeps lowering the cost."""
    task = optimiser.task
    moves = {variable: second.value(variable) - first.value(variable) for variable in task.variables}
    sizes = {v: np.abs(move) / optimiser.scales.unit[v] for v, move in moves.items()}
    largest = max((float(size.max()) for size in sizes.values()), default=0.0)
    for noise in (NEGLIGIBLE, 1e-2):  # a variable that has merely settled must not be dragged along
        ray = {variable: np.where(sizes[variable] > noise * largest, move, 0.0) for variable, move in moves.items()}
        points = [second.given({v: second.value(v) + stride * ray[v] for v in ray}) for stride in _STRIDES]
        gains = -np.diff([point.number(task.cost) for point in points])
        is_feasible = all(optimiser.violation(point) <= optimiser.tolerance for point in points)
        if is_feasible and gains[0] > 0 and np.all(gains[1:] >= 0.9 * gains[:-1]):
            raise UnboundedError("The objective improves without limit. Bound your own variables, or add a constraint.")
