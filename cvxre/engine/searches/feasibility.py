"""Whether some of a task's constraints can hold together, integers and all."""

import time

from cvxre.engine.answer import NoAnswer
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.task import Row
from cvxre.engine.searches import integers


class Conflict(Exception):
    """It is proven that no contract meets this optimiser's constraints."""

    def __init__(self, optimiser: Optimiser) -> None:
        super().__init__()
        self.optimiser = optimiser


def afresh(optimiser: Optimiser) -> Optimiser:
    """With the whole time limit again, if the solver has the integers."""
    if optimiser.limits.deadline is None:
        return optimiser
    return optimiser.restricted(deadline=time.monotonic() + optimiser.options.time_limit)


def is_ruled_out(optimiser: Optimiser, rows: tuple[Row, ...], cones: tuple[str, ...]) -> bool:
    """Whether a bound shows that every contract breaks one of these constraints."""
    elastic = afresh(optimiser).for_feasibility(rows, cones)
    try:
        return integers.solve(elastic, elastic.basis, None).bound > 0
    except NoAnswer as stop:
        return stop.proven
