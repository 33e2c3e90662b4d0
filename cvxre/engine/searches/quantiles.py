"""Value at risk of an annual total, which is not convex.

Descend from the TVaR optima at several levels, each step dropping the worst years and minimising the largest
of the rest. Then, if the table is small, try to prove the best result with one integer for each year.
"""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvxre._atoms import rebuild, walk
from cvxre.engine.answer import Answer, NoAnswer
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.searches import integers, ratios
from cvxre.engine.searches.feasibility import Conflict, is_ruled_out
from cvxre.errors import ModelError, NotConvexError, SolverError
from cvxre.losses.layers import Layers
from cvxre.measures.node import Measure
from cvxre.treaties.basis import Basis

#: The starts' tails, as multiples of the value at risk's.
_BREADTHS = (2.0, 1.0, 3.0, 1.5, 0.5, 5.0)
_UNPROVEN = "Value at risk of an annual total is not convex. This is the best contract that a search found"


def searched(optimiser: Optimiser) -> list[Measure]:
    return [measure for measure in optimiser.task.measures if measure.rule.stand_in(measure.ordering, 1.0)]


def forget(optimiser: Optimiser) -> None:
    """Start the next descent with no years dropped."""
    for measure in searched(optimiser):
        optimiser.models.memory[measure].clear()


def solve(optimiser: Optimiser) -> Answer:
    measures, found = searched(optimiser), []
    for measure in measures:
        if isinstance(optimiser.basis.form(measure.terms).components, Layers):
            raise NotConvexError(
                f"{measure.name()} is not convex when the amount need not rise with the loss. Use tvar, or "
                "admissible='monotone'."
            )
    # Without a table there is no noise to get caught in, and the gross loss's own ranking finds limited layers.
    is_listed = not any(optimiser.basis.form(measure.terms).components.parts for measure in measures)
    breadths = _BREADTHS if is_listed else (_BREADTHS[0], None)
    for count, breadth in enumerate(breadths, 1):
        optimiser.progress(f"value at risk: start {count} of {len(breadths)}")
        with suppress(NoAnswer, SolverError):
            found.append(_descend(optimiser, None if breadth is None else _start(optimiser, measures, breadth)))
    exact, why = _exactly(optimiser, measures, min(found, key=lambda answer: answer.cost, default=None))
    if exact is not None:
        with suppress(NoAnswer, SolverError):
            found.append(_descend(optimiser, exact))
    if not found:
        _blame_convex_rows(optimiser, measures)
        raise SolverError(
            f"The search found no contract within the limit on value at risk, and cannot rule one out: {why}. "
            "Loosen the limit, or minimise the value at risk to see how low it goes."
        )
    best = min(found, key=lambda answer: answer.cost)
    if not optimiser.basis.complete:
        with suppress(NoAnswer, SolverError):
            best = min(
                best, _descend(optimiser, best, ratios.with_integers), key=lambda a: a.cost + a.allowance * (a is best)
            )
    # The descent's own bound holds only for contracts that drop the same years.
    best = replace(best, bound=-np.inf if exact is None else exact.bound, on_trust=exact is not None)
    return replace(best, doubt=None if best.gap <= optimiser.tolerance else f"{_UNPROVEN}; {why}.")


def _on_first_knots(optimiser: Optimiser, start: Answer | None) -> Answer:
    def relax(restricted: Optimiser, basis: Basis, near: Answer | None) -> Answer:
        return restricted.solve(basis, near, prove=basis.complete)

    return integers.solve(optimiser, optimiser.basis, start, relax=relax)


def _nearest_feasible(optimiser: Optimiser, start: Answer | None) -> tuple[Answer, bool]:
    elastic = optimiser.for_feasibility(optimiser.task.rows, tuple(optimiser.task.cones))
    nearest = _on_first_knots(elastic, start)
    return nearest, nearest.cost <= elastic.enough[0]


def _start(optimiser: Optimiser, measures: list[Measure], breadth: float) -> Answer:
    twins = {measure: measure.with_rule(measure.rule.stand_in(0, breadth)) for measure in measures}  # type: ignore[arg-type]
    convex = Optimiser(
        optimiser.task.rewritten(lambda node: rebuild(node, twins.get)), optimiser.options, optimiser.start
    )
    try:
        return ratios.solve(convex, None, _on_first_knots)
    except NoAnswer:
        return _nearest_feasible(convex, None)[0]


def _descend(optimiser: Optimiser, start: Answer | None, convex: ratios.Convex = _on_first_knots) -> Answer:
    try:
        forget(optimiser)
        return ratios.solve(optimiser, start, convex)
    except NoAnswer:
        forget(optimiser)
        nearest, is_feasible = _nearest_feasible(optimiser, start)
        if not is_feasible:
            raise NoAnswer from None
        return ratios.solve(optimiser, nearest, convex)


def _exactly(optimiser: Optimiser, measures: list[Measure], best: Answer | None) -> tuple[Answer | None, str]:
    """The integer program's answer, and why it proves nothing if it does not."""
    if not optimiser.options.time_limit:
        return None, "no time was allowed for a proof"
    if not optimiser.basis.complete:
        return None, "a proof over all knots is out of reach"
    optimiser.progress("value at risk: trying to prove it")
    for measure in measures:
        optimiser.models.memory[measure] = {"exact": True}
    exact = optimiser.restricted(deadline=time.monotonic() + optimiser.options.time_limit)
    try:
        return ratios.solve(exact, best), "the proof reached its time limit"
    except NoAnswer as stop:
        if stop.proven and best is None:
            raise Conflict(exact) from None
        return None, "the proof reached its time limit"
    except ModelError:
        return None, "a proof needs linear measures, bounded variables and a table of at most a few thousand years"


def _blame_convex_rows(optimiser: Optimiser, measures: list[Measure]) -> None:
    task = optimiser.task
    convex = tuple(row for row in task.rows if not any(n is m for n in walk(row.excess) for m in measures))
    if is_ruled_out(optimiser, convex, tuple(task.cones)):
        raise Conflict(optimiser.for_task(replace(task, rows=convex)))
