"""Newton's method: a smooth measure as a quadratic around the latest contract, formulated again until it fits."""

import math
from functools import partial

import numpy as np

from cvxre._checks import Array
from cvxre._precision import DIFFERENCE_STEP
from cvxre.losses.components import Components
from cvxre.measures.cutting_planes import Pool, Tangent
from cvxre.measures.pieces import Largest, Quadratic
from cvxre.measures.rule import Formulation, Plane, Rule, Site, Target, compact, step_to, tangent_of

#: A plane that is steeper than this, in sizes of the measure, would cost the solver its accuracy.
_STEEPEST_CUT = 1e4
#: This part of a step's own curvature counts as error, so that the steps go on until they are short.
_SETTLING = 1e-3


def newton_step(
    rule: Rule,
    site: Site,
    hessian_factor: Array,
    noise: float = 0.0,
    planes_below: Largest | None = None,
    *,
    is_homogeneous: bool = False,
) -> Formulation:
    """The model f(a) + gradient @ (u - a) + |F (u - a)|^2 / 2 of a rule's measure f, around the latest contract a.

    The rule must have a tangent. `hessian_factor` is F, such that F'F is near the measure's Hessian. If F has one more
    column than u has entries, the last column is for the shift. `noise` is the part of the measure's value that may be
    numerical error. The model is kept above `planes_below`, which by default are the tangents at steps that went too
    far. A homogeneous measure is linear along u itself, so that direction is taken out of F.
    """
    components, size = site.components, hessian_factor.shape[1]

    def joined(u: Array, shift: float) -> Array:
        return np.append(u, shift)[:size]

    at, touching = joined(site.at, site.shift_at), tangent_of(rule, components, site.at, site.shift_at)
    height, gradient = rule.value(components, site.at, site.shift_at), joined(touching.gradient, touching.on_shift)
    factor = compact(hessian_factor) * math.sqrt(1 / 2 / site.scale)
    model = Quadratic(
        factor, at, gradient / site.scale, height / site.scale, planes_below or _tangents_at_rejected_steps(rule, site)
    )
    if is_homogeneous and (length := np.linalg.norm(factor @ at)):
        along = factor @ at / length
        model, factor = model._replace(free=along), factor - np.outer(along, along @ factor)

    def model_error(u: Array, shift: float) -> float:
        move = joined(u, shift) - at
        bend = float(np.sum((factor @ move) ** 2))
        rise = (rule.value(components, u, shift) - height - gradient @ move) / site.scale
        return max(abs(rise - bend) - noise * abs(height) / site.scale, 0.0) + _SETTLING * bend

    def plane(target: Target, implied: Array) -> Plane:
        # Take the tangent where the multipliers put the optimum. Only a small step towards that place can be trusted.
        reach = DIFFERENCE_STEP * joined(site.span, site.scale)
        step = np.clip(step_to(factor, implied - factor @ (joined(target.answer, target.shift_at) - at)), -reach, reach)
        on_u, on_shift = np.split(step, [len(site.at)])
        there = np.clip(target.restate(target.answer + on_u), *rule.domain(target.components))
        tried = ((there, target.shift_at + on_shift.sum()), (target.at, target.shift_at))
        planes = (tangent_of(rule, target.components, *point) for point in tried)
        return next((found for found in planes if math.isfinite(found.constant)), Plane(0 * there, -math.inf))

    return Formulation(model, final=False, model_error=model_error, needs_line_search=True, plane=plane)


class StepCount:
    """How many Newton steps a measure has taken on its present knots."""

    def __init__(self) -> None:
        self._components: Components | None = None
        self._steps = 0

    def after_one_more(self, components: Components) -> int:
        self._steps = self._steps + 1 if components is self._components else 1
        self._components = components
        return self._steps


def _tangents_at_rejected_steps(rule: Rule, site: Site) -> Largest | None:
    """A measure can have a corner that no Hessian sees. A tangent beyond the corner keeps the next step short of it."""
    if not site.rejected:
        return None
    pool = site.state(Pool)
    pool.move_to(site.components, site.at)
    for u in site.rejected:
        pool.cut_at(u, partial(Tangent, rule, site.components), site.scale, _STEEPEST_CUT * site.scale)
    return pool.largest(site.scale)._replace(labels=None) if len(pool) else None
