"""A random number of independent claims."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from cvxre._checks import Array
from cvxre.errors import InputError
from cvxre.losses.base import Distribution, Draw, Line, Loss
from cvxre.losses.components import Components, Cumulant
from cvxre.losses.counts import Count
from cvxre.losses.parametric import as_distribution
from cvxre.losses.simulated import simulate_lines
from cvxre.losses.year_events import YearEvents


class Compound(Loss):
    """A year of `count` independent claims, each distributed as `severity`."""

    def __init__(self, count: Count, severity: Any) -> None:
        if not isinstance(count, Count):
            raise InputError(
                "Compound takes the claim count first: cr.Poisson(mean), cr.NegativeBinomial(mean, variance) "
                "or cr.Count(mean, variance)."
            )
        self.count = count
        self.severity = as_distribution(severity)
        self.nonnegative = self.severity.nonnegative
        self.notes = self.severity.notes

    def claim_size(self, line: Line) -> Distribution:
        return self.severity

    def layered(self, knots: Mapping[Line, Array]) -> Components:
        return _RandomSum(self.count, self.severity.layered(knots))

    def simulate(self, years: int, seed: int) -> YearEvents:
        """Years of claims, for measures and quotes that need the distribution of a year's total."""
        return simulate_lines({None: (self.count, self.severity)}, years, seed)

    def resampled(self, draw: Draw) -> "Compound":
        return Compound(self.count, self.severity.resampled(draw))

    def __repr__(self) -> str:
        return f"Compound({self.count!r}, {self.severity!r})"


class _RandomSum(Components):
    no_distribution = (
        "This needs the distribution of a year's total, which a compound loss cannot give. Use mean, "
        "variance or entropic, measure one claim with per_claim(...), or use loss.simulate(years, seed)."
    )

    def __init__(self, count: Count, claim: Components) -> None:
        self._count, self._claim = count, claim
        self.size = claim.size

    @cached_property
    def mean(self) -> Array:
        return self._count.mean * self._claim.mean

    @cached_property
    def factor(self) -> Array:
        return _total_variance(self._count.mean, self._count.variance, self._claim.mean, self._claim.factor)

    def variance(self, u: Array) -> float:
        return self._count.mean * self._claim.variance(u) + self._count.variance * float(self._claim.mean @ u) ** 2

    def covariance(self, u: Array) -> Array:
        mean = self._claim.mean
        return self._count.mean * self._claim.covariance(u) + self._count.variance * float(mean @ u) * mean

    def infinite(self, order: float) -> Array:
        return self._claim.infinite(order)

    def exponential_range(self) -> tuple[Array, Array]:
        return self._claim.exponential_range()

    def cumulant(self, u: Array) -> Cumulant:
        claim = self._claim.cumulant(u)
        value, mean, _ = self._count.cumulant(claim.value)
        return Cumulant(value, mean * claim.gradient)

    def tilted_factor(self, u: Array) -> Array:
        claim = self._claim.cumulant(u)
        _, mean, variance = self._count.cumulant(claim.value)
        return _total_variance(mean, variance, claim.gradient, self._claim.tilted_factor(u))


def _total_variance(count_mean: float, count_variance: float, mean: Array, factor: Array) -> Array:
    """Var S = E N Var X + Var N (E X)^2, as a factor."""
    return np.vstack([math.sqrt(count_mean) * factor, math.sqrt(count_variance) * mean])
