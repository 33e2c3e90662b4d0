"""The layers of one claim between given knots.

A contract that is linear between knots is a combination of these layers. The probability, mean and
variance of each cell then give its moments exactly, whatever the tail and however many claims there are.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cvxre._checks import Array
from cvxre.losses.components import Components, Cumulant, tilt
from cvxre.losses.outcomes import Outcomes

if TYPE_CHECKING:
    from cvxre.losses.base import Distribution, Weighting

_MOST_EXACT_OUTCOMES = 600


class Cells(NamedTuple):
    """For each cell that holds probability: that, and the moments of X minus the cell's knot within it."""

    index_: Array
    probability: Array
    mean: Array
    variance: Array
    third: Array | None = None


def summarise(x: Array, p: Array, knots: Array, *, third: bool = False) -> Cells:
    """Cell j is (knots[j], knots[j + 1]]; the first also takes everything below."""
    bounds = np.concatenate([[0], np.searchsorted(x, knots[1:], side="right"), [len(x)]])
    index = np.flatnonzero(np.diff(bounds))
    starts, counts = bounds[index], np.diff(bounds)[index]
    probability = np.add.reduceat(p, starts)
    divisor = np.where(probability > 0, probability, 1)
    excess = x - np.repeat(knots[index], counts)
    mean = np.add.reduceat(p * excess, starts) / divisor
    excess -= np.repeat(mean, counts)
    squares = p * excess * excess
    skew = np.add.reduceat(squares * excess, starts) / divisor if third else None
    return Cells(index, probability, mean, np.add.reduceat(squares, starts) / divisor, skew)


def piecewise(knots: Array, u: Array, x: Array) -> Array:
    """u[0] plus the integral from 0 to x of the slopes u[1:]."""
    heights = u[0] + np.append(0.0, np.cumsum(u[1:-1] * np.diff(knots)))
    cell = np.maximum(np.searchsorted(knots, x) - 1, 0)
    return heights[cell] + u[1:][cell] * (x - knots[cell])


def layer_matrix(knots: Array, x: Array) -> Array:
    """A row for each x: 1, then the part of x in each layer."""
    floors = np.append(-np.inf, np.zeros(len(knots) - 1))
    layers = np.clip(x[:, None] - knots, floors, np.append(np.diff(knots), np.inf))
    return np.column_stack([np.ones(len(x)), layers])


class Layers(Components):
    """The constant 1, then each layer of a claim. The last layer is unlimited."""

    def __init__(self, claim: "Distribution", knots: Array) -> None:
        self.claim = claim
        self.knots = knots
        self.size = len(knots) + 1
        self._last: tuple[bytes, Cumulant] | None = None
        self._distorted: dict[Weighting, Array] = {}

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        if len(self.knots) == 1:
            return self.claim.undivided_moments
        return self.mean_and_factor(*self.claim.points(self.knots))

    def mean_and_factor(self, x: Array, p: Array) -> tuple[Array, Array]:
        cells = summarise(x, p, self.knots)
        own = (np.arange(len(cells.index_)), cells.index_ + 1)
        centres = layer_matrix(self.knots, self.knots[cells.index_])
        centres[own] = cells.mean
        mean = cells.probability @ centres
        mean[0] = 1.0
        within = np.zeros_like(centres)
        within[own] = np.sqrt(cells.probability * cells.variance)
        return mean, np.vstack([np.sqrt(cells.probability)[:, None] * (centres - mean), within])

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def factor(self) -> Array:
        return self._moments[1]

    def infinite(self, order: float) -> Array:
        flags = np.zeros(self.size, dtype=bool)
        for layer, tail in ((1, self.claim.left_tail), (-1, self.claim.right_tail)):
            flags[layer] |= tail.index <= order and tail.index < np.inf
        return flags

    def exponential_range(self) -> tuple[Array, Array]:
        lower, upper = super().exponential_range()
        lower[1], upper[-1] = -self.claim.left_tail.rate, self.claim.right_tail.rate
        return lower, upper

    def cumulant(self, u: Array) -> Cumulant:
        last = self._last
        if last is None or last[0] != u.tobytes():
            last = self._last = (u.tobytes(), self._cumulant(u))
        return last[1]

    def _cumulant(self, u: Array) -> Cumulant:
        x, log_p = self.claim.log_points(self.knots, lambda x: piecewise(self.knots, u, x))
        value, tilted = tilt(log_p, piecewise(self.knots, u, x))
        return Cumulant(value, *self.mean_and_factor(x, tilted))

    def distorted(self, g: "Weighting") -> Array:
        """Weights w such that w @ u is the distorted mean of u @ Y, if no slope is negative."""
        if g not in self._distorted:
            self._distorted[g] = np.append(1.0, self.claim.distorted(g, self.knots))
        return self._distorted[g]

    def outcomes(self) -> Outcomes:
        return self._outcomes

    @cached_property
    def _outcomes(self) -> Outcomes:
        exact = self.claim.atoms is not None and len(self.claim.atoms) <= _MOST_EXACT_OUTCOMES
        x, p = self.claim.points(self.knots) if exact else self._two_points_a_cell()
        return Outcomes([layer_matrix(self.knots, x)], p, exact=exact)

    def _mesh(self, density: float) -> Array:
        below = self.claim.isf(np.linspace(1, float(self.claim.sf(0.0)), round(20 * density))[1:])
        return np.unique(np.concatenate([self.knots, self.claim.knots(density), below[below < 0]]))

    def _two_points_a_cell(self) -> tuple[Array, Array]:
        """Gauss's rule for each cell's own distribution: exact for cubics."""
        mesh = self._mesh(4)
        cells = summarise(*self.claim.points(mesh), mesh, third=True)
        assert cells.third is not None
        spread = np.where(cells.variance > 0, cells.variance, 1)
        lean = cells.third / (2 * spread)
        if cells.index_[-1] == len(mesh) - 1 and self.claim.right_tail.index <= 4 and cells.mean[-1] > 0:
            # The last cell has no third moment to speak of, so its lower point goes to its knot.
            lean[-1] = (cells.variance[-1] / cells.mean[-1] - cells.mean[-1]) / 2
        reach = np.sqrt(lean**2 + cells.variance)
        upper_share = 0.5 - 0.5 * lean / np.where(reach > 0, reach, 1)
        centre = mesh[cells.index_] + cells.mean + lean
        x = np.column_stack([centre - reach, centre + reach]).ravel()
        p = (cells.probability[:, None] * np.column_stack([1 - upper_share, upper_share])).ravel()
        return x[p > 0], p[p > 0]

    @cached_property
    def _fine_points(self) -> tuple[Array, Array]:
        x, p = self.claim.points(self.knots if self.claim.atoms is not None else self._mesh(60))
        return x[p > 0], p[p > 0]

    def distribution(self, u: Array) -> tuple[Array, Array]:
        x, p = self._fine_points
        return piecewise(self.knots, u, x), p
