"""A cone program as arrays, and the putting together of one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxre._checks import Array
from cvxre._precision import TINY
from cvxre.losses.blocks import Matrix

_MOST_DENSE = 25_000
#: A solver balances rows and columns itself, but only up to about this factor.
_UNBALANCED = 1e3


class Cone(NamedTuple):
    #: One of zero, nonneg, soc, psd (an upper triangle by columns, as Clarabel has it), exp and pow.
    kind: str
    rows: int
    #: The number of rows of a psd cone's matrix, or the exponent of a power cone.
    parameter: float = 0.0


@dataclass(frozen=True, eq=False)
class Conic:
    """Minimise x'Px / 2 + c'x + constant, with A x + b in the cones and x within its bounds."""

    P: Matrix | None
    c: Array
    constant: float
    A: Matrix
    b: Array
    cones: Sequence[Cone]
    lower: Array
    upper: Array
    #: For each integer column, the step of which x must be a multiple. It is 0 for a continuous column.
    steps: Array
    #: A number for each column and each row that means the same in the next round's program.
    names: tuple[Array, Array] | None = None

    @cached_property
    def kinds(self) -> Array:
        """Each row's kind of cone."""
        return np.repeat(np.array([cone.kind for cone in self.cones], dtype="U6"), [cone.rows for cone in self.cones])

    @property
    def has_flat_cones(self) -> bool:
        return all(cone.kind in ("zero", "nonneg") for cone in self.cones)

    @property
    def is_linear(self) -> bool:
        return self.P is None and self.has_flat_cones

    def value(self, x: Array) -> float:
        return float(self.constant + self.c @ x + (0.0 if self.P is None else x @ (self.P @ x) / 2))

    def without_fixed(self) -> tuple["Conic", Array]:
        """The program in only the columns that can move, and a mask of those columns."""
        free = self.lower < self.upper
        if free.all() or not free.any():
            return self, np.ones(len(free), dtype=bool)
        fixed, kept = np.where(free, 0.0, self.lower), np.flatnonzero(free)
        smaller = replace(
            self,
            P=None if self.P is None else self.P[kept][:, kept],
            c=(self.c if self.P is None else self.c + self.P @ fixed)[kept],
            constant=self.value(fixed),
            A=self.A[:, kept],
            b=self.b + self.A @ fixed,
            lower=self.lower[kept],
            upper=self.upper[kept],
            steps=self.steps[kept],
            names=self.names and (self.names[0][kept], self.names[1]),
        )
        return smaller, free

    def with_small_rows(self) -> "Conic":
        """The same program, with each linear row that holds a very large number divided by that number.

        An idle cap of 1e15, or a far branch of a maximum, makes such a row.
        """
        largest = np.maximum(np.abs(self.b), _largest_in_columns(self.A.T))
        is_large = ((np.abs(self.b) > _UNBALANCED) | (largest > _UNBALANCED**2)) & np.isin(
            self.kinds, ("zero", "nonneg")
        )
        if not is_large.any():
            return self
        factors = np.where(is_large, 1 / np.maximum(largest, 1.0), 1.0)
        return replace(self, A=_times(self.A, factors[:, None]), b=self.b * factors)

    def with_small_columns(self) -> tuple["Conic", Array]:
        """The same program in x / units, and those units. They are 1 unless a bounded column holds a very large number.

        A share of a line that is a million times another matters in its sixth digit, so it gets a small unit.
        """
        largest = np.maximum(_largest_in_columns(self.A), np.abs(self.c))
        largest = largest if self.P is None else np.maximum(largest, np.sqrt(np.abs(self.P.diagonal())))
        is_large = (largest > _UNBALANCED) & (self.steps == 0) & np.isfinite(self.upper - self.lower)
        units = np.where(is_large, 1 / np.maximum(largest, 1.0), 1.0)
        if not is_large.any():
            return self, units
        units = self._shared_through_equalities(units)
        P = None if self.P is None else _times(_times(self.P, units), units[:, None])
        A, lower, upper = _times(self.A, units), self.lower / units, self.upper / units
        return replace(self, P=P, c=self.c * units, A=A, lower=lower, upper=upper), units

    def _shared_through_equalities(self, units: Array) -> Array:
        """The units, made small also for each bounded column that an equality ties to a column with a small unit.

        A premium is tied to its share in that way.
        """
        equalities = sparse.csr_array(self.A)[np.flatnonzero(self.kinds == "zero")]
        pairs = equalities[np.flatnonzero(np.diff(equalities.indptr) == 2)]
        columns, weights = pairs.indices.reshape(-1, 2), np.abs(pairs.data).reshape(-1, 2)
        is_tied = (units[columns] < 1).any(axis=1) & (weights > 0).all(axis=1)
        is_tied &= (np.isfinite(self.upper - self.lower) & (self.steps == 0))[columns].all(axis=1)
        columns, weights, shared = columns[is_tied], weights[is_tied], units.copy()
        np.minimum.at(shared, columns, (units[columns] * weights)[:, ::-1] / weights)
        return shared

    def with_bounds_as_rows(self) -> "Conic":
        low, high = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper))
        count, size = len(low) + len(high), len(self.c)
        ends = np.append(self.lower[low], self.upper[high])
        # A solver's accuracy is relative to its largest number, so a far bound is divided by its distance.
        signs = np.repeat([1.0, -1.0], [len(low), len(high)]) / np.where(np.abs(ends) > _UNBALANCED, np.abs(ends), 1.0)
        rows = matrix_of(
            np.arange(count), np.append(low, high), signs, (count, size), dense=not sparse.issparse(self.A)
        )
        return replace(
            self,
            A=stacked([self.A, rows]),
            b=np.append(self.b, -signs * ends),
            cones=[*self.cones, Cone("nonneg", count)],
            lower=np.full(size, -np.inf),
            upper=np.full(size, np.inf),
        )

    def into_dual_cones(self, y: Array) -> Array:
        """A vector near y that lies in the dual cones, so its product with any point of the cones is not negative."""
        y = np.where(self.kinds == "nonneg", np.maximum(y, 0), y)
        ends = np.cumsum([cone.rows for cone in self.cones])
        for cone, end in zip(self.cones, ends, strict=True):
            if cone.kind in _REPAIRS:
                y[end - cone.rows : end] = _REPAIRS[cone.kind](y[end - cone.rows : end], cone.parameter)
        return y


def _largest_in_columns(matrix: Matrix) -> Array:
    """The largest absolute entry of each column. A sparse matrix without very large entries gives zeros."""
    if not sparse.issparse(matrix):
        return np.asarray(np.abs(matrix).max(axis=0, initial=0.0))
    largest = np.zeros(matrix.shape[1])
    if np.abs(matrix.data).max(initial=0.0) > _UNBALANCED:
        entries = sparse.coo_array(matrix)
        np.maximum.at(largest, entries.col, np.abs(entries.data))
    return largest


def _times(matrix: Matrix, factors: Array) -> Matrix:
    return sparse.csr_array(matrix * factors) if sparse.issparse(matrix) else matrix * factors


def _second_order(y: Array, _: float) -> Array:
    return np.append(max(y[0], np.linalg.norm(y[1:])), y[1:])


def _semidefinite(y: Array, side: float) -> Array:
    rows, columns = np.tril_indices(int(side))
    matrix = np.zeros((int(side), int(side)))
    matrix[rows, columns] = y / np.where(rows == columns, 1, np.sqrt(2))
    return y + (rows == columns) * max(-np.linalg.eigvalsh(matrix)[0], 0.0)


def _exponential(y: Array, _: float) -> Array:
    u, w = min(y[0], 0.0), max(y[2], TINY)
    return np.array([u, max(y[1], u * (1 + np.log(w) - np.log(-u)) if u else 0.0), w])


def _power(y: Array, alpha: float) -> Array:
    u, v = np.maximum(y[:2], 0)
    most = (u / alpha) ** alpha * (v / (1 - alpha)) ** (1 - alpha)
    return np.array([u, v, np.clip(y[2], -most, most)])


_REPAIRS = {"soc": _second_order, "psd": _semidefinite, "exp": _exponential, "pow": _power}


def matrix_of(rows: Array, columns: Array, entries: Array, shape: tuple[int, int], *, dense: bool) -> Matrix:
    """A matrix from its entries' rows and columns. Entries at the same place add up."""
    if dense:
        return np.bincount(rows * shape[1] + columns, entries, shape[0] * shape[1]).astype(float).reshape(shape)
    return sparse.csc_array((entries, (rows, columns)), shape=shape)


def stacked(matrices: Sequence[Matrix]) -> Matrix:
    if any(map(sparse.issparse, matrices)):
        return sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
    return np.vstack(matrices)


def beside(matrices: Sequence[Matrix]) -> Matrix:
    return stacked([matrix.T for matrix in matrices]).T


class MatrixTerm(NamedTuple):
    """`matrix @ x[columns]`. A vector stands for a diagonal matrix."""

    matrix: Matrix
    columns: Array
    first_row: int = 0

    def entries(self) -> tuple[Array, Array, Array]:
        if sparse.issparse(self.matrix):
            found = sparse.coo_array(self.matrix)
            return found.row, self.columns[found.col], found.data
        if self.matrix.ndim == 1:
            return np.arange(len(self.matrix)), self.columns, self.matrix
        rows, places = np.nonzero(self.matrix)
        return rows, self.columns[places], self.matrix[rows, places]


class Assembly:
    def __init__(self) -> None:
        self._bounds: list[Array] = []
        self._entries: list[tuple[Array, Array, Array]] = []
        self._curvature: list[tuple[Array, Array, Array]] = []
        self._costs: list[tuple[Array, Array]] = []
        self._offsets: list[Array] = []
        self._cones: list[Cone] = []
        self._names: tuple[list[Array], list[Array]] = ([], [])
        self._constant, self._rows, self._columns = 0.0, 0, 0

    @staticmethod
    def _name(known: list[Array], count: int, labels: Array | None) -> None:
        known.append((len(known) << 40) + (np.arange(count) if labels is None else labels.astype(np.int64)))

    def columns(
        self,
        count: int,
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
        steps: Array | float = 0.0,
        labels: Array | None = None,
    ) -> Array:
        self._name(self._names[0], count, labels)
        bounds = np.empty((3, count))
        bounds[0], bounds[1], bounds[2] = lower, upper, steps
        self._bounds.append(bounds)
        self._columns += count
        return np.arange(self._columns - count, self._columns)

    def require(
        self, cones: str | Sequence[Cone], terms: Sequence[MatrixTerm], offset: Array, labels: Array | None = None
    ) -> slice:
        """Require the sum of the terms and the offset to lie in the cones. Returns the rows that this takes."""
        self._name(self._names[1], len(offset), labels)
        first, self._rows = self._rows, self._rows + len(offset)
        self._cones += [Cone(cones, len(offset))] if isinstance(cones, str) else cones
        self._offsets.append(offset)
        for term in terms:
            rows, columns, entries = term.entries()
            self._entries.append((first + term.first_row + rows, columns, entries))
        return slice(first, self._rows)

    def charge(self, columns: Array, c: Array, constant: float = 0.0, P: Matrix | None = None) -> None:
        self._costs.append((columns, c))
        self._constant += constant
        if P is not None:
            rows, places, entries = MatrixTerm(P, columns).entries()
            self._curvature.append((columns[rows], places, entries))

    def conic(self) -> Conic:
        size = self._columns
        dense = max(self._rows, size) * size <= _MOST_DENSE

        def matrix(entries: list[tuple[Array, Array, Array]], height: int) -> Matrix:
            rows, columns, values = (np.concatenate(parts) for parts in zip(*entries, strict=True))
            return matrix_of(rows, columns, values, (height, size), dense=dense)

        columns, costs = (np.concatenate(parts) for parts in zip(*self._costs, strict=True))
        lower, upper, steps = np.hstack(self._bounds)
        return Conic(
            matrix(self._curvature, size) if self._curvature else None,
            np.bincount(columns, costs, size),
            self._constant,
            matrix(self._entries, self._rows),
            np.concatenate(self._offsets),
            self._cones,
            lower,
            upper,
            steps,
            (np.concatenate(self._names[0]), np.concatenate(self._names[1])),
        )
