"""The convex shapes, called pieces, that a measure may take in a program, as functions of the coefficients u.

Each piece is plain data, which the engine turns into cones without CVXPY. `expression` is the same function in CVXPY,
for `Problem.to_cvxpy`. Each docstring says what the piece's multipliers mean.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import cvxpy as cp

from cvxre._checks import Array

#: Up to this many components, a solver is as fast on dense rows as on sparse ones.
FEW_COLUMNS = 45

#: `linear(matrix, constant)` is `matrix @ u + constant`.
LinearMap: TypeAlias = Callable[..., cp.Expression]
Stated: TypeAlias = tuple[cp.Expression, list[cp.Constraint]]


class Linear(NamedTuple):
    """`weights @ u`, exactly."""

    weights: Array

    def expression(self, linear: LinearMap) -> Stated:
        return linear(self.weights), []


class Largest(NamedTuple):
    """The largest of `rows @ u + constants`. The multipliers are a probability for each row."""

    rows: Array
    constants: Array | float = 0.0
    #: A number for each row that it keeps from round to round, so that a solver can start where it stopped.
    labels: Array | None = None

    def expression(self, linear: LinearMap) -> Stated:
        return cp.max(linear(self.rows, self.constants)), []


class TailMean(NamedTuple):
    """The least over t of t + `weights @ max(rows @ u - t, 0)`.

    The multipliers are probabilities, each at most its weight. With a `mean`, the piece is instead the t that equals
    `mean @ u` plus that weighted sum, and the multipliers need not add up to 1.
    """

    rows: Array
    weights: Array
    labels: Array | None = None
    mean: Array | None = None

    def expression(self, linear: LinearMap) -> Stated:
        threshold, excess = cp.Variable(), cp.Variable(len(self.weights), nonneg=True)
        above = [excess >= linear(self.rows) - threshold]
        if self.mean is None:
            return threshold + self.weights @ excess, above
        return threshold, [*above, threshold >= linear(self.mean) + self.weights @ excess]


class Norm(NamedTuple):
    """The length of `factor @ u`. The multipliers are that vector's direction."""

    factor: Array

    def expression(self, linear: LinearMap) -> Stated:
        return cp.norm(linear(self.factor), 2), []


class Quadratic(NamedTuple):
    """`|factor @ (u - centre)|^2 + gradient @ (u - centre) + height`, and no less than `planes_below`.

    The multipliers imply the vector that is squared, and are read as that vector. If the centre has one more entry than
    u, its last entry is for the shift.
    """

    factor: Array
    centre: Array
    gradient: Array
    height: float = 0.0
    planes_below: Largest | None = None
    #: A unit vector. The part of the squared vector along it does not count. Keeping it apart leaves the factor sparse.
    free: Array | None = None

    def squared(self, u: Array) -> Array:
        vector = self.factor @ (u - self.centre)
        return vector if self.free is None else vector - self.free * (self.free @ vector)

    def expression(self, linear: LinearMap) -> Stated:
        assert self.free is None, "a Newton step is never handed over"
        tangent = linear(self.gradient, self.height - self.gradient @ self.centre)
        return tangent + cp.sum_squares(linear(self.factor, -self.factor @ self.centre)), []


class Cap(NamedTuple):
    """The least t with `|factor @ u|^2 <= t (1 - bend t)`. The multipliers are as for `Quadratic`."""

    factor: Array
    bend: float

    def expression(self, linear: LinearMap) -> Stated:
        t = cp.Variable()
        return t, [cp.sum_squares(cp.hstack([linear(self.factor), self.bend**0.5 * t])) <= t]


class Composed(NamedTuple):
    """A CVXPY function, in money, of the outcomes `rows @ u + shift`.

    The multipliers give an affine function that bounds it: the slope in each outcome, and then the constant.
    """

    function: Callable[[cp.Expression], cp.Expression]
    rows: Array
    #: The outcomes' probabilities. The function stays the same for as long as they do.
    probabilities: Array


Piece: TypeAlias = Linear | Largest | TailMean | Norm | Quadratic | Cap | Composed
