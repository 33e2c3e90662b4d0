"""Solving without the constraints that may not bind.

Leaving a constraint out can only lower the least cost, so the smaller problem's bound holds for the whole problem.
If its optimum also meets the constraints that were left out, that optimum is proven for the whole problem. A limit on
the value at risk, or on a measure that is hard to bound, then costs no proof unless it binds.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cvxre._atoms import walk
from cvxre._log import failed
from cvxre.engine.answer import Answer, NoAnswer, UnboundedProgram
from cvxre.engine.judge import Judge
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.point import Point
from cvxre.engine.posing.task import Row
from cvxre.engine.searches import objective
from cvxre.errors import CvxreError
from cvxre.measures.node import Measure

#: A constraint with this much slack, as a part of its largest term, is taken for idle.
_IDLE = 1e-4


def optimum_without(optimiser: Optimiser, rows: Collection[Row], like: Point) -> Answer | None:
    """The optimum without these rows, or None. A variable that is only in these rows keeps its value in `like`."""
    task = replace(optimiser.task, rows=tuple(row for row in optimiser.task.rows if row not in rows))
    try:
        found = objective.solve(optimiser.for_task(task), None)
    except (NoAnswer, UnboundedProgram, CvxreError) as error:
        failed("The solve without the idle constraints", error)
        return None
    return replace(found, point=Point(found.space, found.z, {**like.values, **found.point.values}))


def meets(optimiser: Optimiser, answer: Answer, rows: Collection[Row]) -> bool:
    judge = Judge(answer.point, optimiser.tolerance)
    return all(judge.excess(row.stated) <= optimiser.tolerance / 2 for row in rows)


def proven_without_idle_rows(optimiser: Optimiser, answer: Answer) -> Answer:
    """Try to prove an answer by solving again without the measures that appear only in its slack constraints."""
    task, judge = optimiser.task, Judge(answer.point, optimiser.tolerance)
    slack = [row for row in task.rows if np.all(answer.point.value(row.excess) < -_IDLE * judge.size(row.excess))]
    smaller = replace(task, rows=tuple(row for row in task.rows if row not in slack))
    idle = [row for row in slack if any(isinstance(node, Measure) for node in walk(row.excess))]
    if len(smaller.measures) == len(task.measures) or not optimiser.for_task(smaller).search.aims_for_a_proof:
        return answer
    found = optimum_without(optimiser, idle, answer.point)
    if found is None:
        return answer
    return found if found.gap < answer.gap and meets(optimiser, found, idle) else answer.bounded_by(found)
