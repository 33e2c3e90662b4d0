"""A trust region: it keeps each entry of z that has no bound near the latest contract.

The slopes of a bounded or signed free form have no bounds, and a few cutting planes alone would let them run off.
"""

import numpy as np

from cvxre.engine.answer import Answer
from cvxre.engine.judge import Judge
from cvxre.engine.posing.point import Point
from cvxre.engine.posing.task import Task
from cvxre.errors import UnboundedError
from cvxre.treaties.space import Box

#: The region's first and largest width, in units of each entry. The width grows by the first number each time.
_FIRST, _LAST = 10.0, 1e4


class TrustRegion:
    def __init__(self, box: Box, task: Task, tolerance: float) -> None:
        self._box, self._task, self._tolerance = box, task, tolerance
        self._is_needed, self._width, self._cost = not np.isfinite(box).all(), _FIRST, np.inf

    def around(self, point: Point) -> Box:
        if not self._is_needed:
            return self._box
        lower, upper, reach = *self._box, self._width * point.space.units()
        return Box(np.where(np.isinf(lower), point.z - reach, lower), np.where(np.isinf(upper), point.z + reach, upper))

    def holds_back(self, start: Point, answer: Answer) -> bool:
        """Whether a wider region could give a better answer. Raises if the cost falls without limit."""
        if not self._is_needed or np.all(np.abs(answer.z - start.z) < 0.99 * self._width * start.space.units()):
            return False
        if answer.cost >= self._cost - self._tolerance * answer.size:
            return False  # the contract only drifts where the cost is flat
        if self._width >= _LAST:
            self._require_a_limit(start, answer.point)
            return False
        return True

    def widen(self, answer: Answer) -> None:
        self._width, self._cost = self._width * _FIRST, answer.cost

    def _require_a_limit(self, start: Point, end: Point) -> None:
        """Raise UnboundedError if the ray from `start` through `end` stays feasible and keeps lowering the cost."""
        cost, is_free = self._task.cost, np.isinf(self._box).any(axis=0)
        for stride in (1.0, 30.0, 1000.0):
            beyond = start.toward(end, 1 + stride)
            far = Point(end.space, np.where(is_free, beyond.z, end.z), beyond.values)
            gains = end.number(cost) - far.number(cost) >= 0.9 * stride * (start.number(cost) - end.number(cost)) > 0
            if not gains or Judge(far, self._tolerance).violation(self._task) > self._tolerance * stride:
                return
        raise UnboundedError("The objective improves without limit as the contract grows. Use admissible='bounded'.")
