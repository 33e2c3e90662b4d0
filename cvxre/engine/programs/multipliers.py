"""Making a solver's multipliers fit for a bound, along the columns that nothing limits.

The Lagrangian's slope along column j is g[j] = c[j] - sum over i of M[j, i] v[i], where v holds the multipliers. If
the column can move without limit in the direction in which the Lagrangian falls, any slope at all makes the bound
minus infinity. No guess at how far the column might move can replace that: a coefficient of 1e-11 only means that the
variable will be 1e11.

So the slope must vanish. In floating point it can only cancel, and it counts as 0 if it is below the tolerance times
the sum of the absolute values of its own terms. That test does not depend on any unit. A slope that passes is exactly 0
in a problem whose coefficients each differ from the stated ones by less than the tolerance.

A solver leaves slopes that are small but do not cancel, such as a lone multiplier of 1e-13. They are removed by
changing each multiplier by a part of itself: v[i] becomes v[i] (1 + d[i]), where M diag(v) d = g on those columns. Of
all such d, the one with the least sum of |v[i]| d[i]^2 is taken, so that the small multipliers, which are mostly noise,
give way to the large ones. A multiplier that nothing offsets then gets d = -1, and becomes 0.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cvxre._checks import Array
from cvxre._precision import ROUNDING
from cvxre.engine.tolerances import VERIFIED
from cvxre.losses.blocks import Matrix

#: A correction may break a cone, or tip another column, so it is repeated.
_MOST_CORRECTIONS = 6
#: A multiplier that a correction shrinks to this part of itself was meant to become 0.
_CANCELLED = 1e-5
#: Added to the least-squares system, to keep it regular where two columns have the same multipliers.
_RIDGE = 1e-13
#: A system with fewer unknowns than this is solved faster as a dense one.
_SMALL = 200
#: Projecting onto the exponential cone leaves entries of 1e-300 in place of 0.
_UNDERFLOW = 1e-200


def flattened(
    c: Array, M: Matrix, v: Array, can_rise: Array, can_fall: Array, valid: Callable[[Array], Array]
) -> Array | None:
    """Multipliers near v that leave no slope along which a column can run off. None if none are found.

    `can_rise` and `can_fall` mark the columns that have no limit above and below. `valid` projects multipliers onto
    their dual cones.
    """
    held, magnitudes = can_rise & can_fall, abs(M)
    for _ in range(_MOST_CORRECTIONS + 1):
        slopes, terms = c - M @ v, np.abs(c) + magnitudes @ np.abs(v)
        runs_off = np.where(slopes < 0, can_rise, can_fall)
        if not np.any(runs_off & (np.abs(slopes) > VERIFIED * terms + _UNDERFLOW)):
            return v
        held = held | runs_off
        columns = np.flatnonzero(held & (terms > _UNDERFLOW))
        shares = M[columns] * v * (1 / terms[columns, None])
        ease = np.maximum(np.abs(v) / (np.abs(v).max() or 1.0), ROUNDING) ** -0.5
        factors = 1 + ease * nearest_solution(shares * ease, np.zeros(len(v)), slopes[columns] / terms[columns])
        v = valid(v * np.where(np.abs(factors) < _CANCELLED, 0.0, factors))
    return None


def nearest_solution(matrix: Matrix, near: Array, target: Array) -> Array:
    """The d closest to `near` with matrix @ d = target. The augmented system stays sparse if a column is dense."""
    rows, columns = matrix.shape
    if not sparse.issparse(matrix) and rows + columns < _SMALL:
        system = np.block([[np.eye(columns), matrix.T], [matrix, -_RIDGE * np.eye(rows)]])
        return np.asarray(np.linalg.solve(system, np.append(near, target))[:columns])
    matrix = sparse.csr_array(matrix)
    blocks = [[sparse.eye_array(columns), matrix.T], [matrix, -_RIDGE * sparse.eye_array(rows)]]
    factors = splu(sparse.block_array(blocks, format="csc"), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    return np.asarray(factors.solve(np.append(near, target))[:columns])
