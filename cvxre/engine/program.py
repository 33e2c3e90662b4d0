"""One plain CVXPY problem: the task in one basis, with each measure formulated at the latest contract."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxre._atoms import known_nonnegative
from cvxre._checks import Array
from cvxre.engine.lowering import Lowering, Scaled
from cvxre.engine.point import Point
from cvxre.engine.task import Task
from cvxre.engine.unknowns import Unknowns
from cvxre.errors import ModelError
from cvxre.measures.node import ROUNDING, Measure
from cvxre.measures.rule import Formulation

#: A measure on more outcomes than this needs a formulation of its own.
_MOST_DENSE_ENTRIES = 20_000_000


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
    #: Keep the user's own variables, for a program that is handed over.
    exported: bool = False


class Program:
    def __init__(self, task: Task, cost: Any, point: Point, bounds: tuple[Array, Array], setting: Setting) -> None:
        self.task, self.point, self.setting = task, point, setting
        self.unknowns = Unknowns(point.basis, bounds, point.z)
        self.lower = Lowering(point, self._leaf, reusable=setting.reusable)
        self.formulations: dict[Measure, Formulation] = {}
        self._extra: list[Any] = []
        self.objective = self.lower.objective(cost)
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

    def _leaf(self, node: Any) -> Scaled:
        if node is self.task.treaty._decision:
            shares = self.unknowns.linear(sparse.eye_array(len(self.point.z), format="csr")[self.point.basis.shares])
            return Scaled(shares, 1.0)
        unit = self.setting.units[node]
        if isinstance(node, Measure):
            formulation = self.formulations[node] = self.point.rule(node).formulate(_Site(self, node))
            self._extra += formulation.constraints
            expression = formulation.expression
            return Scaled(known_nonnegative(expression) if node.is_nonneg() else expression, unit)
        attributes = {key for key, value in node.attributes.items() if value is not None and value is not False}
        if self.setting.exported or attributes - {"nonneg", "nonpos", "bounds"}:
            return Scaled(node / unit, unit) if self.setting.exported else Scaled(node, 1.0)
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

    def multipliers(self) -> dict[str, Array]:
        """The rise in cost per unit of each row's excess, in the user's money."""
        found = {}
        for row, (held, scale) in self._rows.items():
            dual = np.nan if held.dual_value is None else np.reshape(held.dual_value, held.shape)
            found[row.name] = dual * self.objective.scale / np.where(scale > 0, scale, 1.0)
        return found


class _Site:
    def __init__(self, program: Program, measure: Measure) -> None:
        point, setting = program.point, program.setting
        self._program, self._measure = program, measure
        self.components, matrix, constant = point.basis.form(measure.terms)
        self.scale = setting.units[measure]
        self.at, self.shift_at = point.coefficients(measure), point.number(measure.shift)
        self.rejected = [other.coefficients(measure) for other in setting.rejected]
        self.ordering, self.memory, self.whole = measure.ordering, setting.memory[measure], setting.whole
        size = len(point.z)
        own = matrix[:, :size] if measure.weights else matrix
        self._on_weights: Any = matrix[:, size:] if measure.weights else None
        # Fixed coefficients are settled before anything multiplies them: an infinite moment meets an exact 0.
        self._own, self._moving = own, own @ program.unknowns.directions
        self._centre = own @ program.unknowns.centre + constant
        self._centre[np.abs(self._centre) < ROUNDING * np.abs(constant)] = 0.0
        self._constant = constant

    def linear(self, matrix: Array, constant: Any = 0.0) -> Any:
        expression = (matrix @ self._moving) @ self._program.unknowns.vector + (matrix @ self._centre + constant)
        if self._on_weights is not None:
            weights = [self._program.lower(w).in_units(1.0) for w in self._measure.weights]
            expression = expression + (matrix @ self._on_weights) @ cp.hstack(weights)
        return expression

    def box(self) -> tuple[Array, Array]:
        lower, upper = self._program.unknowns.bounds
        with np.errstate(invalid="ignore"):
            centre = self._own @ ((lower + upper) / 2) + self._constant
            radius = abs(self._own) @ ((upper - lower) / 2)
        if self._on_weights is not None:
            radius = np.where(abs(self._on_weights).sum(axis=1) > 0, np.inf, radius)
        return centre - radius, centre + radius

    def compose(self, function: Callable[[Any], Any], matrix: Array) -> Any:
        if matrix.size > _MOST_DENSE_ENTRIES:
            raise ModelError(
                f"{self._measure.name()} needs a row for each of {len(matrix):,} outcomes, which is more than "
                f"a solver can take. Use at most {_MOST_DENSE_ENTRIES // matrix.shape[1]:,}."
            )
        lower, shift = self._program.lower, self._program.lower(self._measure.shift)
        sizes = np.abs(matrix @ self.at) + abs(self.shift_at)
        usual = np.median(np.abs(matrix).sum(axis=1))
        sizes = np.maximum(sizes, max(np.median(sizes), 1e-2 * usual) or sizes.max() or 1.0)
        outcomes = self.linear(matrix / sizes[:, None]) + cp.multiply(shift.scale / sizes, shift.expression)
        placeholder = cp.Variable(len(matrix))
        lower.known[placeholder] = Scaled(outcomes, sizes)
        return lower(function(placeholder)).in_units(self.scale)
