"""Writing a measure's piece into a cone program. Each fitting returns a function that reads the piece's multipliers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxre._atoms import small_dense
from cvxre._checks import Array
from cvxre._precision import LAST_DIGITS, ROUNDING, TINY
from cvxre.engine.programs.chains import Affine, product
from cvxre.engine.programs.compiled import Compiled
from cvxre.engine.programs.conic import Assembly, MatrixTerm, beside
from cvxre.engine.programs.site import Site
from cvxre.engine.scaling.atom_rules import Scaled
from cvxre.engine.tolerances import DRIFT
from cvxre.measures.pieces import FEW_COLUMNS, Cap, Composed, Largest, Linear, Norm, Quadratic, TailMean
from cvxre.measures.rule import Formulation, Plane

#: Turns the solver's x and y into valid multipliers of one piece, or into None if they say nothing.
Reader: TypeAlias = Callable[[Array, Array], Array | None]


class _CompiledFunction(NamedTuple):
    """A user's function of outcomes, compiled for one unit, one set of probabilities, and these sizes of outcomes."""

    key: tuple[float, bytes]
    sizes: Array
    compiled: Compiled
    overscaled: tuple[str, ...]

    def serves(self, key: tuple[float, bytes], sizes: Array) -> bool:
        return key == self.key and not np.abs(np.log(sizes / self.sizes)).max() > np.log(DRIFT) / 2


class _FunctionCache:
    function: _CompiledFunction | None = None


@dataclass
class Slot:
    """One measure's place in a cone program: the column for its value, and its arguments u and shift.

    The column must be at least the measure's piece, or at most the piece if `sign` is -1.
    """

    assembly: Assembly
    site: Site
    column: int
    sign: int
    u: Affine
    shift: Affine
    overscaled: tuple[str, ...] = ()

    def _term(self, weights: Array) -> MatrixTerm:
        return MatrixTerm(weights[:, None], np.array([self.column]))

    def fit(self, formulation: Formulation) -> Reader:
        piece = formulation.expression
        if formulation.correction is not None:
            self._correct(formulation.correction)
        if isinstance(piece, cp.Expression):
            return self._written(piece, formulation.constraints)
        fittings: dict[type, Callable[..., Reader]] = {
            Linear: self._linear,
            Largest: self._largest,
            TailMean: self._tail_mean,
            Norm: self._norm,
            Quadratic: self._quadratic,
            Cap: self._cap,
            Composed: self._composed,
        }
        return fittings[type(piece)](piece)

    def _correct(self, correction: Plane) -> None:
        """Give the piece a column of its own, which differs from the slot's column by the correction."""
        own = self.assembly.columns(1)
        (on_u, at_u), (on_shift, at_shift) = (
            self.u.times(correction.gradient[None]),
            self.shift.times(np.full((1, 1), correction.on_shift)),
        )
        terms = [self._term(-np.ones(1)), MatrixTerm(np.ones(1), own), on_u, on_shift]
        self.assembly.require("zero", terms, at_u + at_shift + correction.constant)
        self.column = int(own[0])

    def _cone(self, heads: list[MatrixTerm], head_offsets: Array, tail: Affine) -> slice:
        """Require a second-order cone whose first rows are the `heads`, and whose other rows are the `tail`."""
        first = len(head_offsets)
        terms = [*heads, MatrixTerm(tail.matrix, tail.columns, first)]
        return self.assembly.require("soc", terms, np.append(head_offsets, tail.centre))

    def _at_least(self, weights: Array, own: Array, on_own: Array, kind: str = "nonneg") -> None:
        """Require the slot to be at least `weights @ u + on_own @ x[own]`, or to equal that if `kind` is "zero"."""
        term, offset = self.u.times(-weights[None])
        terms = [self._term(np.ones(1)), term, MatrixTerm(-on_own[None], own)]
        self.assembly.require(kind, terms, offset)

    def _linear(self, piece: Linear) -> Reader:
        self._at_least(piece.weights, np.empty(0, dtype=int), np.empty(0), "zero")
        return lambda x, y: np.empty(0)

    def _largest(self, piece: Largest) -> Reader:
        top = self.assembly.columns(1)
        term, offset = self.u.times(-piece.rows)
        terms = [term, MatrixTerm(np.ones((len(piece.rows), 1)), top)]
        rows = self.assembly.require("nonneg", terms, offset - piece.constants, piece.labels)
        self._at_least(np.zeros(piece.rows.shape[1]), top, np.ones(1))

        def read(x: Array, y: Array) -> Array:
            weights = np.maximum(y[rows], 0)
            return np.asarray(weights / weights.sum()) if weights.any() else np.full(len(weights), 1 / len(weights))

        return read

    def _tail_mean(self, piece: TailMean) -> Reader:
        # What is the same in every outcome, such as a premium, would only make the rows dense.
        common = np.where(np.ptp(piece.rows, axis=0) <= LAST_DIGITS * np.abs(piece.rows[0]), piece.rows[0], 0.0)
        count = len(piece.weights)
        threshold, excess = self.assembly.columns(1), self.assembly.columns(count, 0.0, labels=piece.labels)
        outcomes = product(self.assembly, -piece.rows * (common == 0), self.u, in_order=piece.labels is None)
        terms = [
            MatrixTerm(outcomes.matrix, outcomes.columns),
            MatrixTerm(np.ones((count, 1)), threshold),
            MatrixTerm(np.ones(count), excess),
        ]
        rows = self.assembly.require("nonneg", terms, outcomes.centre, piece.labels)
        if piece.mean is not None:
            self._at_least(common, threshold, np.ones(1))
            term, offset = self.u.times((common - piece.mean)[None])
            own = [MatrixTerm(np.ones(1), threshold), MatrixTerm(-piece.weights[None], excess), term]
            balance = self.assembly.require("nonneg", own, offset)
            return lambda x, y: np.clip(y[rows] / max(y[balance][0], TINY), 0, piece.weights)
        self._at_least(common, np.append(threshold, excess), np.append(1.0, piece.weights))

        def read(x: Array, y: Array) -> Array:
            chances = np.maximum(y[rows], 0)
            chances = np.minimum(chances / (chances.sum() or 1.0), piece.weights)
            room = piece.weights - chances
            return np.asarray(chances + room * min((1 - chances.sum()) / (room.sum() or 1.0), 1.0))

        return read

    def _norm(self, piece: Norm) -> Reader:
        rows = self._cone([self._term(np.ones(1))], np.zeros(1), product(self.assembly, piece.factor, self.u))
        return lambda x, y: -y[rows][1:] / (max(y[rows][0], np.linalg.norm(y[rows][1:])) or 1.0)

    def _squared(self, piece: Quadratic) -> Affine:
        matrix, columns, offset = product(self.assembly, piece.factor, self.u)
        if piece.free is not None:
            matrix, columns = beside([matrix, piece.free[:, None]]), np.append(columns, self.assembly.columns(1))
        return Affine(matrix, columns, offset - piece.factor @ piece.centre)

    def _below_product(self, piece: Quadratic, bend: float) -> Reader:
        """Require |v|^2 <= s d, where v is the piece's squared vector, s = slot - tangent and d = 1 - bend * slot.

        Since s d = ((s + d) / 2)^2 - ((s - d) / 2)^2, that is the second-order cone |((s - d) / 2, v)| <= (s + d) / 2.
        """
        # A long row in a cone would make the curvature of its Newton steps dense.
        own = self.assembly.columns(1) if np.count_nonzero(piece.gradient) > FEW_COLUMNS else None
        tangent, level = product(self.assembly, piece.gradient[None], self.u, own, in_order=False).times(
            np.full((2, 1), -0.5)
        )
        level += (piece.gradient @ piece.centre - piece.height + np.array([1, -1])) / 2
        on_slot = self._term(np.array([1 - bend, 1 + bend]) / 2)
        rows = self._cone([on_slot, tangent], level, self._squared(piece))

        def read(x: Array, y: Array) -> Array:
            multiplier = y[rows][0] + y[rows][1]
            if multiplier < ROUNDING:
                return piece.squared(self.u.at(x))
            return -y[rows][2:] * (1 - bend * x[self.column]) / multiplier

        return read

    def _cap(self, piece: Cap) -> Reader:
        origin = np.zeros(piece.factor.shape[1])
        return self._below_product(Quadratic(piece.factor, origin, origin), piece.bend)

    def _take_in_the_shift(self, piece: Quadratic) -> None:
        if len(piece.centre) > len(self.u.centre):
            matrix = sparse.block_diag([sparse.coo_array(own.matrix) for own in (self.u, self.shift)], format="csr")
            columns, centre = (np.append(own, more) for own, more in zip(self.u[1:], self.shift[1:], strict=True))
            self.u = Affine(small_dense(sparse.csr_array(matrix)), columns, centre)

    def _quadratic(self, piece: Quadratic) -> Reader:
        self._take_in_the_shift(piece)
        if piece.planes_below is not None:
            self._largest(piece.planes_below)
        return self._below_product(piece, 0.0)

    def charge(self, piece: Quadratic, multiplier: float) -> Reader:
        """Put a quadratic into the objective instead of its slot, which solvers take faster and more exactly."""
        self._take_in_the_shift(piece)
        matrix, columns, offset = self._squared(piece)
        self.assembly.charge(
            columns,
            2 * multiplier * offset @ matrix,
            multiplier * float(offset @ offset),
            2 * multiplier * matrix.T @ matrix,
        )
        tangent, level = self.u.times(piece.gradient[None])
        constant = level[0] - piece.gradient @ piece.centre + piece.height
        self.assembly.charge(tangent.columns, multiplier * tangent.matrix[0], multiplier * constant)
        self.assembly.require("zero", [self._term(np.ones(1))], np.zeros(1))
        return lambda x, y: piece.squared(self.u.at(x))

    def _compile(self, ports: cp.Variable, value: cp.Expression, constraints: list[cp.Constraint]) -> Compiled:
        held = self.sign * (ports[-1] - value) >= 0
        return Compiled.of(cp.Problem(cp.Minimize(0), [held, *constraints]), ports, {})

    def _attach(self, compiled: Compiled, amounts: Array, on_shift: Array, units: Array) -> Reader:
        """Place a compiled function in the program. Its last port is the slot, and its other ports are its arguments.

        The arguments are `amounts @ u + on_shift * shift`. The multipliers are read as a plane in the arguments, in
        money.
        """
        columns, rows, box = compiled.place(self.assembly)
        ports, (shift, level) = columns[compiled.ports], self.shift.times((on_shift / units)[:, None])
        product(self.assembly, amounts / units[:, None], self.u, ports[:-1], Affine(shift.matrix, shift.columns, level))
        self.assembly.require("zero", [self._term(np.ones(1)), MatrixTerm(-np.ones(1), ports[-1:])], np.zeros(1))

        def read(x: Array, y: Array) -> Array | None:
            constant, multipliers, is_valid = compiled.relax(x[columns], y[rows], box, np.zeros(len(ports)))
            if not is_valid or self.sign * multipliers[-1] >= 0:
                return None
            return np.asarray(np.append(multipliers[:-1] / units, constant) * self.site.scale / -multipliers[-1])

        return read

    def _written(self, expression: cp.Expression, constraints: list[cp.Constraint]) -> Reader:
        size = len(self.u.centre)
        ports = cp.Variable(size + 1)
        compiled = self._compile(ports, expression, [*constraints, self.site.coefficients == ports[:-1]])
        return self._attach(compiled, np.eye(size), np.zeros(size), np.ones(size))

    def _composed(self, piece: Composed) -> Reader:
        """Fit a user's function of outcomes. It is compiled again only when their probabilities or sizes change."""
        site, sizes = self.site, self.site.outcome_sizes(piece)
        key = (site.scale, piece.probabilities.tobytes())
        cache = site.state(_FunctionCache)
        if cache.function is None or not cache.function.serves(key, sizes):
            ports = cp.Variable(len(sizes) + 1)
            value, ties, overscaled = site.composed(piece, Scaled(ports[:-1], sizes))
            cache.function = _CompiledFunction(key, sizes, self._compile(ports, value, ties), tuple(overscaled))
        self.overscaled = cache.function.overscaled
        return self._attach(cache.function.compiled, piece.rows, np.ones(len(sizes)), cache.function.sizes)
