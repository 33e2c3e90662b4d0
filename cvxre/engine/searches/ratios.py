"""Dinkelbach's iteration: N / D is at least r for every contract if the least of N - r D is not negative.

Each step takes r just below the best ratio so far. Either it finds a better contract, or its bound proves r.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from cvxre.engine.answer import Answer, NoAnswer
from cvxre.engine.judge import Judge
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.point import Point
from cvxre.engine.posing.quasiconvex import Ratio
from cvxre.engine.searches import integers, levels
from cvxre.engine.tolerances import NEGLIGIBLE, ROUNDING, SAME
from cvxre.errors import ModelError, NotConvexError, UnboundedError

Convex: TypeAlias = Callable[[Optimiser, Answer | None], Answer]

_MOST_STEPS = 40
#: How often to step further below the best ratio, when bounds are too loose to prove one close to it.
_MOST_RETREATS = 3
#: A ratio whose parts both fall below this part of their usual sizes is sliding towards 0 / 0.
_SLIDING = 1e-3


def with_integers(optimiser: Optimiser, start: Answer | None) -> Answer:
    return integers.solve(optimiser, optimiser.basis, start)


def solve(optimiser: Optimiser, start: Answer | None, convex: Convex = with_integers) -> Answer:
    """`convex` solves a task without a ratio."""
    ratio, level = optimiser.task.ratio, optimiser.task.level
    if level is not None:
        return levels.solve(optimiser, level, start, convex)
    return convex(optimiser, start) if ratio is None else _Iteration(optimiser, ratio, convex).run(start)


class _Iteration:
    def __init__(self, optimiser: Optimiser, ratio: Ratio, convex: Convex) -> None:
        self._optimiser, self._ratio, self._convex = optimiser, ratio, convex

    def _parts(self, point: Point) -> tuple[float, float]:
        return point.number(self._ratio.numerator), point.number(self._ratio.denominator)

    def _size(self, expression: cp.Expression, point: Point) -> float:
        return float(Judge(point, self._optimiser.tolerance).size(expression).max())

    def _vanishes(self, point: Point) -> bool:
        return not self._parts(point)[1] > NEGLIGIBLE * self._size(self._ratio.denominator, point)

    def _step(self, level: float | None, start: Answer | None) -> tuple[Answer, float]:
        """The least of N - r D, and the r used: 0 if that level is not convex. Without one, any positive D."""
        (numerator, denominator, _), task = self._ratio, self._optimiser.task
        used = level if level and (denominator.is_convex() if level < 0 else denominator.is_concave()) else 0.0
        cost = numerator - used * denominator if used else numerator
        cost = -denominator if level is None and denominator.is_concave() else cost
        linearised = replace(task.with_cost(cost, task.rows), positive=(denominator,))
        return self._convex(self._optimiser.for_task(linearised), start), used

    def _as_ratio(self, answer: Answer) -> Answer:
        numerator, denominator = self._parts(answer.point)
        size = Judge(answer.point, self._optimiser.tolerance).objective_size(self._optimiser.task.cost, ()) or 1.0
        cost = numerator / denominator + self._ratio.constant
        allowance = SAME * self._optimiser.tolerance * size
        return replace(answer, cost=cost, size=size, allowance=allowance, bound=-np.inf, divisor=denominator)

    def run(self, start: Answer | None) -> Answer:
        ratio, first = self._ratio, self._optimiser.start if start is None else start.point
        first = first.given({**self._optimiser.start.values, **first.values})
        level = None if self._vanishes(first) else float(np.divide(*self._parts(first)))
        level = level if level is not None and np.isfinite(level) else None
        best: Answer | None = None
        retreats = 0
        for _ in range(_MOST_STEPS):
            step, used = self._step(level, best or start)
            is_proven = level is not None and used >= level and step.bound >= -ROUNDING * step.size
            found = None if self._vanishes(step.point) else self._as_ratio(step)
            if found is None:
                self._require_a_limit(step, level)
                if best is None:
                    level = None
                    continue
            is_better = found is not None and (best is None or found.cost < best.cost - best.allowance)
            if found is not None and (best is None or found.cost <= best.cost + best.allowance):
                best = found
            assert best is not None
            if self._slides(best.point) or (found is None and not is_proven):
                return replace(best, doubt=self._sliding())
            if is_proven and best.cost - used - ratio.constant <= self._optimiser.tolerance * best.size * 1e4**retreats:
                return replace(best, bound=used + ratio.constant, assumptions=step.assumptions, doubt=step.doubt)
            margin = self._optimiser.tolerance * best.size / 2
            if not is_better:
                if level is not None and used != level and best.cost - ratio.constant != 0:
                    raise NotConvexError(
                        f"The ratio is not convex here, because {ratio.numerator.name()} has the wrong sign at its "
                        "best. Optimise the numerator under a limit on the denominator."
                    )
                retreats += 1
                if retreats > _MOST_RETREATS or step.bound == -np.inf or step.doubt:
                    return replace(best, doubt=step.doubt)
                margin += 2**retreats * (step.cost - step.bound) / best.divisor
            level = best.cost - ratio.constant - margin
        if best is None:
            raise NoAnswer
        return best

    def _require_a_limit(self, step: Answer, level: float | None) -> None:
        """At a contract whose denominator vanishes."""
        name = self._ratio.denominator.name()
        if level is None:
            raise ModelError(
                f"The denominator {name} is not positive under any feasible contract, so the ratio has no optimum. "
                "Loosen the constraints."
            )
        if self._parts(step.point)[0] < -1e3 * self._optimiser.tolerance * step.size:
            raise UnboundedError(f"The ratio improves without limit as {name} nears 0. Add a constraint.")

    def _slides(self, point: Point) -> bool:
        (numerator, denominator), usual = self._parts(point), np.abs(self._parts(self._optimiser.start))
        is_zero = abs(numerator) * usual[1] <= NEGLIGIBLE * denominator * usual[0]
        return not is_zero and bool(np.all(np.abs([numerator, denominator]) < _SLIDING * usual))

    def _sliding(self) -> str:
        return (
            f"The ratio is 0 / 0 where {self._ratio.denominator.name()} vanishes, and may keep improving on the "
            "way there. Give that a positive lower limit."
        )
