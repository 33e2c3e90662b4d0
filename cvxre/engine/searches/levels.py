"""The greatest value of a quasi-concave measure. It reaches r just where a convex shortfall at r is not positive.

Each step takes r just above the best so far. Either it finds a better contract, or its bound proves that none has r.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from cvxre.engine.answer import Answer, Assumption
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.quasiconvex import Level
from cvxre.engine.tolerances import NEGLIGIBLE, SAME
from cvxre.errors import InfiniteMomentError, ModelError, UnboundedError

_MOST_STEPS, _ROUGHLY = 60, 1e-5
#: How often to step further above the best, when bounds are too loose to prove a level close to it.
_MOST_RETREATS = 3


def solve(
    optimiser: Optimiser, goal: Level, start: Answer | None, convex: Callable[[Optimiser, Answer | None], Answer]
) -> Answer:
    task, measure = optimiser.task, goal.measure

    def step(level: float, near: Answer | None) -> Answer:
        return convex(optimiser.for_task(task.with_cost(goal.shortfall(level), task.rows)), near)

    best = _first(goal, step, start)
    if not optimiser.basis.complete and not best.integers:
        best = _on_first_knots(optimiser, goal, best)
    reached, margin, retreats = best.point.number(measure), optimiser.tolerance / 2, 0
    bound, doubt, assumptions = math.inf, None, frozenset[Assumption]()
    for _ in range(_MOST_STEPS):
        if reached == math.inf:
            raise UnboundedError(
                f"{measure.name()} grows without limit: some contract on offer never loses. Check the income against "
                "the price of ceding everything."
            )
        level = reached * (1 + margin)
        try:
            found = step(level, best)
        except InfiniteMomentError:  # no contract has the moment that this level needs
            bound = level
            break
        value, doubt = found.point.number(measure), found.doubt
        is_better = value > reached * (1 + SAME * optimiser.tolerance)
        if value >= reached * (1 - SAME * optimiser.tolerance):
            best, reached = found, value
        if found.bound > 0:
            bound, assumptions = level, found.assumptions
            break
        if not is_better:
            retreats += 1
            if retreats > _MOST_RETREATS or found.bound == -math.inf or doubt:
                break
            slope = best.point.number(goal.steepness(reached)) * reached
            margin += 2**retreats * (found.cost - found.bound) / max(slope, NEGLIGIBLE * found.size)
    size = abs(goal.weight) * reached
    return replace(
        best,
        cost=goal.weight * reached + goal.constant,
        size=size,
        allowance=SAME * optimiser.tolerance * size,
        bound=goal.weight * bound + goal.constant,
        divisor=best.point.number(goal.steepness(reached)) / abs(goal.weight),
        doubt=doubt,
        assumptions=assumptions,
    )


def _on_first_knots(optimiser: Optimiser, goal: Level, best: Answer) -> Answer:
    """The early steps need no fine knots, which are dear to find."""
    task = optimiser.task
    for _ in range(_MOST_STEPS):
        reached = best.point.number(goal.measure)
        if reached == math.inf:
            break
        found = optimiser.for_task(task.with_cost(goal.shortfall(reached), task.rows)).attempt(optimiser.basis, best)
        if found is None or not found.point.number(goal.measure) > reached * (1 + _ROUGHLY):
            break
        best = found
    return best


def _first(goal: Level, step: Callable[[float, Answer | None], Answer], near: Answer | None) -> Answer:
    """A feasible contract at which the measure is positive. At level 0 the shortfall is the expected loss."""
    try:
        found = step(0.0, near)
        if not found.cost < -NEGLIGIBLE * found.size:
            raise ModelError(f"Under every feasible contract, {goal.measure.why_undefined()}")
        # A heavy tail leaves it at 0 there. Any positive level makes the solver cede that tail.
        level = -found.cost / found.size**2
        for _ in range(12):
            if found.point.number(goal.measure) > 0:
                return found
            found, level = step(level, None), level / 30
    except InfiniteMomentError:
        pass
    raise InfiniteMomentError(f"Under every feasible contract, {goal.measure.why_undefined()}")
