"""Objectives and limits that are not convex, but whose level sets are: ratios, and quasi-concave measures."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._atom_kinds import kind_of
from cvxre._atoms import linear_terms
from cvxre._precision import DIFFERENCE_STEP
from cvxre.measures.node import Measure


class Ratio(NamedTuple):
    """numerator / denominator + constant."""

    numerator: cp.Expression
    denominator: cp.Expression
    constant: float


class Level(NamedTuple):
    """weight * measure + constant, for a measure that is only quasi-concave."""

    measure: Measure
    weight: float
    constant: float

    def shortfall(self, level: float) -> cp.Expression:
        """A convex expression that is not positive just where the measure reaches this level."""
        rule = self.measure.rule.at_least(level)
        assert rule is not None
        return Measure(self.measure.title, lambda: rule, self.measure.amount, []) + self.measure.shift

    def steepness(self, level: float) -> cp.Expression:
        """The derivative of the shortfall with respect to the level, by a backward difference."""
        return (self.shortfall(level) - self.shortfall(level * (1 - DIFFERENCE_STEP))) / (DIFFERENCE_STEP * level)


def _one_term(expression: cp.Expression) -> tuple[cp.Expression, float, float] | None:
    """An expression as (node, weight, constant), if it is a multiple of one node plus a constant."""
    terms = linear_terms(expression, descend=lambda node: not node.is_constant())
    moving = [(c, node) for c, node in terms if c and not node.is_constant()]
    if len(moving) != 1:
        return None
    return moving[0][1], moving[0][0], sum(c * float(np.sum(node.value)) for c, node in terms if node.is_constant())


def as_ratio(expression: cp.Expression) -> Ratio | None:
    found = _one_term(expression)
    if found is None or kind_of(found[0]) != "quotient" or found[0].args[1].is_constant():
        return None
    quotient, coefficient, constant = found
    return Ratio(coefficient * quotient.args[0], quotient.args[1], constant)


def as_level(expression: cp.Expression) -> Level | None:
    found = _one_term(expression)
    return Level(*found) if found and isinstance(found[0], Measure) and found[0].rule.at_least(1.0) else None
