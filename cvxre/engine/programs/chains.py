"""Dense rows that a solver can be given as sparse ones.

The layers of one claim make rows in which each is a multiple of the one before, but for a layer or two. With a
variable for each row, the solver needs only those differences. For 300 knots that is some twenty times as fast.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxre._checks import Array
from cvxre.engine.programs.conic import Assembly, MatrixTerm
from cvxre.losses.blocks import Matrix
from cvxre.measures.pieces import FEW_COLUMNS


class Affine(NamedTuple):
    """`matrix @ x[columns] + centre`."""

    matrix: Matrix
    columns: Array
    centre: Array

    def times(self, rows: Array) -> tuple[MatrixTerm, Array]:
        return MatrixTerm(rows @ self.matrix, self.columns), rows @ self.centre

    def at(self, x: Array) -> Array:
        return self.matrix @ x[self.columns] + self.centre


class Chain(NamedTuple):
    """rows[i] = ratios[i] * rows[i - 1] + steps[i]."""

    ratios: Array
    steps: Array


def chain_of(rows: Array) -> Chain | None:
    """The rows as a chain. None unless the chain's steps have far fewer entries than the rows have."""
    before = np.vstack([np.zeros(rows.shape[1]), rows[:-1]])
    shared = (rows != 0) & (before != 0)
    quotients = np.sort(np.divide(rows, before, out=np.full(rows.shape, np.inf), where=shared), axis=1)
    counts = shared.sum(axis=1)
    ratios = np.where(counts > 0, quotients[np.arange(len(rows)), np.maximum(counts - 1, 0) // 2], 0.0)
    ratios[np.abs(ratios) > 1e6] = 0.0  # so large a ratio would magnify the solver's errors
    steps = rows - ratios[:, None] * before
    steps[np.abs(steps) <= 1e-13 * np.abs(rows)] = 0.0
    unchained = np.count_nonzero(steps, axis=1) >= np.count_nonzero(rows, axis=1)
    ratios[unchained], steps[unchained] = 0.0, rows[unchained]
    return Chain(ratios, steps) if 3 * np.count_nonzero(steps) < np.count_nonzero(rows) else None


def product(
    assembly: Assembly,
    rows: Array,
    u: Affine,
    columns: Array | None = None,
    more: Affine | None = None,
    *,
    in_order: bool = True,
) -> Affine:
    """`rows @ u + more` as an affine map.

    It gets columns of its own if `columns` are given, or if a chain is sparser.
    """
    chain = chain_of(rows) if columns is not None or (in_order and rows.shape[1] > FEW_COLUMNS) else None
    if chain is None and columns is None:
        term, offset = u.times(rows)
        return Affine(term.matrix, term.columns, offset)
    count = len(rows)
    columns = assembly.columns(count) if columns is None else columns
    ratios, steps = chain or Chain(np.zeros(count), rows)
    term, offset = u.times(steps)
    terms = [term, MatrixTerm(-np.ones(count), columns), MatrixTerm(ratios, np.roll(columns, 1))]
    if more is not None:
        matrix, centre = (part - (ratios * np.roll(part, 1, axis=0).T).T for part in (more.matrix, more.centre))
        terms, offset = [*terms, MatrixTerm(matrix, more.columns)], offset + centre
    assembly.require("zero", terms, offset)
    return Affine(sparse.eye_array(count, format="csr"), columns, np.zeros(count))
