"""The judge: it decides every status, from the problem as stated and the values at the answer.

It knows nothing of scaling, programs or solvers, so no size that was guessed for a solver can excuse an answer.

- A constraint holds if, entry by entry, it is exceeded by at most the tolerance times its largest term.
- A contract that meets every constraint is optimal if its objective is that close to the bound. A constant added to
  the objective does not count as a term, since a large one would hide every error in the rest.

The terms of an expression are what is left when its sums and multiples are written out. A maximum, a minimum or any
other atom that bends is one term, so it counts with the value of its active branch alone.

If every term is 0, as in `paid_at(ceded, d) == 0`, there is nothing to be relative to, and one floor applies. A solver
places a share to about nine digits, so an amount below a billionth of the gross loss of its lines counts as 0.
A number that the user wrote never counts as 0, however small it is.
"""

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Literal, NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._atom_kinds import kind_of
from cvxre._checks import Array
from cvxre.engine.posing import atoms, cones
from cvxre.engine.posing.point import Point, range_of
from cvxre.engine.posing.task import Comparison, Task
from cvxre.measures.node import Measure

#: The floor, as a part of the tolerance. At the usual tolerance of 1e-7, it is a billionth of the gross loss.
FLOOR = 0.01
_CONSTANT, _VARYING, _FLOOR = range(3)


class Verdict(NamedTuple):
    status: Literal["optimal", "feasible", "infeasible"]
    #: The distance from the objective to the bound, over the objective's largest term. NaN without a bound.
    gap: float
    #: The relative excess of each constraint that does not hold, by name.
    broken: dict[str, float]


class Judge:
    """Judges one contract, with values for the user's variables."""

    def __init__(self, point: Point, tolerance: float) -> None:
        self._point, self._tolerance = point, tolerance
        self._known = point.term_sizes.setdefault(tolerance, {})

    def verdict(
        self,
        objective: cp.Minimize | cp.Maximize,
        constraints: Mapping[str, Comparison | cp.Constraint],
        variables: Iterable[cp.Variable],
        bound: float | None,
        *,
        is_on_offer: bool,
    ) -> Verdict:
        """`is_on_offer` says that the contract is within the treaty's own terms."""
        excesses = {name: self.excess(constraint) for name, constraint in constraints.items()}
        excesses |= {variable.name(): self._outside_attributes(variable) for variable in variables}
        broken = {name: excess for name, excess in excesses.items() if not excess <= self._tolerance}
        if broken or not is_on_offer:
            return Verdict("infeasible", math.nan, broken)
        value = self._point.number(objective.args[0])
        if bound is None or not math.isfinite(value):
            return Verdict("feasible", math.nan, {})
        shortfall = bound - value if isinstance(objective, cp.Maximize) else value - bound
        shortfall -= 4 * math.ulp(value)  # a large constant leaves no more digits than these
        comparisons = (own.left - own.right for own in constraints.values() if isinstance(own, Comparison))
        gap = _relative(np.maximum(shortfall, 0.0), self.objective_size(objective.args[0], comparisons))
        return Verdict("optimal" if gap <= self._tolerance else "feasible", gap if gap < math.inf else math.nan, {})

    def violation(self, task: Task) -> float:
        """The worst relative excess in a task, which holds the constraints as the searches have rewritten them."""
        excesses = [self.excess(cone) for cone in task.cones.values()]
        for row in task.rows:
            excesses.append(_relative(self._point.value(row.excess), self.size(row.excess), both=row.equality))
        return max([self._point.space.violation(self._point.z), *excesses])

    def excess(self, constraint: Comparison | cp.Constraint) -> float:
        """How far the worst entry of a constraint is from holding, over that entry's largest term."""
        if not isinstance(constraint, Comparison):
            values = [self._point.value(arg) for arg in constraint.args]
            sizes = [self.size(arg) for arg in constraint.args]
            return max(_relative(*pair) for pair in cones.excesses(constraint, values, sizes))
        left, operator, right = constraint
        with np.errstate(invalid="ignore"):
            difference = self._point.value(left) - self._point.value(right)
        excess = {"<=": difference, ">=": -difference, "==": np.abs(difference)}[operator]
        return _relative(excess, self.size(left, right))

    def size(self, *sides: cp.Expression) -> Array:
        """What errors in these expressions are relative to, entry by entry: their largest term, or else the floor."""
        terms = reduce(np.maximum, map(self._terms, sides))
        largest = np.maximum(terms[..., _CONSTANT], terms[..., _VARYING])
        return np.where(largest > 0, largest, terms[..., _FLOOR] / self._tolerance)

    def largest_term(self, expression: cp.Expression) -> Array:
        """An expression's largest term, entry by entry, without the floor. It is 0 where every term is 0."""
        return np.asarray(self._terms(expression)[..., :_FLOOR].max(axis=-1))

    def objective_size(self, objective: cp.Expression, constraints: Iterable[cp.Expression]) -> float:
        """What the gap is relative to. `constraints` are the differences between the sides of each constraint."""
        _, varying, floor = map(float, self._terms(objective).ravel())
        return varying or floor / self._tolerance or self._size_through(objective, list(constraints))

    def _size_through(self, objective: cp.Expression, constraints: list[cp.Expression]) -> float:
        """The size of an objective that is made of variables which are all 0, and so have no floor of their own.

        An entry of a variable is then as large as the least move that would change a constraint by its own size.
        """
        found, here = [], self._point
        for variable in objective.variables():
            for step in np.eye(variable.size) if variable in here.values else ():
                moved = here.given({variable: here.value(variable) + step.reshape(variable.shape)})
                rates = [(np.abs(moved.value(row) - here.value(row)), self.size(row)) for row in constraints]
                fastest = max((_relative(change * (size > 0), size) for change, size in rates), default=0.0)
                if 0 < fastest < math.inf and moved.number(objective) != here.number(objective):
                    found.append(FLOOR * abs(moved.number(objective) - here.number(objective)) / fastest)
        return min(found, default=0.0)

    def _outside_attributes(self, variable: cp.Variable) -> float:
        """How far a variable breaks its own sign, bounds, integrality or definiteness, which are constraints too."""
        value = self._point.value(variable)
        excesses = [_relative(value - np.clip(value, *range_of(variable, self._point)), np.abs(value), both=True)]
        if variable.attributes["integer"] is True or variable.attributes["boolean"] is True:
            excesses.append(_relative(value - np.round(value), np.maximum(np.abs(value), 1), both=True))
        if variable.attributes["PSD"] or variable.attributes["NSD"]:
            excesses.append(self.excess((variable if variable.attributes["PSD"] else -variable) >> 0))
        return max(excesses)

    def _terms(self, node: cp.Expression) -> Array:
        """Three sizes for each entry of a node, along the last axis.

        They are its largest constant term, its largest other term that does not count as 0, and its largest floor.
        """
        if node not in self._known:
            with np.errstate(all="ignore"):
                sizes = self._split_into_terms(node)
            sizes[~np.isfinite(sizes)] = 0.0
            self._known[node] = sizes
        return self._known[node]

    def _split_into_terms(self, node: cp.Expression) -> Array:
        kind, point, sizes = kind_of(node), self._point, np.zeros((*node.shape, 3))
        if node.is_constant():
            sizes[..., _CONSTANT] = np.abs(point.value(node))
        elif kind in ("sum", "negation"):
            for arg in node.args:
                sizes = np.maximum(sizes, self._terms(arg))
        elif kind == "quotient":
            sizes += self._terms(node.args[0]) / np.abs(point.value(node.args[1]))[..., None]
        elif kind == "product" and any(arg.is_constant() for arg in node.args):
            factor, other = node.args if node.args[0].is_constant() else node.args[::-1]
            sizes += self._terms(other) * np.abs(point.value(factor))[..., None]
        elif kind in atoms.LINEAR:
            for sort in range(3):
                sizes[..., sort] = self._through_linear_atom(node, sort)
        else:
            value, floor = np.abs(point.value(node)), self._floor(node)
            sizes[..., _VARYING], sizes[..., _FLOOR] = value * (value > floor), floor
        return sizes

    def _through_linear_atom(self, node: cp.Expression, sort: int) -> Array:
        """A linear atom of its arguments' absolute sizes, in which nothing can cancel."""
        is_multiple = kind_of(node) == "matrix product" or kind_of(node) in atoms.DEGREES
        sizes = [
            np.abs(self._point.value(arg)) if is_multiple and arg.is_constant() else self._terms(arg)[..., sort]
            for arg in node.args
        ]
        return np.abs(self._point.applied(node, sizes))

    def _floor(self, term: cp.Expression) -> Array | float:
        """The value below which one term counts as 0."""
        point, part = self._point, FLOOR * self._tolerance
        if isinstance(term, Measure):
            return term.floor(point.space, point.z, point.value, part)
        if isinstance(term, cp.Variable):
            return part if term is point.space.decision else 0.0
        # For an atom that bends: how far it moves when an argument moves by that argument's own floor.
        values, floor = [point.value(arg) for arg in term.args], np.zeros(term.shape)
        for at, arg in enumerate(term.args):
            error = (
                0.0 if arg.is_constant() else np.maximum(part * self.largest_term(arg), self._terms(arg)[..., _FLOOR])
            )
            for moved in (values[at] - error, values[at] + error) if np.any(error) else ():
                change = point.applied(term, [*values[:at], moved, *values[at + 1 :]]) - point.value(term)
                floor = np.maximum(floor, np.where(np.isfinite(change), np.abs(change), 0.0))
        return floor


def _relative(excess: Array, size: Array | float, *, both: bool = False) -> float:
    """The worst entry's excess over its size. An undefined excess is infinite, as is any excess over a size of 0."""
    excess = np.abs(excess) if both else excess
    with np.errstate(all="ignore"):
        relative = np.where(excess <= 0, 0.0, excess / np.asarray(size))
    worst = float(relative.max())
    return math.inf if math.isnan(worst) else worst
