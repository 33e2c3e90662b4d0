"""A problem as the optimiser takes it: parameters fixed, convexity checked, ratios and equalities rewritten."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._atom_kinds import kind_of
from cvxre._atoms import as_expression, shown, walk
from cvxre.engine.posing import convexity
from cvxre.engine.posing.atoms import LOGIC, require_known, require_real
from cvxre.engine.posing.point import Point, Values
from cvxre.engine.posing.quasiconvex import Level, Ratio, as_level, as_ratio
from cvxre.errors import InfiniteMomentError, InputError, NotConvexError
from cvxre.measures.node import Measure
from cvxre.treaties.offer import Offer


class Comparison(NamedTuple):
    """A constraint that remembers which side is its limit, as CVXPY's does not."""

    left: cp.Expression
    operator: str
    right: cp.Expression

    def limited_to(self, limit: cp.Expression) -> "Comparison":
        """The same comparison with another limit in place of its constant side."""
        if not (self.left.is_constant() or self.right.is_constant()):
            raise InputError(f"{self.left} {self.operator} {self.right} has no fixed side to serve as its limit.")
        return self._replace(right=limit) if self.right.is_constant() else self._replace(left=limit)


@dataclass(frozen=True, eq=False)
class Row:
    """A comparison as `excess <= 0`, or `excess == 0` if it is an affine equality."""

    name: str
    stated: Comparison
    excess: cp.Expression
    #: 1 if raising the limit loosens the row, -1 if that tightens it.
    direction: int
    equality: bool = False
    denominator: cp.Expression | None = None
    #: How far the excess moves for a unit of the limit, where that is neither 1 nor the denominator.
    rate: cp.Expression | None = None

    @property
    def relaxed(self) -> bool:
        """Whether the row is an equality that is not convex, and is therefore solved as an inequality."""
        return self.stated.operator == "==" and not self.equality


@dataclass(frozen=True, eq=False)
class Task:
    offer: Offer
    #: What is minimised: the objective, negated if the user maximises, less its constant.
    cost: cp.Expression
    rows: tuple[Row, ...]
    cones: Mapping[str, cp.Constraint]
    parameters: Values
    #: The objective's constant term. It is kept apart, since a large constant would hide every error in the cost.
    constant: float = 0.0
    #: Measures that must be finite although the expressions no longer hold them.
    also_finite: tuple[Measure, ...] = ()
    #: Denominators of ratios that have been multiplied out of the cost.
    positive: tuple[cp.Expression, ...] = ()
    #: In a search for any feasible contract: the variable that bounds every row's relative excess.
    slack: cp.Variable | None = None

    @cached_property
    def expressions(self) -> list[cp.Expression]:
        cones = [arg for cone in self.cones.values() for arg in cone.args]
        return [self.cost, *(row.excess for row in self.rows), *cones, *self.positive]

    @cached_property
    def _nodes(self) -> list[cp.Expression]:
        return nodes_of(self.expressions)

    @cached_property
    def measures(self) -> list[Measure]:
        return [node for node in self._nodes if isinstance(node, Measure) and not node.is_constant()]

    @cached_property
    def finite_measures(self) -> list[Measure]:
        return list(dict.fromkeys([*self.measures, *self.also_finite]))

    @cached_property
    def variables(self) -> list[cp.Variable]:
        """The user's own variables, without the treaty's decision."""
        return [node for node in self._nodes if isinstance(node, cp.Variable) and node is not self.offer.decision]

    @cached_property
    def uses_shares(self) -> bool:
        """Whether the treaty's variable appears outside measures."""
        args = (arg for node in self._nodes for arg in node.args[isinstance(node, Measure) :])
        return any(node is self.offer.decision for node in (*self.expressions, *args))

    @cached_property
    def has_logic(self) -> bool:
        """Whether the task holds an atom or a set that is defined only for whole numbers."""
        return any(kind_of(node) in LOGIC for node in (*self._nodes, *self.cones.values()))

    @cached_property
    def ratio(self) -> Ratio | None:
        return as_ratio(self.cost)

    @cached_property
    def level(self) -> Level | None:
        return as_level(self.cost)

    def with_cost(self, cost: cp.Expression, rows: Iterable[Row]) -> "Task":
        return replace(self, cost=cost, rows=tuple(rows), constant=0.0, also_finite=tuple(self.finite_measures))

    def rewritten(self, change: Callable[[cp.Expression], cp.Expression]) -> "Task":
        """The task with this change applied to each of its expressions."""
        rows = tuple(
            replace(
                row, excess=change(row.excess), denominator=None if row.denominator is None else change(row.denominator)
            )
            for row in self.rows
        )
        cones = {name: cone.copy(list(map(change, cone.args))) for name, cone in self.cones.items()}
        return replace(self, cost=change(self.cost), rows=rows, cones=cones, positive=tuple(map(change, self.positive)))


def nodes_of(expressions: Iterable[cp.Expression]) -> list[cp.Expression]:
    seen: set[int] = set()
    return [node for expression in expressions for node in walk(expression, seen)]


class _Freezer:
    """Puts numbers in place of parameters and of measures of the gross loss, since their signs settle curvature."""

    def __init__(self, reference: Point) -> None:
        self._reference = reference
        self._known: dict[cp.Expression, cp.Expression] = {}

    def __call__(self, node: cp.Expression) -> cp.Expression:
        if node not in self._known:
            self._known[node] = self._frozen(node)
        return self._known[node]

    def _frozen(self, node: cp.Expression) -> cp.Expression:
        value = self._reference.value
        if isinstance(node, Measure):
            node = node.fixed(value)
        if node.is_constant():
            for inner in (inner for inner in walk(node) if isinstance(inner, Measure) and inner.rule.undefined):
                if inner.rule.is_undefined(float(value(inner))):
                    raise InfiniteMomentError(f"Whatever the contract, {inner.why_undefined()}")
            if not np.isfinite(value(node)).all():
                raise InfiniteMomentError(
                    f"{shown(node)} is infinite or undefined, whatever the contract. Use a finite number instead."
                )
            is_plain = not any(isinstance(inner, cp.Parameter | Measure) for inner in walk(node))
            return node if is_plain else cp.Constant(value(node))
        if kind_of(node) == "product" and any(arg.is_constant() and not value(arg).any() for arg in node.args):
            return cp.Constant(np.zeros(node.shape))  # a zero weight switches a term off, even an infinite one
        args = [self(arg) for arg in node.args]
        return node if all(new is old for new, old in zip(args, node.args, strict=True)) else node.copy(args)


def pose(
    offer: Offer,
    reference: Point,
    objective: cp.Minimize | cp.Maximize,
    comparisons: Mapping[str, Comparison],
    cones: Mapping[str, cp.Constraint],
) -> Task:
    """The task for a stated problem.

    `reference` is any contract, and gives parameters and gross figures their values.
    """
    sides = [side for left, _, right in comparisons.values() for side in (left, right)]
    require_real(nodes_of([objective.args[0], *sides, *(arg for cone in cones.values() for arg in cone.args)]))
    frozen, maximise = _Freezer(reference), isinstance(objective, cp.Maximize)
    stated = frozen(objective.args[0])
    ratio = as_ratio(-stated if maximise else stated)
    level = as_level(stated if maximise else -stated)
    if level is not None and level.weight > 0:
        convexity.require(level.shortfall(1.0), "The objective", convex=True)
    elif ratio is None:
        convexity.require(stated, "The objective", convex=not maximise)
    elif not ratio.numerator.is_convex() or not ratio.denominator.is_dcp():
        raise NotConvexError(
            f"The objective {shown(stated)} is not convex. A ratio can be minimised if it is convex over "
            "concave, and maximised if it is concave over convex."
        )
    rows = tuple(_row(name, comparison, frozen) for name, comparison in comparisons.items())
    cones = {name: cone.copy([frozen(arg) for arg in cone.args]) for name, cone in cones.items()}
    for name, cone in cones.items():
        if not cone.is_dcp():
            raise NotConvexError(f"Constraint {name!r} is not convex: a cone takes affine arguments only.")
    moving, constant = _without_constant(stated)
    task = Task(
        offer, -moving if maximise else moving, rows, cones, reference.values, -constant if maximise else constant
    )
    require_known([*nodes_of(task.expressions), *cones.values()])
    return task


def _without_constant(expression: cp.Expression) -> tuple[cp.Expression, float]:
    if kind_of(expression) == "negation":
        moving, constant = _without_constant(expression.args[0])
        return -moving, -constant
    fixed = [arg for arg in expression.args if arg.is_constant()]
    if kind_of(expression) != "sum" or expression.is_constant() or not fixed:
        return expression, 0.0
    first, *others = (arg for arg in expression.args if not arg.is_constant())
    return expression.copy([first, *others]) if others else first, sum(float(np.sum(arg.value)) for arg in fixed)


def _row(name: str, stated: Comparison, frozen: _Freezer) -> Row:
    left, operator, right = stated = Comparison(frozen(stated.left), stated.operator, frozen(stated.right))
    denominator, rate, difference = None, None, left - right
    for sign, side, limit in ((1, left, right), (-1, right, left)):
        ratio, level = (as_ratio(side), as_level(side)) if limit.is_constant() else (None, None)
        if ratio is not None:
            denominator = ratio.denominator
            difference = sign * (ratio.numerator - cp.multiply(limit.value - ratio.constant, denominator))
        elif level is not None and limit.size == 1 and operator == (">=" if sign * level.weight > 0 else "<="):
            least = (float(np.sum(limit.value)) - level.constant) / level.weight
            if not least > 0:
                raise InputError(
                    f"Constraint {name!r} always holds: {level.measure.title} is never negative. Remove it."
                )
            difference = -level.shortfall(least) if operator == ">=" else level.shortfall(least)
            rate = level.steepness(least) / abs(level.weight)
    if operator == "==" and difference.is_affine():
        return Row(name, stated, difference, 1, True, denominator)
    below = operator == "<=" or (operator == "==" and not difference.is_concave())
    convexity.require(difference, f"Constraint {name!r}", convex=below)
    return Row(name, stated, difference if below else -difference, 1 if below else -1, False, denominator, rate)


def as_comparison(left: cp.Expression | float, operator: str, right: cp.Expression | float) -> Comparison:
    return Comparison(as_expression(left), operator, as_expression(right))
