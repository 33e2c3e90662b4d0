"""Exact evaluation of expressions on one contract, in NumPy."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxre._atoms import dense, kind
from cvxre._checks import Array
from cvxre.errors import InputError, ModelError
from cvxre.measures.node import Measure
from cvxre.measures.rule import Rule
from cvxre.treaties.base import Basis


class Point:
    """A contract z in a basis, with values for the user's own variables and parameters."""

    def __init__(self, basis: Basis, z: Array, values: Mapping[Any, Any]) -> None:
        self.basis, self.z, self.values = basis, z, values
        self._known: dict[Any, Any] = {}
        #: What each `Scales` has worked out here.
        self.magnitudes: dict[Any, dict[Any, Any]] = {}

    def value(self, node: Any) -> Any:
        if node not in self._known:
            with np.errstate(all="ignore"):
                self._known[node] = np.asarray(self._compute(node), dtype=float)
        return self._known[node]

    def number(self, node: Any) -> float:
        return float(self.value(node).item())

    def rule(self, measure: Measure) -> Rule:
        return measure.rule(self.value)

    def coefficients(self, measure: Measure) -> Array:
        return measure.coefficients(self.basis, self.z, self.value)

    def assume(self, node: Any, value: float) -> None:
        """Take this value for a node, whatever the contract."""
        self._known[node] = np.asarray(value, dtype=float)

    def given(self, values: Mapping[Any, Any]) -> "Point":
        return Point(self.basis, self.z, {**self.values, **values})

    def toward(self, other: "Point", step: float) -> "Point":
        values = {
            leaf: end if isinstance(leaf, cp.Parameter) else (1 - step) * self.values[leaf] + step * end
            for leaf, end in other.values.items()
        }
        return Point(other.basis, self.z + step * (other.z - self.z), values)

    def _compute(self, node: Any) -> Any:
        if isinstance(node, Measure):
            if node.treaty._decision is not self.basis.treaty._decision:
                raise ModelError(f"{node.name()} belongs to another treaty. Build it from this problem's.")
            return node.evaluate(self.basis, self.z, self.value)
        if node is self.basis.treaty._decision:
            if self.basis.shares is None:
                raise ModelError(f"The problem uses {node.name()}, which this contract does not have.")
            return self.z[self.basis.shares]
        if not node.args:
            value = self.values.get(node, None if isinstance(node, cp.Variable) else node.value)
            if value is None:
                raise InputError(f"{node.name()} has no value here. Set its .value first.")
            return dense(value)
        if hasattr(node, "misplaced"):
            raise node.misplaced()
        args = [self.value(arg) for arg in node.args]
        if kind(node) == "product":
            # A zero weight switches a term off, even an infinite one.
            return np.where((args[0] == 0) | (args[1] == 0), 0.0, args[0] * args[1])
        if kind(node) == "square over" and not args[0].any():
            return np.zeros(node.shape)
        return dense(node.numeric(args))
