"""A smooth measure as a quadratic around the latest contract, which is formulated again until it fits."""

import math

import numpy as np

from cvxre._checks import Array
from cvxre.losses.components import Components
from cvxre.measures.pieces import Largest, Quadratic
from cvxre.measures.rule import Formulation, Plane, Rule, Site, Target, compact, step_to


def newton_step(rule: Rule, site: Site, hessian_factor: Array, noise: float = 0.0) -> Formulation:
    """The rule must have a tangent. `hessian_factor` is F such that F'F is its Hessian, or near that.

    `noise` is the part of the rule's value that may be numerical error.
    """
    at, components = site.at, site.components
    height, gradient = rule.value(components, at, 0.0), _tangent(rule, components, at).gradient
    factor = compact(hessian_factor) * math.sqrt(1 / 2 / site.scale)

    def misfit(u: Array, shift: float) -> float:
        bend = float(np.sum((factor @ (u - at)) ** 2))
        rise = (rule.value(components, u, shift) - height - gradient @ (u - at)) / site.scale
        return max(abs(rise - bend) - noise * abs(height) / site.scale, 0.0) + 1e-3 * bend

    def plane(target: Target, implied: Array) -> Plane:
        # The tangent where the prices say that the optimum is. Only a small step there can be trusted.
        step = np.clip(step_to(factor, implied - factor @ (target.answer - at)), -1e-5, 1e-5)
        there = np.clip(target.restate(target.answer + step), *rule.domain(target.components))
        planes = (_tangent(rule, target.components, u) for u in (there, target.at))
        return next((found for found in planes if math.isfinite(found.constant)), Plane(0 * there, -math.inf))

    model = Quadratic(factor, at, gradient / site.scale, height / site.scale, _cuts(rule, site))
    return Formulation(model, final=False, misfit=misfit, local=True, plane=plane)


def _tangent(rule: Rule, components: Components, u: Array) -> Plane:
    plane = rule.tangent(components, u, 0.0)
    assert plane is not None
    return plane


def _cuts(rule: Rule, site: Site) -> Largest | None:
    """Tangents at steps that went too far. A measure can have corners that no Hessian sees."""
    if site.memory.get("components") is not site.components:
        site.memory.update(components=site.components, tangents={})
    planes, known = [], site.memory["tangents"]
    for u in site.rejected:
        if u.tobytes() not in known:
            known[u.tobytes()] = np.append(*_tangent(rule, site.components, u)[:2])
        if np.abs(known[u.tobytes()]).max() < 1e4 * site.scale:
            planes.append(known[u.tobytes()] / site.scale)
    return Largest(np.array(planes)[:, :-1], np.array(planes)[:, -1]) if planes else None
