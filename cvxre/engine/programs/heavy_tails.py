"""Narrowing the contracts on offer to those under which every measure is finite.

If a loss has no moment of the order that a measure needs, the measure is infinite unless its amount's coefficient on
the unlimited top layer is 0, or at least has the right sign. That fixes the contract's last slope.
"""

from collections import defaultdict

import cvxpy as cp
import numpy as np

from cvxre._atoms import dense, shown
from cvxre._checks import Array
from cvxre.engine.posing.task import Task
from cvxre.errors import InfiniteMomentError, ModelError
from cvxre.measures.node import Measure
from cvxre.treaties.space import Box, ContractSpace


def finite_box(task: Task, space: ContractSpace) -> Box:
    """The space's bounds, narrowed where a heavy tail would make a measure infinite."""
    return _Narrowing(space).by(task.finite_measures)


def wrongly_excluded(task: Task, space: ContractSpace) -> list[Measure]:
    """The measures that `finite_box` keeps finite, although an infinite value would suit the problem.

    To maximise an infinite mean is an example. No bound over the narrowed contracts then holds for all contracts.
    """
    box = finite_box(task, space)
    if np.array_equal(box, (space.lower, space.upper)):
        return []
    harms = _harmful_directions(task)
    if np.array_equal(box, _Narrowing(space, harms).by(task.finite_measures)):
        return []
    return [measure for measure in task.measures if len(harms[measure]) < 2 and _restricts(measure, space)]


def _restricts(measure: Measure, space: ContractSpace) -> bool:
    return bool(np.isfinite(measure.rule.domain(space.form(measure.random_part).components)).any())


def _harmful_directions(task: Task) -> dict[Measure, set[int]]:
    """For each measure: 1 if a rise to infinity makes the cost or a constraint infinite, and -1 if a fall does."""
    harms: dict[Measure, set[int]] = defaultdict(set)

    def visit(node: cp.Expression, signs: set[int]) -> None:
        if isinstance(node, Measure):
            harms[node] |= signs
        for at, arg in enumerate(() if node.is_constant() else node.args):
            visit(arg, signs if node.is_incr(at) else {-sign for sign in signs} if node.is_decr(at) else {1, -1})

    visit(task.cost, {1})
    for row in task.rows:
        visit(row.excess, {1, -1} if row.stated.operator == "==" else {1})
    for cone in task.cones.values():
        for arg in cone.args:
            visit(arg, {1, -1})
    return harms


class _Narrowing:
    def __init__(self, space: ContractSpace, harms: dict[Measure, set[int]] | None = None) -> None:
        """With `harms`, only the infinite values that harm the problem are ruled out."""
        self._space, self._harms = space, harms
        self._lower, self._upper = space.lower.copy(), space.upper.copy()
        #: For each entry of z: the measures that have narrowed its bounds.
        self._culprits: dict[int, list[Measure]] = defaultdict(list)

    def by(self, measures: list[Measure]) -> Box:
        limits = [(measure, *limit) for measure in measures for limit in self._limits(measure)]
        # A limit on one entry comes first, since it may settle a limit on several.
        limits.sort(key=lambda limit: np.count_nonzero(limit[1]))
        unsettled = [limit for limit in limits if not self._apply(*limit)]
        for measure, weights, limit in unsettled:
            # An exponential moment has room on both sides of its limit, and Newton's steps keep within that.
            if not self._apply(measure, weights, limit) and measure.rule.order < np.inf:
                raise ModelError(
                    f"{shown(measure)} is finite only if the reinsurers' shares of the tail offset each other "
                    "exactly, which cvxre cannot solve for. Cap the loss, or measure each reinsurer's part by itself."
                )
        box = self._space.implied(Box(self._lower, self._upper))
        if np.any(box.lower > box.upper):
            raise _infinite([measure for own in self._culprits.values() for measure in own])
        return box

    def _limits(self, measure: Measure) -> list[tuple[Array, float]]:
        """Pairs (a, b) such that the measure is finite only if a @ z <= b."""
        components, matrix, constant = self._space.form(measure.random_part)
        limits = []
        for side, ends in zip((-1, 1), measure.rule.domain(components), strict=True):
            for row in np.flatnonzero(np.isfinite(ends)):
                if self._harms is None or measure.rule.diverges(side) in self._harms[measure]:
                    weights = dense(matrix[[row]])[0, : len(self._lower)]
                    limits.append((side * weights, side * (ends[row] - constant[row])))
        return limits

    def _apply(self, measure: Measure, weights: Array, limit: float) -> bool:
        """Narrow the box to `weights @ z <= limit`. False if no box can express that."""
        entries = np.flatnonzero(weights)
        weights, lower, upper = weights[entries], self._lower[entries], self._upper[entries]
        for entry in entries.tolist():
            self._culprits[entry].append(measure)
        best, worst = np.where(weights > 0, lower, upper), np.where(weights > 0, upper, lower)
        if weights @ best > limit:
            raise _infinite([*(own for entry in entries.tolist() for own in self._culprits[entry]), measure])
        if weights @ worst <= limit:
            return True
        if weights @ best == limit:
            self._lower[entries] = self._upper[entries] = best
        elif len(entries) == 1:
            (self._upper if weights[0] > 0 else self._lower)[entries] = limit / weights + 0.0
        else:
            return False
        return True


def _infinite(culprits: list[Measure]) -> InfiniteMomentError:
    names = list(dict.fromkeys(map(shown, culprits)))
    if len(names) == 1 and culprits[0].rule.undefined:
        return InfiniteMomentError(f"Under every contract on offer, {culprits[0].why_undefined()}")
    return InfiniteMomentError(
        f"Under every contract on offer, {' or '.join(names)} is infinite: the tail of the loss is too heavy, and "
        "someone must carry it. Use a measure that needs fewer moments for one party (an expected value premium, "
        "say), or cap the loss."
    )
