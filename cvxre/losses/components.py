"""The general questions that measures ask of a loss.

Every amount is `u @ Y`: a random vector Y of components (the layers of a claim, the recoveries of
quotes, asset returns) times coefficients u that are affine in the decision. A `Components` describes
Y, so a measure is written once and works on every loss that can answer it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from cvxre._checks import Array
from cvxre.errors import ModelError

if TYPE_CHECKING:
    from cvxre.losses.outcomes import Outcomes


class Cumulant(NamedTuple):
    """ln E exp(u @ Y), its gradient in u, and a factor F of its Hessian F'F."""

    value: float
    gradient: Array
    factor: Array


class Components(ABC):
    size: int
    #: Why the distribution of a sum is out of reach, and what to use instead.
    no_distribution = ""

    @property
    @abstractmethod
    def mean(self) -> Array:
        """E Y. Entries flagged by `infinite(1)` are meaningless."""

    @property
    @abstractmethod
    def factor(self) -> Array:
        """F with Cov Y = F'F. Columns flagged by `infinite(2)` are meaningless."""

    def variance(self, u: Array) -> float:
        return float(np.sum((self.factor @ u) ** 2))

    def infinite(self, order: float) -> Array:
        """Which components lack a moment of this order."""
        return np.zeros(self.size, dtype=bool)

    def exponential_range(self) -> tuple[Array, Array]:
        """Bounds on u outside which E exp(u @ Y) is infinite."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def cumulant(self, u: Array) -> Cumulant:
        raise ModelError(self.no_distribution)

    def cumulant_value(self, u: Array) -> float:
        return self.cumulant(u).value

    def outcomes(self) -> "Outcomes":
        """A finite table of outcomes for the solver: exact, or a quadrature rule."""
        raise ModelError(self.no_distribution)

    def distribution(self, u: Array) -> tuple[Array, Array]:
        """Values and probabilities of u @ Y, fine enough to evaluate any measure."""
        table = self.outcomes()
        return table.values(u), table.probabilities


class Independent(Components):
    """Independent groups of components, side by side."""

    no_distribution = (
        "This needs the distribution of the total of independent lines, which cr.Lines cannot give. Use "
        "mean, variance or entropic, measure one line (retained['name']), or use loss.simulate(years, seed)."
    )

    def __init__(self, groups: Sequence[Components]) -> None:
        self._groups = groups
        self._ends = np.cumsum([group.size for group in groups])
        self.size = int(self._ends[-1])

    @cached_property
    def mean(self) -> Array:
        return np.concatenate([group.mean for group in self._groups])

    @cached_property
    def factor(self) -> Array:
        return block_diag(*(group.factor for group in self._groups))

    def infinite(self, order: float) -> Array:
        return np.concatenate([group.infinite(order) for group in self._groups])

    def exponential_range(self) -> tuple[Array, Array]:
        lower, upper = zip(*(group.exponential_range() for group in self._groups), strict=True)
        return np.concatenate(lower), np.concatenate(upper)

    def cumulant(self, u: Array) -> Cumulant:
        pieces = zip(self._groups, np.split(u, self._ends[:-1]), strict=True)
        values, gradients, factors = zip(*(group.cumulant(piece) for group, piece in pieces), strict=True)
        return Cumulant(sum(values), np.concatenate(gradients), block_diag(*factors))


def tilt(log_probabilities: Array, exponents: Array) -> tuple[float, Array]:
    """ln E exp(exponent) and the tilted probabilities, without overflow."""
    terms = log_probabilities + exponents
    peak = terms.max()
    tilted = np.exp(terms - peak)
    total = tilted.sum()
    value = float(peak + np.log(total))
    if abs(value) < 1e-2:
        # Near zero the logarithm would lose the digits that a small risk aversion divides by.
        p = np.exp(log_probabilities)
        excess = np.where(exponents < 1, p * np.expm1(np.minimum(exponents, 1)), np.exp(terms) - p)
        value = float(np.log1p(excess.sum()))
    return value, tilted / total


def covariance_factor(covariance: Array) -> Array:
    """F with F'F = covariance, which may be singular and mix very different scales."""
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(deviations > 0, deviations, 1)
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    kept = eigenvalues > 1e-14 * max(eigenvalues[-1], 0)
    if not kept.any():
        return np.zeros((1, len(unit)))
    return np.sqrt(eigenvalues[kept])[:, None] * vectors[:, kept].T * deviations
