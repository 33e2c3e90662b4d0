"""Measures of the contract itself: what it pays on a given claim, at most, and of any slice."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre.losses.components import Components
from cvxre.losses.layers import Layers, layer_matrix
from cvxre.measures.node import cash_invariant, shift_free
from cvxre.measures.rule import Formulation, Rule, Site
from cvxre.treaties.amounts import per_claim


def paid_at(x: Any, claim: Any) -> Any:
    """The amount x on one claim of the given size: `paid_at(ceded, d) == 0` is a deductible of d."""
    return cash_invariant("paid_at", _PaidAt, per_claim(x), claim)


def max_paid(x: Any, up_to: Any = None) -> Any:
    """The most that x is on any claim, or on any up to a size: `max_paid(ceded) <= cap`."""
    return cash_invariant("max_paid", _MaxPaid, per_claim(x), *([] if up_to is None else [up_to]))


def max_share(x: Any) -> Any:
    """The largest share that x takes of any slice of a claim: `max_share(ceded) <= 0.8`."""
    return shift_free("max_share", _MaxShare, per_claim(x))


class _Reading(Rule):
    """The largest of some linear readings of R."""

    order = 0

    def readings(self, knots: Array) -> Array:
        raise NotImplementedError

    def _matrix(self, components: Components) -> Array:
        assert isinstance(components, Layers)
        return self.readings(components.knots)

    def value(self, components: Components, u: Array, shift: float) -> float:
        return float(np.max(self._matrix(components) @ u))

    def formulate(self, site: Site) -> Formulation:
        matrix = self._matrix(site.components) / site.scale
        return Formulation(site.linear(matrix[0]) if len(matrix) == 1 else cp.max(site.linear(matrix)))


class _PaidAt(_Reading):
    def __init__(self, claim: float) -> None:
        self.claim = _checks.number(claim, "The claim size", least=0)

    def curvature(self, ordering: int) -> tuple[bool, bool]:
        return True, True

    def anchors(self, components: Components, ordering: int) -> list[float]:
        return [self.claim]

    def readings(self, knots: Array) -> Array:
        return layer_matrix(knots, np.array([self.claim]))


class _MaxPaid(_Reading):
    def __init__(self, up_to: float | None = None) -> None:
        self.up_to = math.inf if up_to is None else _checks.number(up_to, "up_to", least=0)

    def domain(self, components: Components) -> tuple[Array, Array]:
        lower, upper = super().domain(components)
        if self.up_to == math.inf:
            upper[-1] = 0
        return lower, upper

    def anchors(self, components: Components, ordering: int) -> list[float]:
        assert isinstance(components, Layers)
        return [min(self.up_to, components.claim.upper)]

    def readings(self, knots: Array) -> Array:
        corners = np.append(
            knots[knots < self.up_to], min(self.up_to, knots[-1]) if math.isinf(self.up_to) else self.up_to
        )
        return layer_matrix(knots, np.unique(corners))


class _MaxShare(_Reading):
    def readings(self, knots: Array) -> Array:
        return np.eye(len(knots) + 1)[1:]
