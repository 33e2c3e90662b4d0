"""A task as one plain, scaled CVXPY problem, for `Problem.to_cvxpy`."""

import cvxpy as cp
import numpy as np

from cvxre._atoms import dense
from cvxre._checks import Array
from cvxre.engine.posing.point import Point
from cvxre.engine.posing.task import Task
from cvxre.engine.programs.frame import conditions
from cvxre.engine.programs.heavy_tails import finite_box
from cvxre.engine.programs.site import MeasureMemory, Site
from cvxre.engine.scaling.atom_rules import Scaled
from cvxre.engine.scaling.rescaler import Rescaler, is_structured, scaled_twin, tied
from cvxre.engine.scaling.scales import Scales
from cvxre.measures.node import Measure
from cvxre.measures.pieces import Composed

#: A user's variable whose size lies between these two numbers needs no scaled copy.
_MODERATE = (1e-4, 1e3)


class PlainProblem:
    def __init__(self, task: Task, scales: Scales, point: Point) -> None:
        self._point, self._units, self._memory = point, scales.unit, MeasureMemory(is_exported=True)
        self.space, self.box = point.space, finite_box(task, point.space)
        self.constraints: list[cp.Constraint] = []
        self.z = self._contracts()
        self._known: dict[Measure, cp.Expression] = {}
        leaves = {variable: self._own(variable) for variable in task.variables}
        #: Each of the user's variables, in money.
        self.variables = {variable: scaled.in_units(1.0) for variable, scaled in leaves.items()}
        if self.space.shares is not None:
            leaves[task.offer.decision] = Scaled(task.offer.decision, 1.0)
            self.constraints.append(task.offer.decision == self.z[self.space.shares[: task.offer.decision.size]])
        self._rescaled = Rescaler(point, leaves, self._measures)
        self.cost = self._rescaled(task.cost)
        excesses = [(row, self._rescaled(row.excess).expression) for row in task.rows]
        stated = [excess == 0 if row.equality else excess <= 0 for row, excess in excesses]
        self.constraints = [*stated, *conditions(task, self._rescaled), *self._rescaled.ties, *self.constraints]

    def _contracts(self) -> cp.Expression:
        """The contract z as a CVXPY expression.

        Fixed entries get no variable, so an infinite moment meets an exact 0.
        """
        (lower, upper), space = self.box, self.space
        self._centre = np.where(lower < upper, 0.0, lower)
        real, whole = (np.flatnonzero((lower < upper) & (space.integers == kind)) for kind in (False, True))
        self._directions = (
            np.eye(len(lower))[:, np.append(real, whole)] if len(real) + len(whole) else np.zeros((len(lower), 1))
        )
        self._unknowns = cp.Variable(self._directions.shape[1] - len(whole))
        if len(whole):
            self._unknowns = cp.hstack([self._unknowns, cp.Variable(len(whole), integer=True)])
        z = self._directions @ self._unknowns + self._centre
        low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self.constraints += [z[low] >= lower[low]] if len(low) else []
        self.constraints += [z[high] <= upper[high]] if len(high) else []
        self.constraints += [space.at_most.matrix @ z <= space.at_most.bound] if space.at_most else []
        self.constraints += [space.exactly.matrix @ z == space.exactly.bound] if space.exactly else []
        return z

    def _own(self, variable: cp.Variable) -> Scaled:
        unit = self._units[variable]
        is_moderate = np.all((_MODERATE[0] < unit) & (unit < _MODERATE[1]))
        if is_moderate or variable.attributes["integer"] or variable.attributes["boolean"]:
            return Scaled(variable, 1.0)
        unit = np.full(variable.shape, unit.max()) if is_structured(variable) else unit
        return Scaled(scaled_twin(variable, unit, self._point), unit)

    def _measures(self, terms: list[tuple[float, Measure]]) -> Scaled:
        sizes = [coefficient * float(self._units[measure]) for coefficient, measure in terms]
        scale = max(map(abs, sizes))
        return Scaled(sum(size / scale * self._measure(m) for size, (_, m) in zip(sizes, terms, strict=True)), scale)

    def _measure(self, measure: Measure) -> cp.Expression:
        if measure not in self._known:
            self._known[measure] = self._formulate(measure)
        return self._known[measure]

    def _formulate(self, measure: Measure) -> cp.Expression:
        site = Site(measure, self._point, self.box, float(self._units[measure]), self._memory)
        _, matrix, constant = self.space.form(measure.random_part)
        on_z, on_weights = np.split(dense(matrix), [len(self._centre)], axis=1)
        moving, centre = on_z @ self._directions, on_z @ self._centre + constant

        def linear(rows: Array, offset: Array | float = 0.0) -> cp.Expression:
            expression = (rows @ moving) @ self._unknowns + (rows @ centre + offset)
            weights = [self._rescaled(node).in_units(1.0) for node in measure.weights]
            return expression + (rows @ on_weights) @ cp.hstack(weights) if weights else expression

        formulation = measure.rule.formulate(site)
        piece = formulation.expression
        if isinstance(piece, cp.Expression):
            expression, constraints = (
                piece,
                [*formulation.constraints, tied(site.coefficients, linear(np.eye(len(centre))))],
            )
        elif isinstance(piece, Composed):
            sizes, shift = site.outcome_sizes(piece), self._rescaled(measure.shift)
            outcomes = linear(piece.rows / sizes[:, None]) + cp.multiply(shift.scale / sizes, shift.expression)
            expression, constraints, _ = site.composed(piece, Scaled(outcomes, sizes))
        else:
            expression, constraints = piece.expression(linear)
        self.constraints += constraints
        return expression if formulation.correction is None else expression + formulation.correction.constant
