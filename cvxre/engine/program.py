"""One plain CVXPY problem: the task in one basis, with each measure formulated at the latest contract."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxre._atoms import known_nonnegative
from cvxre._checks import Array
from cvxre.engine.lowering import Flat, Lowering, Scaled
from cvxre.engine.point import Point
from cvxre.engine.site import Site
from cvxre.engine.task import Task
from cvxre.engine.unknowns import Unknowns
from cvxre.measures.node import Measure
from cvxre.measures.rule import Formulation, Linear


@dataclass
class Setting:
    """What a program takes from the search around it."""

    units: Mapping[Any, float]
    memory: Mapping[Measure, dict[str, Any]]
    rejected: Sequence[Point] = ()
    #: Every inequality is loosened by this much, relatively, when the feasible set has no interior.
    margin: float = 0.0
    whole: bool = False
    reusable: bool = False
    #: Keep those of the user's own variables that need no scaling, for a program that is handed over.
    exported: bool = False


class Program:
    def __init__(self, task: Task, cost: Any, point: Point, bounds: tuple[Array, Array], setting: Setting) -> None:
        self.task, self.point, self.setting = task, point, setting
        self.unknowns = Unknowns(point.basis, bounds, point.z)
        self.lower = Lowering(point, self, reusable=setting.reusable)
        self.formulations: dict[Measure, Formulation] = {}
        self._sites: dict[Measure, Site] = {}
        self._extra: list[Any] = []
        self._cost, self.objective = cost, self.lower.objective(cost)
        self._rows = {}
        for row in task.rows:
            excess = self.lower(row.excess)
            held = excess.expression == 0 if row.equality else excess.expression <= setting.margin
            self._rows[row] = (held, excess.scale)
        denominators = [row.denominator for row in task.rows] + [task.ratio and task.ratio.denominator]
        for denominator in (self.lower(d).expression for d in denominators if d is not None):
            if denominator.is_concave():
                self._extra.append(denominator >= 0)
        for cone in task.cones.values():
            args = [self.lower(arg) for arg in cone.args]
            scale = max(float(np.max(arg.scale)) for arg in args)
            self._extra.append(cone.copy([arg.in_units(scale) for arg in args]))
        constraints = [*self.unknowns.constraints, *(held for held, _ in self._rows.values()), *self._extra]
        self.problem = cp.Problem(cp.Minimize(self.objective.expression), constraints)

    @property
    def final(self) -> bool:
        return all(formulation.final for formulation in self.formulations.values())

    @property
    def local(self) -> bool:
        return any(formulation.local for formulation in self.formulations.values())

    def _formulation(self, measure: Measure) -> tuple[Formulation, "Site"]:
        if measure not in self.formulations:
            self._sites[measure] = Site(self, measure)
            self.formulations[measure] = self.point.rule(measure).formulate(self._sites[measure])
            self._extra += self.formulations[measure].constraints
        return self.formulations[measure], self._sites[measure]

    def flat(self, measure: Measure) -> Flat | None:
        formulation, site = self._formulation(measure)
        if not isinstance(formulation.expression, Linear) or measure.weights:
            return None
        return Flat(site.scale * site.coefficients(formulation.expression.weights), site.scale, measure.is_nonneg())

    def unflatten(self, flat: Flat) -> Scaled:
        coefficients = flat.coefficients / flat.scale
        expression = coefficients[:-1] @ self.unknowns.vector + coefficients[-1]
        return Scaled(known_nonnegative(expression) if flat.nonnegative else expression, flat.scale)

    def leaf(self, node: Any) -> Scaled:
        if node is self.task.treaty._decision:
            shares = self.unknowns.linear(sparse.eye_array(len(self.point.z), format="csr")[self.point.basis.shares])
            return Scaled(shares, 1.0)
        unit = self.setting.units[node]
        if isinstance(node, Measure):
            formulation, site = self._formulation(node)
            expression = formulation.expression
            expression = site.linear(expression.weights) if isinstance(expression, Linear) else expression
            return Scaled(known_nonnegative(expression) if node.is_nonneg() else expression, unit)
        attributes = {key for key, value in node.attributes.items() if value is not None and value is not False}
        if attributes - {"nonneg", "nonpos", "bounds"} or (self.setting.exported and 1e-4 < unit < 1e3):
            return Scaled(node, 1.0)
        twin = cp.Variable(node.shape, nonneg=node.attributes["nonneg"], nonpos=node.attributes["nonpos"])
        for sign, bound in zip((-1, 1), node.attributes["bounds"] or (), strict=False):
            edge = np.broadcast_to(self.point.value(bound) if isinstance(bound, cp.Expression) else bound, node.shape)
            finite = np.flatnonzero(np.isfinite(edge).ravel())
            if len(finite):
                self._extra.append(sign * cp.vec(twin, order="C")[finite] <= sign * edge.ravel()[finite] / unit)
        return Scaled(twin, unit)

    def read(self, parameters: Point) -> Point:
        """The solver's answer as a contract."""
        values = dict(parameters.values)
        for variable in self.task.variables:
            lowered = self.lower.known.get(variable)
            if lowered is not None and lowered.expression.value is not None:
                values[variable] = lowered.scale * np.asarray(lowered.expression.value)
        return Point(self.point.basis, self.unknowns.read(), values)

    def modelled_cost(self) -> float:
        return float(self.problem.value) * float(np.max(self.objective.scale))

    def misfit(self, point: Point) -> float:
        return max(
            (
                formulation.misfit(point.coefficients(measure), point.number(measure.shift))
                for measure, formulation in self.formulations.items()
                if formulation.misfit is not None
            ),
            default=0.0,
        )

    def is_misscaled(self, size_of: Callable[[Any], Any]) -> bool:
        """Whether the objective or a row has turned out far larger or smaller than its unit."""
        pairs = [(self._cost, self.objective.scale), *((row.excess, s) for row, (_, s) in self._rows.items())]
        sizes = [(np.max(size_of(node)), np.max(scale)) for node, scale in pairs]
        return any(size > 0 and scale > 0 and not 1 / 300 < size / scale < 300 for size, scale in sizes)

    def multipliers(self) -> dict[str, Array]:
        """The rise in cost per unit of each row's excess, in the user's money."""
        found = {}
        for row, (held, scale) in self._rows.items():
            dual = np.nan if held.dual_value is None else np.reshape(held.dual_value, held.shape)
            found[row.name] = dual * self.objective.scale / np.where(scale > 0, scale, 1.0)
        return found
