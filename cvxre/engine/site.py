"""One measure's view of a program: its coefficients u as an affine function of the solver's variables."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from cvxre._checks import Array
from cvxre.engine.lowering import Scaled
from cvxre.errors import ModelError
from cvxre.measures.node import ROUNDING, Measure

if TYPE_CHECKING:
    from cvxre.engine.program import Program

#: A user's measure has a row for each outcome, and the solver takes no more than this.
_MOST_DENSE_ENTRIES = 20_000_000


class Site:
    def __init__(self, program: "Program", measure: Measure) -> None:
        point, setting = program.point, program.setting
        self._program, self._measure = program, measure
        self.components, matrix, constant = point.basis.form(measure.terms)
        self.scale = setting.units[measure]
        self.at, self.shift_at = point.coefficients(measure), point.number(measure.shift)
        self.rejected = [other.coefficients(measure) for other in setting.rejected]
        self.ordering, self.memory, self.whole = measure.ordering, setting.memory[measure], setting.whole
        size = len(point.z)
        own = matrix[:, :size] if measure.weights else matrix
        self._on_weights: Any = matrix[:, size:] if measure.weights else None
        # Fixed coefficients are settled before anything multiplies them: an infinite moment meets an exact 0.
        self._own, self._moving = own, own @ program.unknowns.directions
        self._centre = own @ program.unknowns.centre + constant
        self._centre[np.abs(self._centre) < ROUNDING * np.abs(constant)] = 0.0
        self._constant = constant

    def coefficients(self, weights: Array) -> Array:
        return np.append(weights @ self._moving, weights @ self._centre)

    def linear(self, matrix: Array, constant: Any = 0.0) -> Any:
        expression = (matrix @ self._moving) @ self._program.unknowns.vector + (matrix @ self._centre + constant)
        if self._on_weights is not None:
            weights = [self._program.lower(w).in_units(1.0) for w in self._measure.weights]
            expression = expression + (matrix @ self._on_weights) @ cp.hstack(weights)
        return expression

    def box(self) -> tuple[Array, Array]:
        lower, upper = self._program.unknowns.bounds
        with np.errstate(invalid="ignore"):
            centre = self._own @ ((lower + upper) / 2) + self._constant
            radius = abs(self._own) @ ((upper - lower) / 2)
        if self._on_weights is not None:
            radius = np.where(abs(self._on_weights).sum(axis=1) > 0, np.inf, radius)
        return centre - radius, centre + radius

    def compose(self, function: Callable[[Any], Any], matrix: Array) -> Any:
        if matrix.size > _MOST_DENSE_ENTRIES:
            raise ModelError(
                f"{self._measure.name()} needs a row for each of {len(matrix):,} outcomes, which is more than "
                f"a solver can take. Use at most {_MOST_DENSE_ENTRIES // matrix.shape[1]:,}."
            )
        lower, shift = self._program.lower, self._program.lower(self._measure.shift)
        sizes = np.abs(matrix @ self.at) + abs(self.shift_at)
        usual = np.median(np.abs(matrix).sum(axis=1))
        sizes = np.maximum(sizes, max(np.median(sizes), 1e-2 * usual) or sizes.max() or 1.0)
        outcomes = self.linear(matrix / sizes[:, None]) + cp.multiply(shift.scale / sizes, shift.expression)
        placeholder = cp.Variable(len(matrix))
        lower.known[placeholder] = Scaled(outcomes, sizes)
        return lower(function(placeholder)).in_units(self.scale)
