"""Maximum likelihood for the claims above a threshold. scipy's own fitting takes no weights."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import minimize_scalar

from cvxre._checks import Array

FAMILIES = ("genpareto", "pareto")
#: Below this the likelihood has no regular maximum.
_LEAST_SHAPE = -0.9


class Fit(NamedTuple):
    """A generalised Pareto law of the excess. A plain Pareto has scale = shape * threshold."""

    threshold: float
    shape: float
    scale: float
    shape_error: float
    scale_error: float

    @property
    def law(self) -> Any:
        return stats.genpareto(self.shape, loc=self.threshold, scale=self.scale)


def fit(claims: Array, weights: Array, threshold: float, family: str, count: int) -> Fit:
    """`count` is the number of observations behind the weights."""
    p = weights / weights.sum()
    if family == "pareto":
        hill = float(p @ np.log(claims / threshold))
        return Fit(threshold, hill, hill * threshold, hill / count**0.5, hill * threshold / count**0.5)
    shape, scale = _generalised(claims - threshold, p)
    return Fit(threshold, shape, scale, (1 + shape) / count**0.5, scale * (2 * (1 + shape) / count) ** 0.5)


def _generalised(excesses: Array, p: Array) -> tuple[float, float]:
    """For a given ratio of shape to scale the best shape is a mean of logarithms, so the search has one dimension."""
    largest = float(excesses.max())

    def parameters(t: float) -> tuple[float, float]:
        ratio = np.expm1(t) or 1e-300  # keeps every claim within the law's range
        shape = float(p @ np.log1p(ratio * excesses / largest))
        return shape, shape / ratio * largest

    def misfit(t: float) -> float:
        shape, scale = parameters(t)
        return float(np.log(scale / largest) + shape + 1e3 * max(_LEAST_SHAPE - shape, 0))

    grid = np.linspace(-12.05, 40, 105)
    best = int(np.clip(np.argmin([misfit(t) for t in grid]), 1, len(grid) - 2))
    return parameters(minimize_scalar(misfit, bounds=grid[[best - 1, best + 1]], options={"xatol": 1e-10}).x)


def distance(claims: Array, found: Fit) -> float:
    """Kolmogorov's statistic, times the root of the number of claims."""
    return float(stats.ks_1samp(claims, found.law.cdf, method="asymp").statistic * len(claims) ** 0.5)
