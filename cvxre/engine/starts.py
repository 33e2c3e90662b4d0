"""A few plain contracts, to start from and to show how large each measure may be."""

import numpy as np

from cvxre.engine.posing.point import Point
from cvxre.engine.posing.task import Task
from cvxre.engine.programs.site import finite_box
from cvxre.errors import InfiniteMomentError
from cvxre.measures.node import Measure
from cvxre.treaties.basis import Basis, Box
from cvxre.treaties.offer import Use


def uses_of(task: Task, reference: Point) -> list[Use]:
    uses = []
    for measure in task.finite_measures:
        rule, components = measure.rule, reference.basis.form(measure.terms).components
        is_mean = rule.dislikes_spread and rule.curvature(0) == (True, True)
        uses.append(Use(measure.terms, rule.anchors(components, measure.ordering), is_mean, rule.dislikes_spread))
    return uses


def steep_measures(task: Task) -> list[Measure]:
    return [measure for measure in task.measures if measure.rule.order == np.inf]


def samples(task: Task, basis: Basis) -> list[Point]:
    """The first is the one to start from."""
    box = finite_box(task, basis)
    values = {**task.parameters, **{variable: np.zeros(variable.shape) for variable in task.variables}}
    vectors = [basis.uniform(fraction, box) for fraction in (0.5, 0.0, 1.0)] + basis.landmarks()
    points = [Point(basis, np.clip(z, *box), values) for z in vectors]
    return [_gentlest(steep_measures(task), points[0], box), *points] if steep_measures(task) else points


def _gentlest(steep: list[Measure], like: Point, box: Box) -> Point:
    """An exponential moment may be astronomical, or infinite, under all but a few contracts."""
    for fractions in ((0.5, 0.0, 0.01, 0.1, 0.3, 0.7, 0.9, 0.99, 1.0), np.linspace(0, 1, 201)):
        points = [Point(like.basis, np.clip(like.basis.uniform(f, box), *box), like.values) for f in fractions]
        size, best = min((sum(abs(p.number(measure)) for measure in steep), at) for at, p in enumerate(points))
        if size < 1e200:
            return points[best]
    raise InfiniteMomentError(
        f"{' or '.join(measure.name() for measure in steep)} is infinite, or beyond 1e200, however the loss is "
        "shared in proportion. Lower the risk aversion: it is per unit of money."
    )
