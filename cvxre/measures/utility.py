"""Exponential utility."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre.errors import ModelError
from cvxre.losses.components import Components
from cvxre.measures.node import cash_invariant
from cvxre.measures.rule import Formulation, Rule, Site, compact


def entropic(x: Any, aversion: Any) -> Any:
    """ln E exp(aversion * x) / aversion: the certain loss that is as bad as x. The aversion is per unit of money."""
    return cash_invariant("entropic", Entropic, x, aversion)


def exponential_premium(x: Any, aversion: Any) -> Any:
    """The price at which a reinsurer with exponential utility is indifferent: `entropic` of the ceded amount."""
    return cash_invariant("exponential_premium", Entropic, x, aversion)


def expected_utility(x: Any, aversion: Any) -> Any:
    """E U(x) of the wealth x, with U(x) = -exp(-aversion * x) / aversion."""
    return -cp.exp(aversion * entropic(-x, aversion)) / aversion


class Entropic(Rule):
    """Solved by Newton steps, since exponential cones stall: its Hessian is a tilted covariance."""

    order = math.inf

    def __init__(self, aversion: float) -> None:
        self.aversion = _checks.number(aversion, "aversion", above=0)

    def domain(self, components: Components) -> tuple[Array, Array]:
        lower, upper = components.exponential_range()
        inside = (1 - 1e-10) / self.aversion
        return lower * inside, upper * inside

    def value(self, components: Components, u: Array, shift: float) -> float:
        return components.cumulant_value(self.aversion * u) / self.aversion

    def formulate(self, site: Site) -> Formulation:
        if site.whole:
            return self._exponential_cones(site)
        a, at, components = self.aversion, site.at, site.components
        finite = ~components.infinite(2)
        cumulant, gradient, factor = components.cumulant(a * at)
        height, gradient = cumulant / a / site.scale, gradient * finite / site.scale
        factor = compact(factor * finite) * math.sqrt(a / 2 / site.scale)
        model = site.linear(gradient, height - gradient @ at) + cp.sum_squares(site.linear(factor, -factor @ at))

        def misfit(u: Array, shift: float) -> float:
            bend = float(np.sum((factor @ (u - at)) ** 2))
            exact = self.value(components, u, shift) / site.scale
            return abs(exact - height - gradient @ (u - at) - bend) + 1e-3 * bend

        cuts = self._cuts(site, finite)
        return Formulation(model if cuts is None else cp.maximum(model, cuts), final=False, misfit=misfit, local=True)

    def _cuts(self, site: Site, finite: Array) -> Any:
        """Tangents at steps that went too far. At a high aversion the measure has corners that no Hessian sees."""
        planes = []
        for u in site.rejected:
            known = site.memory.setdefault("tangents", {})
            key = (id(site.components), self.aversion, u.tobytes())
            if key not in known:
                cumulant, gradient, _ = site.components.cumulant(self.aversion * u)
                known[key] = np.append(gradient * finite, cumulant / self.aversion - (gradient * finite) @ u)
            if np.abs(known[key]).max() < 1e4 * site.scale:
                planes.append(known[key] / site.scale)
        return cp.max(site.linear(np.array(planes)[:, :-1], np.array(planes)[:, -1])) if planes else None

    def _exponential_cones(self, site: Site) -> Formulation:
        try:
            table = site.components.outcomes()
        except ModelError:
            raise ModelError(
                "An exponential utility of a compound loss or of independent lines cannot be written out as one "
                "plain program. Use Problem.solve, with bounds on your own variables, or loss.simulate(years, seed)."
            ) from None
        likely = np.flatnonzero(table.probabilities)
        rows = self.aversion * table.rows(likely) * ~site.components.infinite(2)
        exponents = site.linear(rows, np.log(table.probabilities[likely]))
        return Formulation(cp.log_sum_exp(exponents) / (self.aversion * site.scale))
