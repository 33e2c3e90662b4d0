"""Whether a program's multipliers are unique at its optimum.

Multipliers y balance the objective's gradient on the columns that are off their bounds: G'y = c, where G has the
active constraints' gradients on those columns. They are unique unless G'n = 0 for some n other than 0, which happens
at a corner where more constraints meet than are needed. Any y + t n that keeps its signs is then as good.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxre._atoms import small_dense
from cvxre._checks import Array
from cvxre.engine.programs.conic import Conic, matrix_of
from cvxre.engine.programs.multipliers import nearest_solution
from cvxre.engine.tolerances import NEGLIGIBLE
from cvxre.losses.blocks import Matrix

#: A probe's projection onto a true null space is larger than this. Without a null space it is far smaller.
_SIGNIFICANT = 1e-4


class Degeneracy(NamedTuple):
    #: Whether any multiplier is not unique.
    anywhere: bool
    #: For each column: whether its reduced cost differs between multipliers that are equally good.
    columns: Array


def degeneracy(conic: Conic, x: Array, y: Array) -> Degeneracy:
    active = _active_rows(conic, x, y) @ (sparse.csr_array(conic.A) if sparse.issparse(conic.A) else conic.A)
    is_free = np.minimum(x - conic.lower, conic.upper - x) > NEGLIGIBLE
    gradients = small_dense(active[:, np.flatnonzero(is_free)])
    gradients = gradients * (1 / _lengths(gradients, axis=0))
    lengths = _lengths(gradients, axis=1)
    # The probe has a part in every direction, as a random vector would.
    probe = 1.5 + np.cos(np.arange(len(lengths)) ** 2) / 2
    null = nearest_solution((gradients * (1 / lengths[:, None])).T, probe, np.zeros(is_free.sum()))
    null = np.where(np.abs(null) > _SIGNIFICANT, null / lengths, 0.0)
    return Degeneracy(bool(null.any()), np.abs(null @ active) > _SIGNIFICANT * (np.abs(null) @ abs(active)))


def _lengths(matrix: Matrix, axis: int) -> Array:
    lengths = np.sqrt((matrix * matrix).sum(axis=axis))
    return np.where(lengths > 0, lengths, 1.0)


def _active_rows(conic: Conic, x: Array, y: Array) -> Matrix:
    """A matrix that picks the active constraints. A cone on its smooth side is one constraint, with y as its normal."""
    slack = conic.A @ x + conic.b
    is_alone = (conic.kinds == "zero") | ((conic.kinds == "nonneg") & (slack < NEGLIGIBLE))
    weights, constraint = 1.0 * is_alone, np.arange(len(slack))
    for cone, end in zip(conic.cones, np.cumsum([cone.rows for cone in conic.cones]), strict=True):
        rows = slice(end - cone.rows, end)
        if cone.kind in ("zero", "nonneg"):
            continue
        if np.abs(slack[rows]).max() < NEGLIGIBLE:  # at the apex
            weights[rows] = 1.0
        elif np.abs(y[rows]).max() > NEGLIGIBLE:
            weights[rows], constraint[rows] = y[rows], rows.start
    used = np.flatnonzero(weights)
    labels, numbers = np.unique(constraint[used], return_inverse=True)
    return matrix_of(numbers, used, weights[used], (len(labels), len(slack)), dense=not sparse.issparse(conic.A))
