"""Choosing the simplest among contracts that are equally good. The simplest may be no reinsurance at all.

An interior-point method ends in the middle of a flat optimum, so it buys half of any cover that changes nothing.
"""

from dataclasses import replace

import numpy as np

from cvxre.engine.answer import Answer
from cvxre.engine.judge import Judge
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.point import Point
from cvxre.engine.proving.bound import Lagrangian
from cvxre.engine.tolerances import CLEAN
from cvxre.treaties.abilities import SimplerContracts
from cvxre.treaties.displaced import Displaced
from cvxre.treaties.trials import ContractVector


def simplest(optimiser: Optimiser, answer: Answer) -> Answer:
    """Leave out all covers, or else one at a time, for as long as the contract stays as good as the answer."""
    offer = optimiser.task.offer
    if not isinstance(offer, SimplerContracts):
        return answer
    best, is_hopeless = answer, _Screen(optimiser, answer)
    while True:
        candidates = offer.simpler(best.space, best.z)
        points = (_as_good(optimiser, answer, own) for own in candidates if not is_hopeless(own))
        point = next(filter(None, points), None)
        if point is None:
            return best
        best = answer.at(point, point.number(optimiser.task.cost))


class _Screen:
    """Rules out candidates without evaluating them: the Lagrangian's plane is below every feasible contract's cost."""

    def __init__(self, optimiser: Optimiser, answer: Answer) -> None:
        self._answer, self._gradient = answer, None
        if answer.proof is not None and optimiser.space.complete and answer.space.shares is not None:
            with np.errstate(all="ignore"):
                self._gradient = Lagrangian(answer.proof, answer.space).gradient / answer.divisor

    def __call__(self, candidate: ContractVector) -> bool:
        if self._gradient is None:
            return False
        return bool(self._gradient @ (candidate.z - self._answer.z) > 10 * self._answer.tie_tolerance)


def _as_good(optimiser: Optimiser, answer: Answer, candidate: ContractVector) -> Point | None:
    task, found = optimiser.task, optimiser.adopt(answer, *candidate)
    can_choose_again = task.variables and not (answer.integers or task.ratio or task.level)
    if (
        found is None
        and can_choose_again
        and not any(own.share for own in candidate.space.contract(candidate.z).layers)
    ):
        chosen = optimiser.attempt(Displaced.only(*candidate), answer, candidate)
        found = chosen and optimiser.adopt(replace(answer, point=answer.point.given(chosen.point.values)), *candidate)
    if found is None:
        return None
    # The task has rewritten ratios and equalities, so the constraints are judged as they were stated too.
    denominators = [row.denominator for row in task.rows if row.denominator is not None]
    denominators += [] if task.ratio is None else [task.ratio.denominator]
    judge = Judge(found.point, optimiser.tolerance)
    holds = all(judge.excess(row.stated) <= optimiser.tolerance / 2 for row in task.rows)
    is_clean = optimiser.violation(found.point) <= max(optimiser.violation(answer.point), CLEAN * optimiser.tolerance)
    return found.point if holds and is_clean and all(np.all(found.point.value(d) > 0) for d in denominators) else None
