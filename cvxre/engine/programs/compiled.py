"""A small CVXPY problem as cones, with ports through which a larger program reaches into it."""

from collections.abc import Mapping
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxre._atoms import ConeData, cone_data, dense, small_dense
from cvxre._checks import Array
from cvxre.engine.programs.conic import Assembly, Cone, Conic, Term
from cvxre.treaties.basis import Box, regret_in_box


class Relaxed(NamedTuple):
    """Wherever the cones hold, the objective is at least `constant + prices @ ports`."""

    constant: float
    prices: Array
    #: How much of the constant is a guess, for columns that nothing limits.
    unlimited: float


class Placed(NamedTuple):
    columns: Array
    rows: slice
    box: Box


class Column(NamedTuple):
    """The unit that a variable's columns are to have, and its bounds."""

    unit: float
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
        A = small_dense(data.A * unit)
        P = None if data.P is None or not data.P.nnz else small_dense(data.P * unit * unit[:, None])
        cones = [Cone(*cone) for cone in data.cones]
        self.conic = Conic(
            P, data.c * unit, data.constant, A, data.b, cones, data.lower / unit, data.upper / unit, steps
        )
        self._reach = self._reaches([column for variable in own for column in self.columns_of(variable)])

    @classmethod
    def of(cls, problem: cp.Problem, ports: cp.Variable, own: Mapping[cp.Variable, Column]) -> "Compiled":
        data = cone_data(problem)
        return cls(data, data.columns[ports.id] + np.arange(ports.size), own)

    def columns_of(self, variable: cp.Variable) -> Array:
        """In Fortran order. There are none if the problem turned out not to need the variable."""
        first = self._first_columns.get(variable.id)
        return np.empty(0, dtype=int) if first is None else np.arange(first, first + variable.size)

    def _reaches(self, own: list[int]) -> Array:
        """How far each column must move to matter. For a user's variable whose unit was misjudged, that is far."""
        reach, conic = np.ones(len(self.conic.c)), self.conic
        if own:
            largest = np.abs(conic.c[own])
            for matrix in (conic.A, conic.P):
                if matrix is not None and matrix.shape[0]:
                    largest = np.maximum(largest, dense(abs(sparse.csc_array(matrix)[:, own]).max(axis=0)).ravel())
            reach[own] = 1 / np.clip(np.where(largest > 0, largest, 1.0), None, 1.0)
        return reach

    def appears_only_in_the_objective(self, port: int) -> bool:
        column = [self.ports[port]]
        return all(matrix is None or not abs(matrix[:, column]).sum() for matrix in (self.conic.A, self.conic.P))

    def place(self, assembly: Assembly, box: Box | None = None, *, integers: bool = True) -> Placed:
        conic = self.conic
        box = box or Box(conic.lower, conic.upper)
        columns = assembly.columns(len(conic.c), *box, conic.steps * integers)
        assembly.charge(columns, conic.c, conic.constant, conic.P)
        return Placed(columns, assembly.require(conic.cones, [Term(conic.A, columns)], conic.b), box)

    def relax(self, x: Array, y: Array, box: Box, *, objective: bool = True) -> Relaxed:
        """Weak duality, for any x and y at all. Without the objective, it bounds 0."""
        conic = self.conic
        y = conic.into_dual_cones(y)
        gradient, constant = -(y @ conic.A), -float(y @ conic.b)
        if objective:
            bend = np.zeros(len(x)) if conic.P is None else conic.P @ x
            gradient, constant = gradient + conic.c + bend, constant + conic.constant - float(x @ bend) / 2
        inner = self._inner
        within = Box(box.lower[inner], box.upper[inner])
        regret = regret_in_box(x[inner], gradient[inner], within, self._reach[inner] + np.abs(x[inner]))
        least = constant + float(gradient[inner] @ x[inner]) - regret.total
        return Relaxed(least, gradient[self.ports], regret.unlimited)
