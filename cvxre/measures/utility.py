"""Exponential utility."""

import math

import cvxpy as cp
import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre.errors import ModelError
from cvxre.losses.components import Components
from cvxre.measures.node import Setting, cash_invariant
from cvxre.measures.pieces import Largest, Quadratic
from cvxre.measures.rule import Formulation, Plane, Rule, Site, Target, compact, step_to


def entropic(x: cp.Expression, aversion: Setting) -> cp.Expression:
    """ln E exp(aversion * x) / aversion: the certain loss that is as bad as x. The aversion is per unit of money."""
    return cash_invariant("entropic", Entropic, x, aversion)


def exponential_premium(x: cp.Expression, aversion: Setting) -> cp.Expression:
    """The price at which a reinsurer with exponential utility is indifferent: `entropic` of the ceded amount."""
    return cash_invariant("exponential_premium", Entropic, x, aversion)


def expected_utility(x: cp.Expression, aversion: Setting) -> cp.Expression:
    """E U(x) of the wealth x, with U(x) = -exp(-aversion * x) / aversion."""
    return -cp.exp(aversion * entropic(-x, aversion)) / aversion


class Entropic(Rule):
    """Solved by Newton steps, since exponential cones stall: its Hessian is a tilted covariance."""

    order = math.inf
    is_average = dislikes_spread = True

    def __init__(self, aversion: float) -> None:
        self.aversion = _checks.number(aversion, "aversion", above=0)

    def domain(self, components: Components) -> tuple[Array, Array]:
        lower, upper = components.exponential_range()
        inside = (1 - 1e-10) / self.aversion
        return lower * inside, upper * inside

    def value(self, components: Components, u: Array, shift: float) -> float:
        return components.cumulant(self.aversion * u).value / self.aversion

    def tangent(self, components: Components, u: Array, shift: float) -> Plane:
        """The mean under the tilted probabilities, less their relative entropy."""
        cumulant, gradient = components.cumulant(self.aversion * u)
        gradient = gradient * ~components.infinite(1)
        return Plane(gradient, cumulant / self.aversion - float(gradient @ u))

    def formulate(self, site: Site) -> Formulation:
        if site.whole:
            return self._exponential_cones(site)
        at, components = site.at, site.components
        height, gradient = self.value(components, at, 0.0), self.tangent(components, at, 0.0).gradient
        factor = components.tilted_factor(self.aversion * at) * ~components.infinite(2)
        factor = compact(factor) * math.sqrt(self.aversion / 2 / site.scale)

        def misfit(u: Array, shift: float) -> float:
            bend = float(np.sum((factor @ (u - at)) ** 2))
            rise = (self.value(components, u, shift) - height - gradient @ (u - at)) / site.scale
            return abs(rise - bend) + 1e-3 * bend

        def plane(target: Target, implied: Array) -> Plane:
            # The tangent where the prices say that the optimum is. Only a small step there can be trusted.
            step = np.clip(step_to(factor, implied - factor @ (target.answer - at)), -1e-5, 1e-5)
            there = np.clip(target.restate(target.answer + step), *self.domain(target.components))
            planes = (self.tangent(target.components, u, 0.0) for u in (there, target.at))
            return next((found for found in planes if math.isfinite(found.constant)), Plane(0 * there, -math.inf))

        model = Quadratic(factor, at, gradient / site.scale, height / site.scale, self._cuts(site))
        return Formulation(model, final=False, misfit=misfit, local=True, plane=plane)

    def _cuts(self, site: Site) -> Largest | None:
        """Tangents at steps that went too far. At a high aversion the measure has corners that no Hessian sees."""
        if site.memory.get("components") is not site.components:
            site.memory.update(components=site.components, tangents={})
        planes, known = [], site.memory["tangents"]
        for u in site.rejected:
            if u.tobytes() not in known:
                known[u.tobytes()] = np.append(*self.tangent(site.components, u, 0.0)[:2])
            if np.abs(known[u.tobytes()]).max() < 1e4 * site.scale:
                planes.append(known[u.tobytes()] / site.scale)
        return Largest(np.array(planes)[:, :-1], np.array(planes)[:, -1]) if planes else None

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
