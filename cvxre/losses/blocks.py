"""Blocks of a table's columns: stored ones, and the layers of claims, which are worked out on demand."""

from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from cvxre._checks import Array

Matrix: TypeAlias = Array | sparse.csr_array | sparse.csc_array


class Block(Protocol):
    width: int

    def times(self, u: Array) -> Array:
        """block @ u."""

    def weighted_sum(self, weights: Array) -> Array:
        """weights @ block."""

    def selected(self, selector: sparse.csr_array) -> Array:
        """selector @ block, dense. The selector takes each row at most once."""

    def absolute(self) -> "Block": ...


def as_block(block: Block | Matrix) -> Block:
    return _Stored(block) if isinstance(block, np.ndarray) or sparse.issparse(block) else block


class _Stored:
    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self.width = matrix, matrix.shape[1]

    def times(self, u: Array) -> Array:
        if self.width == 1 and isinstance(self._matrix, np.ndarray):  # BLAS is slow on a single column
            return self._matrix[:, 0] * u[0]
        return self._matrix @ u

    def weighted_sum(self, weights: Array) -> Array:
        return weights @ self._matrix

    def selected(self, selector: sparse.csr_array) -> Array:
        product = selector @ self._matrix
        return product.toarray() if sparse.issparse(product) else product

    def absolute(self) -> "_Stored":
        return _Stored(abs(self._matrix))


def layer_sums(knots: Array, mass: Array, excess: Array) -> Array:
    """The total weight, then the weighted sum of each layer, along the last axis.

    Each cell has the weight `mass`, and the weighted sum `excess` of its claims less its knot. A claim also
    fills every layer below its own cell.
    """
    reaching = np.cumsum(mass[..., ::-1], axis=-1)[..., ::-1]
    sums = np.concatenate([reaching[..., :1], excess], axis=-1)
    sums[..., 1:-1] += reaching[..., 1:] * np.diff(knots)
    return sums


def heights(knots: Array, u: Array) -> Array:
    """At each knot: u[0] plus the integral of the slopes u[1:]."""
    return u[0] + np.append(0.0, np.cumsum(u[1:-1] * np.diff(knots)))


def cell_counts(knots: Array, ordered: Array) -> Array:
    """How many of the sorted values lie in each cell (knots[j], knots[j + 1]]; the first takes all below."""
    return np.diff(np.searchsorted(ordered, knots[1:], side="right"), prepend=0, append=len(ordered))


class ClaimLayers:
    """For each year: its number of claims, then its loss in each layer. Claims come sorted by size."""

    def __init__(self, year: Array, sizes: Array, years: int, knots: Array) -> None:
        self._year, self._years, self._knots, self.width = year, years, knots, len(knots) + 1
        self._cell = np.repeat(np.arange(len(knots), dtype=np.int32), cell_counts(knots, sizes))
        self._excess = sizes - knots[self._cell]

    def times(self, u: Array) -> Array:
        paid = heights(self._knots, u)[self._cell] + u[1:][self._cell] * self._excess
        return np.bincount(self._year, paid, self._years).astype(float, copy=False)

    def weighted_sum(self, weights: Array) -> Array:
        return self._sums(self._cell, weights[self._year], self._excess, 1)[0]

    def selected(self, selector: sparse.csr_array) -> Array:
        groups = selector.shape[0]
        group, weight = np.full(self._years, -1), np.zeros(self._years)
        group[selector.indices] = np.repeat(np.arange(groups), np.diff(selector.indptr))
        weight[selector.indices] = selector.data
        chosen = np.flatnonzero((group >= 0)[self._year])
        year = self._year[chosen]
        place = group[year] * len(self._knots) + self._cell[chosen]
        return self._sums(place, weight[year], self._excess[chosen], groups)

    def _sums(self, place: Array, weights: Array, excess: Array, groups: int) -> Array:
        shape = (groups, len(self._knots))
        mass, filled = (np.bincount(place, w, groups * shape[1]).reshape(shape) for w in (weights, weights * excess))
        return layer_sums(self._knots, mass.astype(float, copy=False), filled)

    def absolute(self) -> "ClaimLayers":
        return self
