"""How many claims a year has."""

import math
from dataclasses import dataclass

import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre.errors import InputError, ModelError


@dataclass(frozen=True)
class Count:
    """A number of claims known only by its mean and variance: enough for every moment measure."""

    mean: float
    variance: float

    def __post_init__(self) -> None:
        _checks.number(self.mean, "The mean of the claim count", above=0)
        _checks.number(self.variance, "The variance of the claim count", least=0)

    def cumulant(self, t: float) -> tuple[float, float, float]:
        """ln E exp(t N) and its first two derivatives."""
        raise ModelError(self._unknown("An exponential moment"))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        raise ModelError(self._unknown("A simulation"))

    @staticmethod
    def _unknown(what: str) -> str:
        return (
            f"{what} needs the distribution of the claim count, not only its mean and variance. "
            "Use cr.Poisson or cr.NegativeBinomial."
        )


class Poisson(Count):
    """A Poisson number of claims a year."""

    def __init__(self, mean: float) -> None:
        super().__init__(mean, mean)

    def cumulant(self, t: float) -> tuple[float, float, float]:
        if t > 600:
            return math.inf, 0.0, 0.0
        slope = self.mean * math.exp(t)
        return self.mean * math.expm1(t), slope, slope

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.poisson(self.mean, size)


class NegativeBinomial(Count):
    """An overdispersed number of claims a year: its variance exceeds its mean."""

    def __init__(self, mean: float, variance: float) -> None:
        super().__init__(mean, variance)
        if variance <= mean:
            raise InputError(
                f"A negative binomial count needs a variance ({variance:g}) above its mean ({mean:g}). "
                "Use a Poisson count, or give only the mean and variance."
            )

    def cumulant(self, t: float) -> tuple[float, float, float]:
        excess = self.variance / self.mean - 1
        used = excess * math.expm1(min(t, 600))
        if used >= 1:
            return math.inf, 0.0, 0.0
        slope = self.mean * math.exp(t) / (1 - used)
        return -self.mean / excess * math.log1p(-used), slope, slope * (1 + excess) / (1 - used)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.negative_binomial(self.mean**2 / (self.variance - self.mean), self.mean / self.variance, size)
