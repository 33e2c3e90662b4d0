"""One cone program: the frame, the contracts of one space, and each measure formulated at the latest contract."""

from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxre._checks import Array
from cvxre._precision import LAST_DIGITS
from cvxre.engine.posing.point import Point
from cvxre.engine.posing.task import Row
from cvxre.engine.programs.chains import Affine, product
from cvxre.engine.programs.compiled import Relaxed
from cvxre.engine.programs.conic import Assembly, MatrixTerm
from cvxre.engine.programs.degeneracy import Degeneracy, degeneracy
from cvxre.engine.programs.fitting import Reader, Slot
from cvxre.engine.programs.frame import Frame
from cvxre.engine.programs.site import MeasureMemory, Site
from cvxre.engine.tolerances import WHOLE
from cvxre.losses.blocks import Matrix
from cvxre.measures.node import CANCELLED, Measure
from cvxre.measures.pieces import Largest, Quadratic
from cvxre.measures.rule import Formulation
from cvxre.treaties.space import Box


class Corner:
    """Which figures differ between multipliers that are equally good. It is worked out only on request."""

    def __init__(self, program: "Program", x: Array, y: Array) -> None:
        self._program, self._x, self._y = program, x, y
        pieces = ((own.expression, own.final) for own in program.formulations.values())
        # Cutting planes show only those sides of a corner that the search happened to visit.
        self._is_hidden = any(isinstance(piece, Largest) and not final for piece, final in pieces)

    @cached_property
    def _found(self) -> Degeneracy:
        return degeneracy(self._program.conic, self._x, self._y)

    @property
    def anywhere(self) -> bool:
        return self._is_hidden or self._found.anywhere

    def of_row(self, row: Row) -> Array:
        """For each entry of a constraint: whether its multiplier is not unique."""
        return self._found.columns[self._program.ports[self._program.frame.margins[row]]].reshape(row.excess.shape)

    @property
    def of_contract(self) -> Array:
        """For each entry of z: whether the cost's gradient in it is not unique."""
        return self._is_hidden | self._found.columns[self._program.moves]


class Duals(NamedTuple):
    """A solver's multipliers, corrected so that they are valid. A bound is worked out from these alone."""

    frame: Frame
    #: The solver's answer.
    point: Point
    relaxed: Relaxed
    pieces: dict[Measure, tuple[Formulation, Array | None]]
    #: The multipliers of the contract space's own rows, in money.
    row_multipliers: dict[str, Array]
    #: False where logic or a set of allowed values has been relaxed, so that the user's expressions have no value.
    is_meaningful: bool
    corner: Corner

    def multipliers(self) -> dict[str, Array]:
        """The rise in cost per unit of each row's excess, in the user's money."""
        frame, found = self.frame, {}
        for row, ports in frame.margins.items():
            multiplier = -self.relaxed.multipliers[ports].reshape(row.excess.shape)
            found[row.name] = multiplier * frame.cost_unit / frame.row_units[row]
        return found


class Program:
    def __init__(
        self, frame: Frame, columns: Box, point: Point, box: Box, memory: MeasureMemory, *, integers: bool
    ) -> None:
        """`columns` bounds the frame's columns, and `box` bounds z. The program's unknown is the move from `point`."""
        self.frame, self.point, self._box = frame, point, box
        self._assembly = assembly = Assembly()
        self._outer = frame.compiled.place(assembly, columns, integers=integers)
        self.ports = self._outer.columns[frame.compiled.ports]
        space = point.space
        self._centre, self._units = np.where(space.integers, 0.0, point.z), space.units()
        least, most = ((end - self._centre) / self._units for end in box)
        self.moves = assembly.columns(len(point.z), least, most, space.integers)
        self._rows = self._space_rows()
        self.formulations: dict[Measure, Formulation] = {}
        self._readers: dict[Measure, Reader] = {}
        self.overscaled = list(frame.overscaled)
        for measure in frame.task.measures:
            self._fit(measure, Site(measure, point, box, float(frame.units[measure]), memory))
        self.conic = assembly.conic()

    def _space_rows(self) -> dict[str, slice]:
        space, found = self.point.space, {}
        for name, kind, rows in (("at_most", "nonneg", space.at_most), ("exactly", "zero", space.exactly)):
            if rows is not None:
                found[name] = self._assembly.require(
                    kind, [self._on_moves(-rows.matrix)], rows.bound - rows.matrix @ self._centre
                )
        if len(self.frame.shares):
            assert space.shares is not None
            ones, shares = np.ones(len(self.frame.shares)), space.shares[: len(self.frame.shares)]
            terms = [MatrixTerm(-ones, self.ports[self.frame.shares]), MatrixTerm(ones, self.moves[shares])]
            self._assembly.require("zero", terms, self._centre[shares])
        return found

    def _on_moves(self, matrix: Matrix) -> MatrixTerm:
        if sparse.issparse(matrix):
            return MatrixTerm(matrix * self._units, self.moves)
        moves = Affine(sparse.diags_array(self._units, format="csr"), self.moves, np.zeros(len(self.moves)))
        return MatrixTerm(*product(self._assembly, matrix, moves)[:2])

    def _input(self, node: cp.Expression) -> tuple[Array, Array, Array]:
        """For a measure's shift or portfolio weights: their columns, the columns' units, and their constant part."""
        if node.is_constant():
            return np.full(node.size, self.ports[-1]), np.zeros(node.size), self.point.value(node).ravel()
        return self.ports[self.frame.inputs[node]], self.frame.input_units[node], np.zeros(node.size)

    def _fit(self, measure: Measure, site: Site) -> None:
        _, matrix, constant = self.point.space.form(measure.random_part)
        own = (self.moves, self._units, self._centre)
        columns, units, centre = (
            np.concatenate(parts) for parts in zip(own, *map(self._input, measure.weights), strict=True)
        )
        # Fixed coefficients are settled before anything multiplies them: an infinite moment meets an exact 0.
        at_centre = matrix @ centre + constant
        at_centre[np.abs(at_centre) < CANCELLED * np.abs(constant)] = 0.0
        moving = sparse.csr_array(matrix * units) if sparse.issparse(matrix) else matrix * units
        shift_column, shift_unit, shift = self._input(measure.shift)
        port, compiled = self.frame.slots[measure], self.frame.compiled
        slot = Slot(
            self._assembly,
            site,
            int(self.ports[port]),
            1 if measure.is_atom_convex() else -1,
            Affine(moving, columns, at_centre),
            Affine(shift_unit[None], shift_column, shift),
        )
        formulation = self.formulations[measure] = measure.rule.formulate(site)
        piece, multiplier = formulation.expression, compiled.conic.c[compiled.ports[port]]
        if isinstance(piece, Quadratic) and not piece.planes_below and compiled.appears_only_in_the_objective(port):
            self._readers[measure] = slot.charge(piece, multiplier)
        else:
            self._readers[measure] = slot.fit(formulation)
        self.overscaled += slot.overscaled

    @property
    def final(self) -> bool:
        return all(formulation.final for formulation in self.formulations.values())

    @property
    def needs_line_search(self) -> bool:
        return any(formulation.needs_line_search for formulation in self.formulations.values())

    def read(self, x: Array) -> Point:
        """The solver's answer as a contract."""
        space = self.point.space
        z = np.clip(self._centre + self._units * x[self.moves], *self._box)
        for end in self._box:
            z = np.where(np.abs(z - end) < LAST_DIGITS, end, z)
        z = space.clean(np.where(space.integers, np.round(z), z))
        return Point(space, z, {**self.point.values, **self.frame.values(x[self._outer.columns])})

    def integers(self, x: Array) -> dict[object, float]:
        """The values of the frame's integers, which a relaxation leaves fractional."""
        steps = self.frame.compiled.conic.steps
        return {key: x[self._outer.columns[column]] / steps[column] for key, column in self.frame.integers.items()}

    def duals(self, point: Point, x: Array, y: Array, limits: Box, *, objective: bool = True) -> Duals:
        """The solver's multipliers, made valid.

        `limits` has only those bounds on the frame that the problem itself sets.
        """
        columns, rows, _ = self._outer
        relaxed = self.frame.compiled.relax(x[columns], y[rows], limits, self.frame.port_signs, objective=objective)
        pieces = {measure: (self.formulations[measure], read(x, y)) for measure, read in self._readers.items()}
        row_multipliers = {name: y[rows] * self.frame.cost_unit for name, rows in self._rows.items()}
        is_whole = all(abs(value - round(value)) < WHOLE for value in self.integers(x).values())
        is_meaningful = is_whole or not self.frame.task.has_logic
        return Duals(self.frame, point, relaxed, pieces, row_multipliers, is_meaningful, Corner(self, x, y))

    def model_error(self, point: Point) -> float:
        """How far the worst approximation is from its measure, in units of that measure."""
        misfits = (
            formulation.model_error(point.coefficients(measure), point.number(measure.shift))
            for measure, formulation in self.formulations.items()
            if formulation.model_error is not None
        )
        return max(misfits, default=0.0)
