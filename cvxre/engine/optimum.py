"""From a task to a verified answer, or to the error that says why there is none."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvxre.engine.answer import Answer, NoAnswer, Runaway
from cvxre.engine.diagnosis import infeasible, unbounded
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.searches import descent, integers, quantiles, ratios
from cvxre.engine.searches.feasibility import Conflict
from cvxre.errors import CvxreError, ModelError, SolverError
from cvxre.treaties.basis import Basis


def find(optimiser: Optimiser, history: Sequence[tuple[float, Answer]] = (), value: float = 0.0) -> Answer:
    """`history` has the optima at other values of a parameter, which may show where this one is."""
    try:
        answer = _foreseen(optimiser, history, value) or _within_limits(optimiser, history[-1][1] if history else None)
    except Conflict as conflict:
        raise infeasible.explain(conflict.optimiser) from None
    except NoAnswer as stop:
        if stop.proven:
            raise infeasible.explain(optimiser) from None
        _blame_strained_atoms(optimiser)
        raise SolverError(
            "No solver gave a contract that passed verification, and none was ruled out. Loosen any constraint "
            "that only just holds, or remove terms of very different sizes."
        ) from None
    if answer.bound > answer.cost + optimiser.tolerance * answer.size + 100 * answer.allowance:
        answer = replace(answer, bound=-np.inf)  # a verified contract contradicts it
    if answer.gap > optimiser.tolerance:
        _blame_strained_atoms(optimiser)
    return replace(answer, bound=min(answer.bound, answer.cost))


def _foreseen(optimiser: Optimiser, history: Sequence[tuple[float, Answer]], value: float) -> Answer | None:
    task = optimiser.task
    if not history or task.ratio or task.level or task.variables or task.has_logic or descent.searched(optimiser):
        return None
    return task.offer.follow(optimiser, optimiser.uses, history, value)


def _within_limits(optimiser: Optimiser, start: Answer | None) -> Answer:
    def solve(fenced: Optimiser) -> Answer:
        return quantiles.solve(fenced) if descent.searched(fenced) else ratios.solve(fenced, start)

    try:
        answer = solve(optimiser)
    except Runaway:
        return unbounded.resolve(optimiser, solve)
    except NoAnswer as stop:
        if stop.proven or not optimiser.task.variables:
            raise
        return unbounded.resolve(optimiser, solve)
    # A cost that falls as slowly as a logarithm gives a solver no ray to find, and the bound nothing to stand on.
    if answer.bound == -np.inf and not answer.doubt and optimiser.task.variables:
        unbounded.require_a_limit(optimiser, optimiser.start, answer.point)
    return answer


class Rounding:
    """The engine as a treaty's rounding uses it: many small bases, none of which needs a proof."""

    def __init__(self, optimiser: Optimiser) -> None:
        self._optimiser = optimiser
        self._elastic = optimiser.for_feasibility(optimiser.task.rows, tuple(optimiser.task.cones))

    def optimum(self) -> Answer:
        return find(self._optimiser)

    def best_in(self, basis: Basis, near: Answer) -> Answer | None:
        return self._in(self._optimiser, basis, near)

    def least_violation(self, basis: Basis, near: Answer) -> float:
        found = self._in(self._elastic, basis, near)
        return np.inf if found is None else found.cost

    @staticmethod
    def _in(optimiser: Optimiser, basis: Basis, near: Answer) -> Answer | None:
        def convex(task: Optimiser, start: Answer | None) -> Answer:
            return integers.solve(task, basis, start, relax=lambda node, within, at: node.solve(within, at))

        descent.forget(optimiser)
        try:
            return ratios.solve(optimiser, near, convex)
        except (NoAnswer, Runaway, CvxreError):
            return None


def _blame_strained_atoms(optimiser: Optimiser) -> None:
    for name in optimiser.frames.strained:
        raise ModelError(
            f"cp.{name} takes a pure number, and here its argument is so large that no solver can follow it. "
            "Divide the argument by an amount of money."
        )
