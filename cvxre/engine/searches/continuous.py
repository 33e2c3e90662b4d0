"""The best contract with any integers relaxed, or proof that there is none."""

from cvxre._atoms import walk
from cvxre._log import failed, log
from cvxre.engine.answer import Answer, NoAnswer
from cvxre.engine.optimiser import Optimiser
from cvxre.measures.node import Measure
from cvxre.treaties.space import ContractSpace

#: Parts of the tolerance by which to loosen every inequality on measures, when the feasible set has no interior.
_MARGINS = (0.0, 0.01, 0.1, 0.4)
_MOST_RESIZINGS = 2


def _search(optimiser: Optimiser, space: ContractSpace, start: Answer | None) -> Answer:
    return optimiser.search.run(optimiser, space, start)


def solve(optimiser: Optimiser, space: ContractSpace, start: Answer | None) -> Answer:
    task = optimiser.task
    try:
        return _search(optimiser, space, start)
    except NoAnswer as stop:
        if stop.proven or task.slack is not None:
            raise
    log.info("no contract was found, so the worst excess of a constraint is minimised instead")
    elastic = optimiser.for_feasibility(task.rows, tuple(task.cones))
    least = _search(elastic, space, None)
    for _ in range(_MOST_RESIZINGS):
        if least.bound > 0 or optimiser.violation(least.point) <= optimiser.tolerance:
            break
        # The rows are far smaller here than at the start, so their excess was too small to see.
        elastic = optimiser.for_feasibility(task.rows, tuple(task.cones), least.point)
        least = _search(elastic, optimiser.search.holding(space, least.space), least)
    if least.cost > elastic.enough[0]:
        raise NoAnswer(proven=least.bound > 0, assumptions=least.assumptions)
    # The task is feasible after all: the knots were too coarse, a Newton model misled, or the set has no interior.
    rows = [row for row in task.rows if not row.equality and any(isinstance(n, Measure) for n in walk(row.excess))]
    for margin in _MARGINS:
        loosened = optimiser.restricted(margins={row.name: margin * optimiser.tolerance for row in rows})
        try:
            return _search(loosened, optimiser.search.holding(space, least.space), least)
        except NoAnswer as error:
            failed("The solve with loosened constraints", error)
            continue
    raise NoAnswer
