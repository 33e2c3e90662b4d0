"""A quasi-concave measure as a goal: the measure reaches a value just where its convex shortfall is not positive."""

import math
from dataclasses import replace

from cvxre._log import attempting
from cvxre._precision import DIFFERENCE_STEP
from cvxre.engine.answer import Answer
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.quasiconvex import Level
from cvxre.engine.searches.quasiconvex import MOST_STEPS, Convex, LevelTest
from cvxre.engine.tolerances import NEGLIGIBLE, SAME
from cvxre.errors import InfiniteMomentError, ModelError, UnboundedError

#: To find a contract at which the measure is positive, so many values are tried, each so many times smaller.
_MOST_TRIES, _SMALLER = 12, 30


class LevelGoal:
    """The cost is `weight * measure + constant` with a negative weight, since the measure is maximised."""

    def __init__(self, optimiser: Optimiser, level: Level, convex: Convex) -> None:
        self._optimiser, self._level, self._convex = optimiser, level, convex

    def first_step(self, start: Answer | None) -> LevelTest:
        found = self._with_a_positive_measure(start)
        if not self._optimiser.space.complete and not found.integers:
            found = self._best_on_first_knots(found)
        return LevelTest(self._as_level(found))

    def step(self, level: float, best: Answer) -> LevelTest:
        try:
            solved = self._convex(self._aiming_at((level - self._level.constant) / self._level.weight), best)
        except InfiniteMomentError:  # no contract has the moment that this value of the measure needs
            return LevelTest(None, bound=level)
        found = self._as_level(solved) if self._measure_at(solved) > 0 else None
        looseness = (solved.cost - solved.bound) / max(best.divisor, NEGLIGIBLE * solved.size / best.size)
        return LevelTest(
            found, level if solved.bound > 0 else -math.inf, solved.assumptions, looseness, solved.why_unproven
        )

    def _aiming_at(self, value: float) -> Optimiser:
        """An optimiser whose cost is the shortfall from this value of the measure."""
        task = self._optimiser.task
        return self._optimiser.for_task(task.with_cost(self._level.shortfall(value), task.rows))

    def _measure_at(self, answer: Answer) -> float:
        return answer.point.number(self._level.measure)

    def _as_level(self, answer: Answer) -> Answer:
        (measure, weight, constant), value = self._level, self._measure_at(answer)
        if value == math.inf:
            raise UnboundedError(
                f"{measure.name()} grows without limit: some contract on offer never loses. Check the income against "
                "the price of ceding everything."
            )
        size = abs(weight) * value
        return replace(
            answer,
            cost=weight * value + constant,
            size=size,
            tie_tolerance=SAME * self._optimiser.tolerance * size,
            bound=-math.inf,
            divisor=answer.point.number(self._level.steepness(value)) / abs(weight),
        )

    def _best_on_first_knots(self, best: Answer) -> Answer:
        """The early steps need no fine knots, which are dear to find."""
        for _ in range(MOST_STEPS):
            reached = self._measure_at(best)
            found = None if reached == math.inf else self._aiming_at(reached).attempt(self._optimiser.space, best)
            if found is None or not self._measure_at(found) > reached * (1 + DIFFERENCE_STEP):
                break
            best = found
        return best

    def _with_a_positive_measure(self, start: Answer | None) -> Answer:
        """The shortfall from 0 is the expected loss, so a contract with an expected gain is the first candidate."""
        nowhere = f"Under every feasible contract, {self._level.measure.why_undefined()}"
        with attempting("The search for a contract with an exponential moment", InfiniteMomentError):
            found = self._convex(self._aiming_at(0.0), start)
            if not found.cost < -NEGLIGIBLE * found.size:
                raise ModelError(nowhere)
            # A retained heavy tail leaves the measure at 0. Aiming at any positive value makes the solver cede it.
            value = -found.cost / found.size**2
            for _ in range(_MOST_TRIES):
                if self._measure_at(found) > 0:
                    return found
                found, value = self._convex(self._aiming_at(value), None), value / _SMALLER
        raise InfiniteMomentError(nowhere)
