"""A small CVXPY problem, compiled to cones. Its ports are the columns that a larger program ties to its own."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._atoms import ConeData, cone_data, small_dense
from cvxre._checks import Array
from cvxre.engine.programs.conic import Assembly, Cone, Conic, MatrixTerm, beside
from cvxre.engine.programs.multipliers import flattened
from cvxre.engine.tolerances import FAR
from cvxre.losses.blocks import Matrix
from cvxre.treaties.space import Box


class Relaxed(NamedTuple):
    """Wherever the cones hold, the objective is at least `constant + multipliers @ ports`."""

    constant: float
    multipliers: Array
    #: False if a column that nothing limits has a slope. The multipliers then bound nothing.
    is_valid: bool


class Placed(NamedTuple):
    columns: Array
    rows: slice
    box: Box


class Column(NamedTuple):
    """The unit that a variable's columns are to have, and its bounds."""

    unit: Array
    lower: Array
    upper: Array


class Compiled:
    def __init__(self, data: ConeData, ports: Array, own: Mapping[cp.Variable, Column]) -> None:
        self._first_columns, self.ports, size = data.columns, ports, len(data.c)
        self._inner = np.delete(np.arange(size), ports)
        unit, steps = np.ones(size), np.zeros(size)
        for variable, column in own.items():
            if len(at := self.columns_of(variable)):
                unit[at] = column.unit
                data.lower[at] = np.maximum(data.lower[at], column.lower)
                data.upper[at] = np.minimum(data.upper[at], column.upper)
        steps[data.integers] = 1 / unit[data.integers]
        P = None if data.P is None or not data.P.nnz else small_dense(data.P * unit * unit[:, None])
        cones = [Cone(*cone) for cone in data.cones]
        A, lower, upper = small_dense(data.A * unit), data.lower / unit, data.upper / unit
        self.conic = Conic(P, data.c * unit, data.constant, A, data.b, cones, lower, upper, steps).with_small_rows()

    @classmethod
    def of(cls, problem: cp.Problem, ports: cp.Variable, own: Mapping[cp.Variable, Column]) -> "Compiled":
        data = cone_data(problem)
        return cls(data, data.columns[ports.id] + np.arange(ports.size), own)

    def columns_of(self, variable: cp.Variable) -> Array:
        """A variable's columns, in Fortran order. It has none if the problem turned out not to need the variable."""
        first = self._first_columns.get(variable.id)
        return np.empty(0, dtype=int) if first is None else np.arange(first, first + variable.size)

    def appears_only_in_the_objective(self, port: int) -> bool:
        column = [self.ports[port]]
        return all(matrix is None or not abs(matrix[:, column]).sum() for matrix in (self.conic.A, self.conic.P))

    def place(self, assembly: Assembly, box: Box | None = None, *, integers: bool = True) -> Placed:
        conic = self.conic
        box = box or Box(conic.lower, conic.upper)
        columns = assembly.columns(len(conic.c), *box, conic.steps * integers)
        assembly.charge(columns, conic.c, conic.constant, conic.P)
        return Placed(columns, assembly.require(conic.cones, [MatrixTerm(conic.A, columns)], conic.b), box)

    @cached_property
    def _on_multipliers(self) -> Matrix:
        """M such that the Lagrangian's gradient is c - M v, where v is y and then the x at which P is linearised."""
        conic = self.conic
        return small_dense(conic.A.T if conic.P is None else beside([conic.A.T, -conic.P]))

    def relax(self, x: Array, y: Array, box: Box, port_signs: Array, *, objective: bool = True) -> Relaxed:
        """Weak duality, for any x and y at all. Without the objective, it bounds 0.

        For y in the dual cones and any point w, every feasible x has
            x'Px / 2 + c'x >= (c + P w - A'y)'x - y'b - w'Pw / 2.
        The right side is then minimised over the box, in every column but the ports. `port_signs` is 1 or -1 for a
        port whose multiplier must have that sign, and otherwise 0.
        """
        conic, inner, count = self.conic, self._inner, len(y)
        c, reach = conic.c * objective, FAR * (1 + np.abs(x))
        can_rise, can_fall = box.upper - x > reach, x - box.lower > reach
        can_rise[self.ports], can_fall[self.ports] = port_signs > 0, port_signs < 0

        def valid(v: Array) -> Array:
            return np.append(conic.into_dual_cones(v[:count]), v[count:])

        given = valid(y if conic.P is None else np.append(y, x * objective))
        flat = flattened(c, self._on_multipliers, given, can_rise, can_fall, valid)
        v = given if flat is None else flat
        gradient, w = c - self._on_multipliers @ v, v[count:]
        constant = conic.constant * objective - float(v[:count] @ conic.b)
        constant -= 0.0 if conic.P is None else float(w @ (conic.P @ w)) / 2
        room = np.where(gradient > 0, x - box.lower, box.upper - x)
        if flat is not None:  # what is left of the slope towards a far limit is rounding
            room = np.where(np.where(gradient > 0, can_fall, can_rise), 0.0, room)
        falls = np.abs(gradient[inner]) @ np.where(gradient == 0, 0.0, room)[inner]
        least = constant + float(gradient[inner] @ x[inner]) - float(falls)
        multipliers = gradient[self.ports]
        if flat is None:
            return Relaxed(least, multipliers, bool(np.isfinite(least) and np.all(multipliers * port_signs >= 0)))
        return Relaxed(least, np.where(multipliers * port_signs < 0, 0.0, multipliers), True)
