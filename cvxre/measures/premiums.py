"""Kaluszka's seven premium principles, his equations (3) to (9)."""

import math

import cvxpy as cp

from cvxre import _checks
from cvxre._atoms import plain_number
from cvxre._precision import ROUNDING
from cvxre.measures.moments import Dispersion, mean, std, variance
from cvxre.measures.node import Setting, setting, shift_free
from cvxre.measures.pieces import Cap
from cvxre.measures.rule import Formulation, Site


def expected_value_premium(x: cp.Expression, loading: Setting) -> cp.Expression:
    """The expected value principle: (1 + loading) E x."""
    return (1 + _loading(loading, least=-1)) * mean(x)


def std_premium(x: cp.Expression, loading: Setting) -> cp.Expression:
    """The standard deviation principle: E x + loading * std(x)."""
    return mean(x) + _loading(loading) * std(x)


def variance_premium(x: cp.Expression, loading: Setting) -> cp.Expression:
    """The variance principle: E x + loading * Var x. The loading is per unit of money."""
    return mean(x) + _loading(loading) * variance(x)


def modified_variance_premium(x: cp.Expression, loading: Setting) -> cp.Expression:
    """The modified variance principle: E x + loading * Var x / E x, and 0 when nothing is ceded."""
    expected = mean(x)
    return expected + _loading(loading) * cp.quad_over_lin(std(x), expected)


def mixed_premium(x: cp.Expression, std_loading: Setting, variance_loading: Setting) -> cp.Expression:
    """The mixed principle: E x + std_loading * std(x) + variance_loading * Var x."""
    return std_premium(x, std_loading) + _loading(variance_loading) * variance(x)


def mean_value_premium(x: cp.Expression) -> cp.Expression:
    """The mean value principle: the square root of E x^2."""
    return cp.norm(cp.hstack([cp.abs(mean(x)), std(x)]), 2)


def quadratic_utility_premium(x: cp.Expression, c: Setting) -> cp.Expression:
    """The quadratic utility principle: E x + c - sqrt(c^2 - Var x). No contract with std(x) above c has a price."""
    return mean(x) + shift_free("quadratic_utility_loading", UtilityLoading, x, c)


class UtilityLoading(Dispersion):
    """c - sqrt(c^2 - variance), arranged so that a large c cancels no digits."""

    def __init__(self, c: float) -> None:
        self.c = _checks.number(c, "c", above=0)

    def of_variance(self, variance: float) -> float:
        room = self.c**2 - variance
        return variance / (self.c + math.sqrt(max(room, 0))) if room > -ROUNDING * variance else math.inf

    def slope(self, variance: float) -> float:
        room = self.c**2 - variance
        return 0.5 / math.sqrt(room) if room > 0 else math.inf

    def formulate(self, site: Site) -> Formulation:
        """The loading is the least t with variance <= t (2 c - t), as squaring c - t shows."""
        factor = self.deviations(site, math.sqrt(2 * self.c * site.scale))
        return Formulation(Cap(factor, site.scale / (2 * self.c)), plane=self.implied_tangent(factor))


def _loading(value: Setting, least: float = 0) -> cp.Expression:
    expression = setting(value, "a premium principle")
    fixed = plain_number(expression)
    return expression if fixed is None else _checks.number(fixed, "loading", least=least)
