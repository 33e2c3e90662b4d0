"""Dinkelbach's iteration: N / D is least at the r for which the least of N - r D is zero."""

from typing import Any

import numpy as np

from cvxre.engine.point import Point
from cvxre.engine.scales import Scales
from cvxre.engine.task import Task, curvature
from cvxre.errors import ModelError, NotConvexError, UnboundedError


class Dinkelbach:
    """For a task without a ratio it passes the cost through."""

    def begin(self, task: Task, start: Point) -> None:
        self._task = task
        #: Set if the last step ended at 0 / 0, which leaves the step before it as the answer.
        self.best: Point | None = None
        self._met_zero = False
        self._feasible: Point | None = None
        self._guess = self._quotient(start) if task.ratio else None

    def _quotient(self, point: Point) -> float | None:
        assert self._task.ratio is not None
        numerator, denominator = (point.number(part) for part in self._task.ratio[:2])
        return numerator / denominator if denominator > 0 and np.isfinite(numerator / denominator) else None

    def cost(self, point: Point) -> Any:
        """What to minimise next."""
        ratio = self._task.ratio
        if ratio is None:
            return self._task.cost
        convex, concave = curvature(ratio.denominator, point)
        if self._guess is None:
            return -ratio.denominator if concave else ratio.numerator
        self._used = self._guess if (convex if self._guess < 0 else concave) else 0.0
        return ratio.numerator - self._used * ratio.denominator

    def converged(self, point: Point, size: float, scales: Scales, tolerance: float) -> bool:
        ratio = self._task.ratio
        if ratio is None:
            return True
        numerator, denominator = point.number(ratio.numerator), point.number(ratio.denominator)
        vanishes = denominator <= 1e-7 * float(scales.magnitude(ratio.denominator, point))
        if self._guess is None:
            if vanishes:
                raise ModelError(
                    f"The denominator {ratio.denominator.name()} is not positive under any feasible contract, "
                    "so the ratio has no optimum. Loosen the constraints."
                )
        elif vanishes:
            if numerator < -1e3 * tolerance * size:
                raise UnboundedError(
                    f"The ratio improves without limit as {ratio.denominator.name()} nears 0. Add a constraint."
                )
            self.best, self._guess, self._met_zero = self._feasible, None, self._feasible is not None
            return self.best is not None
        elif abs(numerator - self._used * denominator) <= 0.01 * tolerance * size:
            return True
        elif self._feasible is not None and numerator >= self._guess * denominator and self._used == self._guess:
            self.best = self._feasible  # no step improves on it: the rest is the solver's noise
            return True
        elif self._used != self._guess and numerator * self._guess > 0:
            raise NotConvexError(
                f"The ratio is not convex here, because {ratio.numerator.name()} has the wrong sign at its "
                "best. Optimise the numerator under a limit on the denominator."
            )
        self._feasible, self._guess = point, self._quotient(point)
        return False

    def doubt(self, point: Point, usual: Point) -> str | None:
        """A ratio that slides towards 0 / 0 may have no least value at all."""
        ratio = self._task.ratio
        if ratio is None or abs(point.number(ratio.numerator)) <= 1e-7 * self.divisor(point) * abs(
            self._quotient(usual) or 0
        ):
            return None
        if self._met_zero or all(abs(point.number(part)) < 1e-3 * abs(usual.number(part)) for part in ratio[:2]):
            return (
                f"The ratio is 0 / 0 where {ratio.denominator.name()} vanishes, and may keep improving on the "
                "way there. Give that a positive lower limit."
            )
        return None

    def divisor(self, point: Point) -> float:
        """What turns a change in N - r D into a change in the ratio."""
        return 1.0 if self._task.ratio is None else point.number(self._task.ratio.denominator)
