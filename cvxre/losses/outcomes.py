"""Components given as a table: one row for each outcome."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cvxre._checks import Array
from cvxre.losses.components import Components, Cumulant, covariance_factor, tilt

_CHUNK_CELLS = 4_000_000  # the most that is ever made dense at once


class Outcomes(Components):
    """Blocks of columns, dense or CSR, over the same rows. Blocks are shared, never copied."""

    def __init__(self, blocks: Sequence[Any], probabilities: Array, *, exact: bool = True) -> None:
        self.blocks = list(blocks)
        self.probabilities = probabilities
        #: False for a quadrature rule that stands in for a continuous or very long distribution.
        self.exact = exact
        self._ends = np.cumsum([block.shape[1] for block in blocks])
        self.size = int(self._ends[-1])
        self._last: tuple[bytes, Array] | None = None

    def values(self, u: Array) -> Array:
        """The outcomes of u @ Y. The last answer is kept, as several measures ask in turn."""
        last = self._last
        if last is None or last[0] != u.tobytes():
            total = np.zeros(len(self.probabilities))
            for block, piece in zip(self.blocks, np.split(u, self._ends[:-1]), strict=True):
                if piece.any():
                    total += block[:, 0] * piece[0] if _is_column(block) else block @ piece
            last = self._last = (u.tobytes(), total)
        return last[1]

    def rows(self, index: Array | slice) -> Array:
        return np.hstack([_dense(block[index]) for block in self.blocks])

    def weighted_sum(self, weights: Array) -> Array:
        return np.concatenate([weights @ block for block in self.blocks])

    def group_sums(self, index: Array, groups: Array, count: int) -> Array:
        """The probability-weighted sum of the rows `index` in each of `count` groups."""
        shape = (count, len(self.probabilities))
        selector = sparse.csr_array((self.probabilities[index], (groups, index)), shape=shape)
        return np.hstack([_dense(selector @ block) for block in self.blocks])

    def span(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and greatest outcome of each row over a box of coefficients."""
        centre = self.values((lower + upper) / 2)
        pieces = zip(self.blocks, np.split((upper - lower) / 2, self._ends[:-1]), strict=True)
        radius = sum(abs(block) @ piece for block, piece in pieces)
        return centre - radius, centre + radius

    @cached_property
    def mean(self) -> Array:
        return self.weighted_sum(self.probabilities)

    @cached_property
    def factor(self) -> Array:
        return self._factor(self.probabilities, self.mean)

    def variance(self, u: Array) -> float:
        values = self.values(u)
        return float(self.probabilities @ (values - self.probabilities @ values) ** 2)

    def _factor(self, probabilities: Array, mean: Array) -> Array:
        covariance = np.zeros((self.size, self.size))
        step = max(_CHUNK_CELLS // self.size, 1)
        for start in range(0, len(probabilities), step):
            chunk = slice(start, start + step)
            centred = (self.rows(chunk) - mean) * np.sqrt(probabilities[chunk])[:, None]
            covariance += centred.T @ centred
        return covariance_factor(covariance)

    def _tilt(self, u: Array) -> tuple[float, Array]:
        with np.errstate(divide="ignore"):
            return tilt(np.log(self.probabilities), np.where(self.probabilities > 0, self.values(u), 0.0))

    def cumulant_value(self, u: Array) -> float:
        return self._tilt(u)[0]

    def cumulant(self, u: Array) -> Cumulant:
        value, tilted = self._tilt(u)
        mean = self.weighted_sum(tilted)
        return Cumulant(value, mean, self._factor(tilted, mean))

    def outcomes(self) -> "Outcomes":
        return self


def _is_column(block: Any) -> bool:
    return isinstance(block, np.ndarray) and block.shape[1] == 1


def _dense(block: Any) -> Array:
    return block.toarray() if sparse.issparse(block) else block
