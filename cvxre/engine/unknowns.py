"""The solver's variables for a basis, and the bounds that keep every measure finite."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxre._atoms import dense, small_dense
from cvxre._checks import Array
from cvxre.engine.point import Point
from cvxre.engine.task import Task
from cvxre.errors import InfiniteMomentError
from cvxre.treaties.base import Basis


def finite_bounds(task: Task, point: Point) -> tuple[Array, Array]:
    """The basis's bounds, narrowed where a heavy tail would make a measure infinite."""
    lower, upper = point.basis.lower.copy(), point.basis.upper.copy()
    culprits: dict[int, list[str]] = {}
    for measure in task.measures:
        components, matrix, constant = point.basis.form(measure.terms)
        least, most = point.rule(measure).domain(components)
        for row in np.flatnonzero(np.isfinite(least) | np.isfinite(most)):
            # Only a tail slope is ever restricted, and it involves one entry of z.
            entries = dense(matrix[[row]])[0]
            column = int(np.argmax(np.abs(entries)))
            entry = entries[column]
            names = culprits.setdefault(column, [])
            names.append(measure.name())
            if entry:
                ends = np.sort((np.array([least[row], most[row]]) - constant[row]) / entry)
                lower[column], upper[column] = max(lower[column], ends[0]), min(upper[column], ends[1])
            if lower[column] > upper[column] or not (entry or least[row] <= constant[row] <= most[row]):
                raise InfiniteMomentError(
                    f"Under every contract on offer, {' or '.join(dict.fromkeys(names))} is infinite: the "
                    "tail of the loss is too heavy, and someone must carry it. Use a measure that needs "
                    "fewer moments for one party (an expected value premium, say), or cap the loss."
                )
    return lower, upper


class Unknowns:
    """z = centre + directions @ vector. Fixed entries get no variable; the others move from `near`."""

    def __init__(self, basis: Basis, bounds: tuple[Array, Array], near: Array) -> None:
        self._basis, self.bounds = basis, bounds
        lower, upper = bounds
        moving = lower < upper
        real, whole = np.flatnonzero(moving & ~basis.integers), np.flatnonzero(moving & basis.integers)
        self._free = free = np.append(real, whole)
        self.centre = np.clip(near, lower, upper)
        self.centre[whole] = 0
        count = max(len(free), 1)
        identity = small_dense(sparse.eye_array(len(lower), format="csr"))
        self.directions = identity[:, free] if len(free) else np.zeros((len(lower), 1))
        self.vector = cp.Variable(count - len(whole))
        if len(whole):
            self.vector = cp.hstack([self.vector, cp.Variable(len(whole), integer=True)])
        self._floored, capped = free[np.isfinite(lower[free])], free[np.isfinite(upper[free])]
        blocks, limits = [-identity[self._floored], identity[capped]], [-lower[self._floored], upper[capped]]
        if basis.at_most is not None:
            blocks.append(basis.at_most.matrix)
            limits.append(basis.at_most.bound)
        rows = sparse.vstack(blocks, format="csr") if any(map(sparse.issparse, blocks)) else np.vstack(blocks)
        held = rows @ self.directions @ self.vector <= np.concatenate(limits) - rows @ self.centre
        self.constraints = [held if len(free) else self.vector == 0]
        if basis.exactly is not None:
            self.constraints.append(self.linear(basis.exactly.matrix) == basis.exactly.bound)

    def linear(self, matrix: Any) -> Any:
        return (matrix @ self.directions) @ self.vector + matrix @ self.centre

    def read(self) -> Array:
        z = np.clip(self.centre + self.directions @ self.vector.value, *self.bounds)
        return self._basis.clean(np.where(self._basis.integers, np.round(z), z))

    def duals(self) -> tuple[Array | None, Array | None]:
        """Of the lower bounds (NaN where z is fixed) and of the basis's equalities."""
        if self._basis.exactly is None or self.constraints[0].dual_value is None or not len(self._free):
            return None, None
        reduced = np.full(len(self.centre), np.nan)
        reduced[self._floored] = self.constraints[0].dual_value[: len(self._floored)]
        return reduced, self.constraints[1].dual_value
