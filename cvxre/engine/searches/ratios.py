"""A ratio N / D as a goal, by Dinkelbach's method: for D > 0, the ratio is below r just where N - r D is negative."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxre._precision import ROUNDING
from cvxre.engine.answer import Answer
from cvxre.engine.judge import Judge
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.point import Point
from cvxre.engine.posing.quasiconvex import Ratio
from cvxre.engine.searches.quasiconvex import Convex, LevelTest
from cvxre.engine.tolerances import CLEARLY, NEGLIGIBLE, SAME
from cvxre.errors import ModelError, NotConvexError, UnboundedError

#: A ratio whose parts both fall below this part of their usual sizes is sliding towards 0 / 0.
_SLIDING = 1e-3


class RatioGoal:
    def __init__(self, optimiser: Optimiser, ratio: Ratio, convex: Convex) -> None:
        self._optimiser, self._ratio, self._convex = optimiser, ratio, convex

    def first_step(self, start: Answer | None) -> LevelTest:
        usual = self._optimiser.start
        point = usual if start is None else start.point.given({**usual.values, **start.point.values})
        quotient = np.nan if self._vanishes(point) else float(np.divide(*self._parts(point)))
        if np.isfinite(quotient):
            step = self._step_at(quotient, start, None)
            if step.found is not None:
                return step
        return self._with_a_positive_denominator(start)

    def step(self, level: float, best: Answer) -> LevelTest:
        if self._slides(best.point):
            return LevelTest(None, why_unproven=self._sliding())
        return self._step_at(level - self._ratio.constant, best, best)

    def _with_a_positive_denominator(self, start: Answer | None) -> LevelTest:
        numerator, denominator, _ = self._ratio
        solved = self._minimise(-denominator if denominator.is_concave() else numerator, start)
        if self._vanishes(solved.point):
            raise ModelError(
                f"The denominator {denominator.name()} is not positive under any feasible contract, so the ratio has "
                "no optimum. Loosen the constraints."
            )
        return LevelTest(self._as_ratio(solved))

    def _step_at(self, quotient: float, start: Answer | None, best: Answer | None) -> LevelTest:
        """Minimise N - r D with r at the quotient. Where that function is not convex, r = 0 has to do."""
        numerator, denominator, constant = self._ratio
        is_convex = denominator.is_convex() if quotient < 0 else denominator.is_concave()
        used = quotient if is_convex else 0.0
        solved = self._minimise(numerator - used * denominator if used else numerator, start)
        is_proven = used >= quotient and solved.bound >= -ROUNDING * solved.size
        bound = used + constant if is_proven else -np.inf
        if self._vanishes(solved.point):
            self._require_a_limit(solved)
            return LevelTest(
                None, bound, solved.assumptions, why_unproven=solved.why_unproven if is_proven else self._sliding()
            )
        found = self._as_ratio(solved)
        if self._slides(found.point):
            return LevelTest(found, why_unproven=self._sliding())
        has_stalled = best is not None and not is_proven and found.cost >= best.cost - best.tie_tolerance
        if has_stalled and used != quotient and found.cost != constant:
            raise NotConvexError(
                f"The ratio is not convex here, because {numerator.name()} has the wrong sign at its best. Optimise "
                "the numerator under a limit on the denominator."
            )
        return LevelTest(
            found, bound, solved.assumptions, (solved.cost - solved.bound) / found.divisor, solved.why_unproven
        )

    def _minimise(self, cost: cp.Expression, start: Answer | None) -> Answer:
        task = self._optimiser.task
        convex_task = replace(task.with_cost(cost, task.rows), positive=(self._ratio.denominator,))
        return self._convex(self._optimiser.for_task(convex_task), start)

    def _as_ratio(self, answer: Answer) -> Answer:
        numerator, denominator = self._parts(answer.point)
        size = Judge(answer.point, self._optimiser.tolerance).objective_size(self._optimiser.task.cost, ()) or 1.0
        cost = numerator / denominator + self._ratio.constant
        tie_tolerance = SAME * self._optimiser.tolerance * size
        return replace(answer, cost=cost, size=size, tie_tolerance=tie_tolerance, bound=-np.inf, divisor=denominator)

    def _parts(self, point: Point) -> tuple[float, float]:
        return point.number(self._ratio.numerator), point.number(self._ratio.denominator)

    def _vanishes(self, point: Point) -> bool:
        """Whether the denominator is as good as 0 under this contract, or negative."""
        size = float(Judge(point, self._optimiser.tolerance).size(self._ratio.denominator).max())
        return not self._parts(point)[1] > NEGLIGIBLE * size

    def _require_a_limit(self, solved: Answer) -> None:
        """At a contract whose denominator vanishes, a negative numerator makes the ratio unbounded."""
        if self._parts(solved.point)[0] < -CLEARLY * self._optimiser.tolerance * solved.size:
            name = self._ratio.denominator.name()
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
