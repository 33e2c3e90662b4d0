"""A problem as the optimiser takes it: checked for convexity, with ratios and equalities rewritten."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._atoms import as_expression, kind, linear_terms, rebuild, walk
from cvxre.engine.point import Point
from cvxre.errors import InputError, NotConvexError
from cvxre.measures.node import Measure
from cvxre.treaties.base import Treaty


class Comparison(NamedTuple):
    """A constraint that remembers which side is its limit, as CVXPY's does not."""

    left: Any
    operator: str
    right: Any

    def limited_to(self, limit: Any) -> "Comparison":
        """With another limit in place of its constant side."""
        if not (self.left.is_constant() or self.right.is_constant()):
            raise InputError(f"{self.left} {self.operator} {self.right} has no fixed side to serve as its limit.")
        return self._replace(right=limit) if self.right.is_constant() else self._replace(left=limit)


class Ratio(NamedTuple):
    """numerator / denominator + constant."""

    numerator: Any
    denominator: Any
    constant: Any


@dataclass(frozen=True, eq=False)
class Row:
    """A comparison as `excess <= 0`, or `excess == 0` if it is an affine equality."""

    name: str
    stated: Comparison
    excess: Any
    #: 1 if raising the limit loosens the row, -1 if that tightens it.
    direction: int
    equality: bool = False
    denominator: Any = None

    @property
    def relaxed(self) -> bool:
        """An equality that is not convex, solved as an inequality."""
        return self.stated.operator == "==" and not self.equality


@dataclass(frozen=True, eq=False)
class Task:
    treaty: Treaty
    #: What is minimised: the objective, negated if the user maximises.
    cost: Any
    rows: tuple[Row, ...]
    cones: Mapping[str, Any]
    parameters: Mapping[Any, Any]
    #: Every measure that must be finite.
    measures: tuple[Measure, ...]
    ratio: Ratio | None = None
    #: In a search for any feasible contract: the variable that bounds every row's relative excess.
    slack: Any = None

    @cached_property
    def expressions(self) -> list[Any]:
        return [
            self.cost,
            *(row.excess for row in self.rows),
            *(a for c in self.cones.values() for a in c.args),
        ]

    @cached_property
    def variables(self) -> list[Any]:
        """The user's own."""
        nodes = _nodes(self.expressions)
        return [n for n in nodes if isinstance(n, cp.Variable) and n is not self.treaty._decision]

    @cached_property
    def uses_shares(self) -> bool:
        """Whether the treaty's variable appears outside measures."""
        stack = list(self.expressions)
        while stack:
            node = stack.pop()
            if node is self.treaty._decision:
                return True
            stack += node.args[1:] if isinstance(node, Measure) else node.args
        return False

    def with_cost(self, cost: Any, rows: Iterable[Row]) -> "Task":
        return replace(self, cost=cost, rows=tuple(rows), ratio=None)


def _nodes(expressions: Iterable[Any]) -> list[Any]:
    seen: set[int] = set()
    return [node for expression in expressions for node in walk(expression, seen)]


def pose(
    reference: Point,
    objective: Any,
    comparisons: Mapping[str, Comparison],
    cones: Mapping[str, Any],
) -> Task:
    """`reference` is any contract; it gives the values of parameters and of measures of the gross loss."""
    maximise = isinstance(objective, cp.Maximize)
    stated = objective.args[0]
    cost = -stated if maximise else stated
    ratio = as_ratio(cost, reference)
    if ratio is None:
        _require(stated, not maximise, "The objective", reference)
    elif not _frozen(ratio.numerator, reference).is_convex() or not _frozen(ratio.denominator, reference).is_dcp():
        raise NotConvexError(
            f"The objective {_brief(stated)} is not convex. A ratio can be minimised if it is convex over "
            "concave, and maximised if it is concave over convex."
        )
    rows = tuple(_row(name, comparison, reference) for name, comparison in comparisons.items())
    for name, cone in cones.items():
        if not cone.copy([_frozen(arg, reference) for arg in cone.args]).is_dcp():
            raise NotConvexError(f"Constraint {name!r} is not convex: a cone takes affine arguments only.")
    task = Task(reference.basis.treaty, cost, rows, cones, reference.values, (), ratio)
    seen: set[int] = set()
    measures = [measure for root in task.expressions for measure in _live_measures(root, reference, seen)]
    return replace(task, measures=tuple(measures))


def _live_measures(node: Any, reference: Point, seen: set[int]) -> Iterator[Measure]:
    if id(node) in seen or node.is_constant() or is_switched_off(node, reference):
        return
    seen.add(id(node))
    if isinstance(node, Measure):
        yield node
    for arg in node.args:
        yield from _live_measures(arg, reference, seen)


def is_switched_off(node: Any, point: Point) -> bool:
    return kind(node) == "product" and any(a.is_constant() and not point.value(a).any() for a in node.args)


def _frozen(expression: Any, reference: Point) -> Any:
    """With constants at their values, whose signs settle curvature."""

    def freeze(node: Any) -> Any:
        if node.is_constant():
            return node if isinstance(node, cp.Constant) else cp.Constant(np.nan_to_num(reference.value(node)))
        return cp.Constant(np.zeros(node.shape)) if is_switched_off(node, reference) else None

    return rebuild(expression, freeze)


def curvature(expression: Any, reference: Point) -> tuple[bool, bool]:
    """Whether it is convex, and whether concave, at the parameters' present values."""
    frozen = _frozen(expression, reference)
    return frozen.is_convex(), frozen.is_concave()


def terms_of(expression: Any, reference: Point) -> list[tuple[float, Any]]:
    return linear_terms(
        expression,
        descend=lambda node: not node.is_constant(),
        number=lambda node: reference.number(node) if node.is_constant() and node.size == 1 else None,
    )


def as_ratio(expression: Any, reference: Point) -> Ratio | None:
    terms = terms_of(expression, reference)
    moving = [(c, node) for c, node in terms if c and not node.is_constant()]
    if len(moving) != 1 or kind(moving[0][1]) != "quotient" or moving[0][1].args[1].is_constant():
        return None
    coefficient, quotient = moving[0]
    constant = sum(c * reference.number(node) for c, node in terms if node.is_constant())
    return Ratio(coefficient * quotient.args[0], quotient.args[1], constant)


def _row(name: str, stated: Comparison, reference: Point) -> Row:
    left, operator, right = stated
    subject, denominator, difference = f"Constraint {name!r}", None, left - right
    for sign, side, other in ((1, left, right), (-1, right, left)):
        ratio = as_ratio(side, reference) if other.is_constant() else None
        if ratio is not None:
            denominator = ratio.denominator
            difference = sign * (ratio.numerator - (other - ratio.constant) * denominator)
    frozen = _frozen(difference, reference)
    if operator == "==" and frozen.is_affine():
        return Row(name, stated, difference, 1, True, denominator)
    below = operator == "<=" or (operator == "==" and not frozen.is_concave())
    if not (frozen.is_convex() if below else frozen.is_concave()):
        _require(difference, below, subject, reference)
    return Row(name, stated, difference if below else -difference, 1 if below else -1, False, denominator)


def _require(expression: Any, convex: bool, subject: str, reference: Point) -> None:
    """Raise, naming the first term that bends the wrong way."""
    frozen = _frozen(expression, reference)
    if frozen.is_convex() if convex else frozen.is_concave():
        return
    for coefficient, term in terms_of(expression, reference):
        shape = _frozen(term, reference)
        if coefficient and not (shape.is_convex() if convex == (coefficient > 0) else shape.is_concave()):
            break
    if shape.is_convex():
        why = "is convex, so it can only be minimised or bounded from above"
    elif shape.is_concave():
        why = "is concave, so it can only be maximised or bounded from below"
    elif isinstance(term, Measure) and term.prototype.advice:
        why = term.prototype.advice
    elif kind(term) == "quotient":
        why = "is a ratio, which can only be the whole objective or be compared with a number"
    else:
        why = "is neither convex nor concave by CVXPY's rules; write it with other atoms"
    raise NotConvexError(f"{subject} is not convex: {_brief(term)} {why}.")


def _brief(expression: Any) -> str:
    text = str(expression.name())
    return text if len(text) <= 200 else text[:200] + "..."


def as_comparison(left: Any, operator: str, right: Any) -> Comparison:
    return Comparison(as_expression(left), operator, as_expression(right))


def nodes_of(objective: Any, comparisons: Mapping[str, Comparison], others: Sequence[Any]) -> list[Any]:
    sides = [side for left, _, right in comparisons.values() for side in (left, right)]
    return _nodes([objective.args[0], *sides, *others])
