"""Clarabel on second-order cones, with Newton steps to finish.

An interior-point method stalls near 1e-8 on such cones, too coarse to place a kink to 1e-4. Near the optimum
each cone can be traded for its tangent plane plus curvature in the objective. That is a quadratic program,
which Clarabel solves to 1e-12, and one or two such steps reach that on the original.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxre._checks import Array
from cvxre._precision import LAST_DIGITS, ROUNDING
from cvxre.engine.programs.conic import Cone, Conic, beside, matrix_of, stacked
from cvxre.engine.solving import interior_point
from cvxre.engine.solving.outcome import Outcome
from cvxre.losses.blocks import Matrix

#: The accuracies of the interior-point answers that the Newton steps start from. The second is tried if the first
#: fails.
_STARTS = (1e-6, 1e-9)
_MOST_STEPS = 5


def solve(conic: Conic, options: interior_point.Settings, roughly: float = 0.0) -> Outcome:
    count, conic = len(conic.b), conic.with_bounds_as_rows()
    if roughly or {cone.kind for cone in conic.cones} - {"zero", "nonneg"} != {"soc"}:
        found = interior_point.solve(conic, options, roughly or LAST_DIGITS)
    else:
        for accuracy in _STARTS:
            found = interior_point.solve(conic, options, accuracy)
            finished = _finish(conic, found, options, 100 * accuracy) if found.status == "solved" else None
            if finished is not None or found.status in ("infeasible", "unbounded"):
                found = finished or found
                break
    return found._replace(y=None if found.y is None else found.y[:count])


class _Cones:
    """All the second-order cones of a program at once. Each has a head, and a tail that must be no longer."""

    def __init__(self, conic: Conic) -> None:
        self.rows = np.flatnonzero(conic.kinds == "soc")
        sizes = np.array([cone.rows for cone in conic.cones if cone.kind == "soc"])
        self.heads, self.owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
        self.is_tail = np.ones(len(self.owner))
        self.is_tail[self.heads] = 0

    def lengths(self, vector: Array) -> Array:
        return np.sqrt(np.add.reduceat((vector * self.is_tail) ** 2, self.heads))

    def directions(self, vector: Array) -> Array:
        return vector * self.is_tail / np.maximum(self.lengths(vector), LAST_DIGITS)[self.owner]

    def by_cone(self, vector: Array, like: Matrix) -> Matrix:
        """A matrix with each cone's part of the vector in a column of its own."""
        shape = (len(self.owner), len(self.heads))
        return matrix_of(np.arange(shape[0]), self.owner, vector, shape, dense=not sparse.issparse(like))


def _finish(conic: Conic, rough: Outcome, options: interior_point.Settings, apex: float) -> Outcome | None:
    """Sequential quadratic programming from a rough answer. None if the steps do not converge.

    A cone requires |v| <= t, and has the multiplier m. With n = v / |v|, the gradient of |v| is n, and its Hessian is
    (I - n n') / |v|. So a Newton step on the Lagrangian is the move (dt, dv) that minimises

        the objective + m |(I - n n') dv|^2 / (2 |v|),    subject to    |v| + n @ dv <= t + dt.

    The squared length there is the least of |dv - a n|^2 over numbers a. The multiplier m of that linear row gives
    the cone the multiplier m (1, -n). A cone counts as at its apex if t is below `apex`.
    """
    assert rough.x is not None and rough.y is not None
    cones, x, y = _Cones(conic), rough.x, rough.y.copy()
    A = sparse.csr_array(conic.A) if sparse.issparse(conic.A) else conic.A
    matrix, offset, heads = A[cones.rows], conic.b[cones.rows], cones.heads
    slack, dual = matrix @ x + offset, y[cones.rows]
    # A cone at its apex has no tangent plane. It is held at the apex, and its multiplier must stay inside the dual
    # cone.
    at_apex = (slack[heads] < apex) & (dual[heads] - cones.lengths(dual) > 10 * slack[heads])
    equal = np.append(cones.rows[at_apex[cones.owner]], np.flatnonzero(conic.kinds == "zero"))
    flat, smooth = np.append(equal, np.flatnonzero(conic.kinds == "nonneg")), np.flatnonzero(~at_apex)
    for _ in range(_MOST_STEPS):
        length = np.maximum(cones.lengths(slack), LAST_DIGITS)
        before = cones.directions(slack)
        normals = cones.by_cone(before, matrix)
        bend = np.where(at_apex, 0.0, np.maximum(dual[heads], 0) / length)
        # The curvature term is |dv - a n|^2 with a free column a for each cone, which keeps the matrix sparse.
        across = beside([matrix * cones.is_tail[:, None], -normals])
        curvature = across.T @ (across * bend[cones.owner][:, None]) + _padded(
            conic.P, len(x), 1.0 * (bend == 0), matrix
        )
        rows = stacked([A[flat], (matrix[heads] - normals.T @ matrix)[smooth]])
        tangents = replace(
            conic,
            P=curvature,
            c=np.append(conic.c if conic.P is None else conic.c + conic.P @ x, np.zeros(len(heads))),
            A=rows @ _widening(len(x), len(heads), matrix),
            b=np.append((A @ x + conic.b)[flat], (slack[heads] - cones.lengths(slack))[smooth]),
            cones=[Cone("zero", len(equal)), Cone("nonneg", len(flat) - len(equal) + len(smooth))],
        )
        status, move, multipliers, *_ = interior_point.solve(tangents, options, LAST_DIGITS)
        if status != "solved" or move is None or multipliers is None:
            return None
        x = x + move[: len(x)]
        slack, on_cones = matrix @ x + offset, np.zeros(len(heads))
        on_cones[smooth] = multipliers[len(flat) :]
        y[cones.rows] = on_cones[cones.owner] * (1 - cones.is_tail - cones.directions(slack))
        y[flat] = multipliers[: len(flat)]
        dual = y[cones.rows]
        if np.any((cones.lengths(dual) > dual[heads] * (1 + 1e-6) + ROUNDING)[at_apex]):
            return None
        # The steps have converged once x is inside every cone and no tail has turned, so that the curvature played no
        # part.
        is_inside = np.max((cones.lengths(slack) - slack[heads]) / (1 + length)) < LAST_DIGITS
        turning = on_cones @ cones.lengths(cones.directions(slack) - before) ** 2
        if is_inside and turning < 10 * LAST_DIGITS:
            return Outcome("solved", x, y)
    return None


def _widening(size: int, more: int, like: Matrix) -> Matrix:
    """A matrix that adds this many empty columns to any matrix that is multiplied by it."""
    return sparse.eye_array(size, size + more, format="csr") if sparse.issparse(like) else np.eye(size, size + more)


def _padded(P: Matrix | None, size: int, diagonal: Array, like: Matrix) -> Matrix:
    """The block-diagonal matrix of P and this diagonal."""
    places, shape = size + np.arange(len(diagonal)), (size + len(diagonal),) * 2
    corner = matrix_of(places, places, diagonal, shape, dense=not sparse.issparse(like))
    wider = _widening(size, len(diagonal), like)
    return corner if P is None else corner + wider.T @ P @ wider
