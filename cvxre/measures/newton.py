"""A smooth measure as a quadratic around the latest contract, which is formulated again until it fits."""

import math

import numpy as np

from cvxre._checks import Array
from cvxre.losses.components import Components
from cvxre.measures.pieces import Largest, Quadratic
from cvxre.measures.rule import Formulation, Plane, Rule, Site, Target, compact, step_to


def newton_step(
    rule: Rule,
    site: Site,
    hessian_factor: Array,
    noise: float = 0.0,
    floor: Largest | None = None,
    *,
    is_homogeneous: bool = False,
) -> Formulation:
    """The rule must have a tangent. `hessian_factor` is F such that F'F is its Hessian, or near that.

    If F has one more column than u has entries, that is the shift's. `noise` is the part of the rule's value that
    may be numerical error. `floor` keeps a step within bounds; by default, tangents at steps that went too far do.
    A homogeneous rule is straight along u itself, so that part of F is left out.
    """
    components, size = site.components, hessian_factor.shape[1]

    def joined(u: Array, shift: float) -> Array:
        return np.append(u, shift)[:size]

    at, touching = joined(site.at, site.shift_at), tangent_of(rule, components, site.at, site.shift_at)
    height, gradient = rule.value(components, site.at, site.shift_at), joined(touching.gradient, touching.on_shift)
    factor = compact(hessian_factor) * math.sqrt(1 / 2 / site.scale)
    model = Quadratic(factor, at, gradient / site.scale, height / site.scale, floor or _cuts(rule, site))
    if is_homogeneous and (length := np.linalg.norm(factor @ at)):
        along = factor @ at / length
        model, factor = model._replace(free=along), factor - np.outer(along, along @ factor)

    def misfit(u: Array, shift: float) -> float:
        move = joined(u, shift) - at
        bend = float(np.sum((factor @ move) ** 2))
        rise = (rule.value(components, u, shift) - height - gradient @ move) / site.scale
        return max(abs(rise - bend) - noise * abs(height) / site.scale, 0.0) + 1e-3 * bend

    def plane(target: Target, implied: Array) -> Plane:
        # The tangent where the prices say that the optimum is. Only a small step there can be trusted.
        reach = 1e-5 * joined(site.span, site.scale)
        step = np.clip(step_to(factor, implied - factor @ (joined(target.answer, target.shift_at) - at)), -reach, reach)
        on_u, on_shift = np.split(step, [len(site.at)])
        there = np.clip(target.restate(target.answer + on_u), *rule.domain(target.components))
        tried = ((there, target.shift_at + on_shift.sum()), (target.at, target.shift_at))
        planes = (tangent_of(rule, target.components, *point) for point in tried)
        return next((found for found in planes if math.isfinite(found.constant)), Plane(0 * there, -math.inf))

    return Formulation(model, final=False, misfit=misfit, local=True, plane=plane)


def count_step(site: Site) -> int:
    """Record a step, and say how many there have been at these knots."""
    memory = site.memory
    memory["steps"] = memory["steps"] + 1 if memory.get("stepped") is site.components else 1
    memory["stepped"] = site.components
    return int(memory["steps"])


def tangent_of(rule: Rule, components: Components, u: Array, shift: float = 0.0) -> Plane:
    """For a rule that has one."""
    plane = rule.tangent(components, u, shift)
    assert plane is not None
    return plane


def _cuts(rule: Rule, site: Site) -> Largest | None:
    """Tangents at steps that went too far. A measure can have corners that no Hessian sees."""
    if site.memory.get("components") is not site.components:
        site.memory.update(components=site.components, tangents={})
    planes, known = [], site.memory["tangents"]
    for u in site.rejected:
        if u.tobytes() not in known:
            known[u.tobytes()] = np.append(*tangent_of(rule, site.components, u)[:2])
        if np.abs(known[u.tobytes()]).max() < 1e4 * site.scale:
            planes.append(known[u.tobytes()] / site.scale)
    return Largest(np.array(planes)[:, :-1], np.array(planes)[:, -1]) if planes else None
