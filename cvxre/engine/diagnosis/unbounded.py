"""When a solver says that the cost falls without limit: is that so?

The user's own variables are fenced in, ever more widely. If the optimum follows the
fence, the direction that it takes is followed on the user's own expressions, far beyond any real amount.
"""

from collections.abc import Callable

import numpy as np

from cvxre.engine.answer import Answer, NoAnswer, UnboundedProgram
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.point import Point
from cvxre.engine.tolerances import NEGLIGIBLE
from cvxre.errors import SolverError, UnboundedError

#: The fence stands this many of a variable's units away. Units follow the answer, so it widens each time.
_REACH = 1e3
_MOST_FENCES = 8
_STRIDES = 10.0 ** np.arange(0, 61, 6)


def resolve(optimiser: Optimiser, solve: Callable[[Optimiser], Answer]) -> Answer:
    """The optimum, if there is one after all."""
    last = None
    for _ in range(_MOST_FENCES):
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
    """Raise if going on from the feasible `second` stays feasible, and gains as much with every stride."""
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
