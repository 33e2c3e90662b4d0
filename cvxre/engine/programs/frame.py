"""The frame: the user's own objective and constraints, compiled once, with a slot for the value of each measure.

A port is a column of the frame that the rest of a program can reach. The slots are ports. So are a measure's shift and
portfolio weights, the treaty's shares, and a margin on each constraint. The multiplier of a margin is the multiplier of
its constraint.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from cvxre._atoms import ConeData, linear_terms, with_sign_of
from cvxre._checks import Array
from cvxre._precision import ROUNDING
from cvxre.engine.judge import Judge
from cvxre.engine.posing.point import Point, Values, range_of
from cvxre.engine.posing.task import Task
from cvxre.engine.programs.compiled import Column, Compiled
from cvxre.engine.scaling.atom_rules import Scaled, scaled_cone
from cvxre.engine.scaling.rescaler import Rescaler, is_structured, scaled_twin, tied
from cvxre.engine.scaling.scales import Scales, size_if_binding
from cvxre.engine.tolerances import DRIFT, VERIFIED
from cvxre.measures.node import Measure
from cvxre.treaties.space import Box

#: Bounds on some of the user's integers, by their keys in `Frame.integers`.
Branches: TypeAlias = Mapping[Hashable, tuple[float, float]]

#: The objective or a row is scaled again if it is this many times off its unit. Its terms may each drift before that.
_FAR_OFF = 6 * DRIFT


def conditions(task: Task, rescaled: Rescaler) -> list[cp.Constraint]:
    """The task's cones as CVXPY constraints, and one more for each denominator that must not be negative."""
    denominators = [*task.positive, *(row.denominator for row in task.rows if row.denominator is not None)]
    held = [rescaled(denominator).expression >= 0 for denominator in denominators if denominator.is_concave()]
    return held + [scaled_cone(cone, [rescaled(arg) for arg in cone.args]) for cone in task.cones.values()]


def inputs_of(measures: Iterable[Measure]) -> list[cp.Expression]:
    given = (node for measure in measures for node in (measure.shift, *measure.weights))
    return list(dict.fromkeys(node for node in given if not node.is_constant()))


class Frame:
    def __init__(self, task: Task, scales: Scales, point: Point) -> None:
        self.task, self.units, self._caps = task, dict(scales.unit), scales.caps
        self._count = 0
        self.slots = {measure: int(self._next(1)[0]) for measure in task.measures}
        self.inputs = {node: self._next(node.size) for node in inputs_of(task.measures)}
        self.margins = {row: self._next(row.excess.size) for row in task.rows}
        self.shares = self._next(task.offer.decision.size * task.uses_shares)
        self._read: dict[cp.Variable, cp.Variable] = {}
        self._columns: dict[cp.Variable, Column] = {}
        self.input_units: dict[cp.Expression, Array] = {}
        self.overscaled: list[str] = []
        self.compiled = self._only_sums(point) or self._by_cvxpy(point)
        self.integers = self._keyed_integers()
        #: A plane bounds a convex measure only from below, so the multiplier of that measure's slot must not be
        #: negative.
        self.port_signs = np.zeros(self._count + 1)
        for measure, port in self.slots.items():
            self.port_signs[port] = int(measure.is_atom_convex()) - int(measure.is_atom_concave())

    def _only_sums(self, point: Point) -> Compiled | None:
        """The frame of a task that only adds up measures, built without CVXPY's compiler. None for any other task."""
        task = self.task
        if task.variables or task.cones or task.positive or any(row.denominator is not None for row in task.rows):
            return None
        sums, units = np.zeros((2 + len(task.rows), self._count + 2)), []  # the last column has the constants
        for weights, expression in zip(sums, task.expressions, strict=False):
            largest = 0.0
            for coefficient, node in linear_terms(expression, descend=lambda inner: not inner.is_constant()):
                if node.shape != () or not (node.is_constant() or (isinstance(node, Measure) and not self.inputs)):
                    return None
                size = coefficient * (point.number(node) if node.is_constant() else float(self.units[node]))
                weights[-1 if node.is_constant() else self.slots[node]] += size
                largest = max(largest, abs(size))
            units.append(largest or 1.0)
            weights /= units[-1]
        self.cost_unit, self.row_units = units[0], dict(zip(task.rows, map(np.asarray, units[1:]), strict=True))
        for weights, ports in zip(sums[1:], [*self.margins.values(), self._count], strict=True):
            weights[ports] = -1.0
        cones = [*(("zero" if row.equality else "nonneg", 1, 0.0) for row in task.rows), ("zero", 1, 0.0)]
        free, (cost, rooms) = np.full(self._count + 1, np.inf), (sums[0], -sums[1:])
        data = ConeData(None, cost[:-1], cost[-1], rooms[:, :-1], rooms[:, -1], cones, {}, [], -free, free)
        return Compiled(data, np.arange(self._count + 1), {})

    def _by_cvxpy(self, point: Point) -> Compiled:
        task, constraints = self.task, list[cp.Constraint]()
        self._ports = cp.Variable(self._count + 1)
        leaves = {variable: self._own(variable, point, constraints) for variable in task.variables}
        if task.uses_shares:
            leaves[task.offer.decision] = Scaled(self._port(self.shares, task.offer.decision), 1.0)
        rescaled = Rescaler(point, leaves, self._measures, self._caps)
        objective = rescaled(task.cost)
        self.cost_unit, self.row_units = objective.largest, {row: rescaled(row.excess).unit for row in task.rows}
        for row, ports in self.margins.items():
            room = self._port(ports, row.excess) - rescaled(row.excess).expression
            constraints.append(cp.Zero(room) if row.equality else cp.NonNeg(room))
        self.input_units = {node: rescaled(node).unit.ravel() for node in self.inputs}
        constraints += [tied(self._port(ports, node), rescaled(node).expression) for node, ports in self.inputs.items()]
        # The last port is idle. It keeps the ports in the problem, and gives it a row, whatever else there is.
        constraints += [*conditions(task, rescaled), *rescaled.ties, cp.Zero(self._ports[-1])]
        self.overscaled = rescaled.overscaled
        return Compiled.of(cp.Problem(cp.Minimize(objective.expression), constraints), self._ports, self._columns)

    def _next(self, count: int) -> Array:
        self._count += count
        return np.arange(self._count - count, self._count)

    def _port(self, ports: Array, like: cp.Expression) -> cp.Expression:
        if like.shape == ():
            return self._ports[int(ports[0])]
        return cp.reshape(self._ports[int(ports[0]) : int(ports[-1]) + 1], like.shape, order="C")

    def _own(self, variable: cp.Variable, point: Point, constraints: list[cp.Constraint]) -> Scaled:
        """A plain variable in place of one of the user's. Its columns get their unit and bounds when it is compiled."""
        unit = self.units[variable]
        if is_structured(variable):
            unit = self.units[variable] = np.full(variable.shape, unit.max())
            twin, self._read[variable] = scaled_twin(variable, unit, point), cp.Variable(variable.shape)
            constraints.append(self._read[variable] == twin)
            return Scaled(twin, unit)
        whole = {key: variable.attributes[key] for key in ("integer", "boolean")}
        twin = self._read[variable] = cp.Variable(variable.shape, **whole)
        self._columns[twin] = Column(*(np.ravel(own, order="F") for own in (unit, *range_of(variable, point))))
        return Scaled(with_sign_of(variable, twin if np.all(unit == 1) else cp.multiply(1 / unit, twin)), unit)

    def _measures(self, terms: list[tuple[float, Measure]]) -> Scaled:
        sizes = np.array([coefficient * self.units[measure] for coefficient, measure in terms])
        scale = float(np.abs(sizes).max())
        weights = np.bincount([self.slots[measure] for _, measure in terms], sizes / scale, self._ports.size)
        return Scaled(weights @ self._ports, scale)

    def _keyed_integers(self) -> dict[Hashable, int]:
        """The integer columns, under keys that mean the same in another frame. CVXPY may have added some."""
        steps, columns_of = self.compiled.conic.steps, self.compiled.columns_of
        keys: dict[int, Hashable] = {
            c: (id(v), at) for v, read in self._read.items() for at, c in enumerate(columns_of(read))
        }
        added = [column for column in np.flatnonzero(steps).tolist() if column not in keys]
        keys |= {column: ("added", at, len(added)) for at, column in enumerate(added)}
        # Whole units of a very large amount are finer than a solver can tell.
        return {keys[column]: column for column in np.flatnonzero(steps > 10 * ROUNDING).tolist()}

    def box(self, margins: Mapping[str, Array | float], branches: Branches, reach: Mapping[cp.Variable, Array]) -> Box:
        """Bounds on the frame's columns under a search's restrictions. `reach` holds the user's variables near 0."""
        conic = self.compiled.conic
        lower, upper = conic.lower.copy(), conic.upper.copy()
        for row, ports in self.margins.items():
            lower[self.compiled.ports[ports]] = upper[self.compiled.ports[ports]] = np.ravel(margins.get(row.name, 0.0))
        for key, (least, most) in branches.items():
            if (column := self.integers.get(key)) is not None:
                lower[column] = max(lower[column], least * conic.steps[column])
                upper[column] = min(upper[column], most * conic.steps[column])
        for variable in (variable for variable in reach if variable in self._read):
            columns = self.compiled.columns_of(self._read[variable])
            centre = np.clip(0.0, lower[columns], upper[columns])
            distance = (reach[variable] / self.units[variable]).ravel(order="F")[: len(columns)]
            lower[columns] = np.maximum(lower[columns], centre - distance)
            upper[columns] = np.minimum(upper[columns], centre + distance)
        return Box(lower, upper)

    def values(self, x: Array) -> Values:
        """The user's variables, from the columns. An integer that is all but whole is made so."""
        found = {}
        for variable, read in self._read.items():
            columns = self.compiled.columns_of(read)
            value = x[columns] * self.units[variable].ravel(order="F") if len(columns) else self._unused(variable)
            steps = self.compiled.conic.steps[columns] if len(columns) else np.zeros(variable.size)
            is_whole = (steps > 0) & (np.abs(value - np.round(value)) * steps <= 10 * ROUNDING)
            found[variable] = np.where(is_whole, np.round(value), value).reshape(variable.shape, order="F")
        return found

    def _unused(self, variable: cp.Variable) -> Array:
        column = self._columns[self._read[variable]]
        return np.clip(0.0, column.lower, column.upper)

    def with_exact_zeros(self, point: Point) -> Point:
        """The point with 0 for each entry of a variable that differs from 0 only by the solver's rounding."""
        is_noise = {v: np.abs(point.value(v)) < ROUNDING * self.units[v] for v in self._read}
        changed = {v: np.where(own, 0.0, point.value(v)) for v, own in is_noise.items() if point.value(v)[own].any()}
        return point.given(changed) if changed else point

    def is_misscaled(self, point: Point) -> bool:
        """Whether the objective or a row has turned out far larger than its unit, or too small to be seen in it."""
        judge = Judge(point, VERIFIED)
        sizes: list[tuple[cp.Expression, Array | float, Array | float]]
        sizes = [(self.task.cost, self.cost_unit, judge.objective_size(self.task.cost, ()) or np.inf)]
        sizes += [(row.excess, unit, size_if_binding(row, judge, point)) for row, unit in self.row_units.items()]
        return any(
            np.any(judge.largest_term(node) > _FAR_OFF * unit) or np.any(_FAR_OFF * size < unit)
            for node, unit, size in sizes
        )
