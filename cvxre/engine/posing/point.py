"""Exact evaluation of expressions on one contract, in NumPy."""

from collections.abc import Mapping
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from cvxre._atom_kinds import kind_of
from cvxre._atoms import dense
from cvxre._checks import Array
from cvxre._precision import ROUNDING
from cvxre.engine.posing import atoms
from cvxre.errors import InputError, ModelError
from cvxre.measures.node import Measure
from cvxre.treaties.amounts import RandomLeaf
from cvxre.treaties.space import ContractSpace

#: The values of the user's own variables and parameters.
Values: TypeAlias = Mapping[cp.Expression, Array | float]

#: Defined only from 0 up, where a solver's answer may fall short by rounding.
_FROM_ZERO = {"entr", "kl_div", "rel_entr", *atoms.GEOMETRIC_MEANS}


class Point:
    """A contract z in a space, with values for the user's own variables and parameters."""

    def __init__(self, space: ContractSpace, z: Array, values: Values) -> None:
        self.space, self.z, self.values = space, z, values
        self._known: dict[cp.Expression, Array] = {}
        self._coefficients: dict[Measure, Array] = {}
        #: What the judge has worked out here, for each tolerance.
        self.term_sizes: dict[float, dict[cp.Expression, Array]] = {}

    def value(self, node: cp.Expression) -> Array:
        if node not in self._known:
            with np.errstate(all="ignore"):
                self._known[node] = np.asarray(self._compute(node), dtype=float)
        return self._known[node]

    def number(self, node: cp.Expression) -> float:
        return float(self.value(node).item())

    def coefficients(self, measure: Measure) -> Array:
        if measure not in self._coefficients:
            self._coefficients[measure] = measure.coefficients(self.space, self.z, self.value)
        return self._coefficients[measure]

    def assume(self, node: cp.Expression, value: Array | float) -> None:
        """Take this value for a node, whatever the contract."""
        self._known[node] = np.asarray(value, dtype=float)

    def given(self, values: Values) -> "Point":
        return Point(self.space, self.z, {**self.values, **values})

    def carried(self, space: ContractSpace) -> "Point":
        return self if space is self.space else Point(space, space.carry(self.space, self.z), self.values)

    def toward(self, other: "Point", step: float) -> "Point":
        values = {
            leaf: end if isinstance(leaf, cp.Parameter) else (1 - step) * self.values[leaf] + step * end
            for leaf, end in other.values.items()
        }
        return Point(other.space, self.z + step * (other.z - self.z), values)

    def _compute(self, node: cp.Expression) -> Array | float:
        if isinstance(node, Measure):
            if node.offer.decision is not self.space.decision:
                raise ModelError(f"{node.name()} belongs to another treaty. Build it from this problem's.")
            return node.evaluate(self.space, self.z, self.value)
        if node is self.space.decision:
            if self.space.shares is None:
                raise ModelError(f"The problem uses {node.name()}, which this contract does not have.")
            return self.z[self.space.shares[: node.size]]
        if not node.args:
            value = self.values.get(node, None if isinstance(node, cp.Variable) else node.value)
            if value is None:
                raise InputError(f"{node.name()} has no value here. Set its .value first.")
            return dense(value)
        if isinstance(node, RandomLeaf):
            raise node.misplaced()
        return self.applied(node, [self.value(arg) for arg in node.args])

    @staticmethod
    def applied(atom: cp.Expression, args: list[Array]) -> Array:
        """The value of one of CVXPY's atoms at any values of its arguments."""
        kind = kind_of(atom)
        if kind == "product":
            # A zero weight switches a term off, even an infinite one.
            return np.where((args[0] == 0) | (args[1] == 0), 0.0, args[0] * args[1])
        if kind == "quad_over_lin" and not args[0].any():
            return np.zeros(atom.shape)
        if kind in _FROM_ZERO:
            args = [np.where((arg < 0) & (arg > -ROUNDING * np.abs(arg).max()), 0.0, arg) for arg in args]
        try:
            return np.asarray(dense(atom.numeric(args))).reshape(atom.shape)
        except (np.linalg.LinAlgError, ValueError):  # a matrix atom outside its domain
            return np.full(atom.shape, np.nan)


def range_of(variable: cp.Variable, point: Point) -> tuple[Array, Array]:
    """The least and the greatest value of each entry that a variable's attributes allow."""
    ends = [point.value(end) if isinstance(end, cp.Expression) else end for end in variable.bounds or (None, None)]
    lower = np.broadcast_to(-np.inf if ends[0] is None else dense(ends[0]), variable.shape)
    upper = np.broadcast_to(np.inf if ends[1] is None else dense(ends[1]), variable.shape)
    lower = np.maximum(lower, 0 if variable.is_nonneg() else -np.inf)
    return lower, np.minimum(upper, 0 if variable.is_nonpos() else np.inf)
