"""Measures made of an amount's mean and variance. Data are a distribution: nothing divides by n - 1."""

import math
from abc import abstractmethod
from typing import Any

import cvxpy as cp
import numpy as np

from cvxre._checks import Array
from cvxre.losses.components import Components
from cvxre.measures.node import cash_invariant, shift_free
from cvxre.measures.rule import Formulation, Linear, Rule, Site, compact


class Mean(Rule):
    def curvature(self, ordering: int) -> tuple[bool, bool]:
        return True, True

    def value(self, components: Components, u: Array, shift: float) -> float:
        return float(components.mean @ u)

    def formulate(self, site: Site) -> Formulation:
        finite = ~site.components.infinite(1)
        return Formulation(Linear(site.components.mean * finite / site.scale))


class Dispersion(Rule):
    """An increasing function of the variance."""

    order = 2
    nonnegative = True

    @abstractmethod
    def of_variance(self, variance: float) -> float: ...

    def value(self, components: Components, u: Array, shift: float) -> float:
        return self.of_variance(components.variance(u))

    @staticmethod
    def deviations(site: Site, unit: float) -> Any:
        """A vector whose length is the standard deviation, in the given unit."""
        return site.linear(compact(site.components.factor * ~site.components.infinite(2)) / unit)


class Variance(Dispersion):
    def of_variance(self, variance: float) -> float:
        return variance

    def formulate(self, site: Site) -> Formulation:
        return Formulation(cp.sum_squares(self.deviations(site, math.sqrt(site.scale))))


class Deviation(Dispersion):
    def of_variance(self, variance: float) -> float:
        return math.sqrt(variance)

    def formulate(self, site: Site) -> Formulation:
        lengths = np.linalg.norm(site.components.factor * ~site.components.infinite(2), axis=0)
        if site.ordering and np.count_nonzero(lengths) == 1:  # a share of one line needs no cone
            return Formulation(Linear(site.ordering * lengths / site.scale))
        return Formulation(cp.norm(self.deviations(site, site.scale), 2))


def mean(x: Any) -> Any:
    """E x."""
    return cash_invariant("mean", Mean, x)


def variance(x: Any) -> Any:
    """Var x."""
    return shift_free("variance", Variance, x)


def std(x: Any) -> Any:
    """The standard deviation of x."""
    return shift_free("std", Deviation, x)


def second_moment(x: Any) -> Any:
    """E x^2."""
    return variance(x) + cp.square(mean(x))


def cv(x: Any) -> Any:
    """The coefficient of variation, std / mean. Minimise it alone, or bound it by a number."""
    return std(x) / mean(x)
