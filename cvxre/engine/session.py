"""Solving a task in one basis: formulate at the latest contract, solve, check, and go round again."""

import copy
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxre._checks import Array
from cvxre.engine import solvers
from cvxre.engine.point import Point
from cvxre.engine.program import Program, Setting
from cvxre.engine.ratios import Dinkelbach
from cvxre.engine.scales import Scales
from cvxre.engine.task import Row, Task
from cvxre.engine.unknowns import finite_bounds
from cvxre.errors import InfiniteMomentError, SolverError, UnboundedError
from cvxre.losses.base import Line
from cvxre.losses.layers import Layers
from cvxre.losses.tabular import Tabular
from cvxre.treaties.base import Basis

_MOST_ROUNDS = 400
TIMED_OUT = "The integer search reached its time limit."


class NoAnswer(Exception):
    """The solver found the program infeasible, or gave up. Only a search for feasibility tells which."""


@dataclass(frozen=True)
class Options:
    solver: solvers.Solver
    #: Seconds for each integer search.
    time_limit: float
    progress: Callable[[str], None] = field(default=lambda text: None)


@dataclass(frozen=True)
class Answer:
    point: Point
    cost: float
    #: The size that errors in the cost are relative to.
    size: float
    multipliers: dict[str, Array]
    solver: str
    #: How far the cost may be above the optimum; NaN if nothing bounds it.
    gap: float = 0.0
    #: How much of the cost could be owed to constraints holding only within the solver's accuracy.
    leeway: float = 0.0
    duals: tuple[Array | None, Array | None] = (None, None)
    #: Why the answer is not proven best, if it is not.
    doubt: str | None = None
    #: The basis that the multipliers come from.
    basis: Basis | None = None


class Session:
    """A task with what one solve learns for the next: scales, working sets and compiled programs."""

    def __init__(self, task: Task, options: Options, reference: Point) -> None:
        self.task, self.options = task, options
        self.tolerance = options.solver.tolerance
        self.memory: dict[Any, dict[str, Any]] = defaultdict(dict)
        self.margin = 0.0
        #: Set when the same program will be solved again with other parameter values.
        self.reusable = False
        self._kept: Program | None = None
        self._dinkelbach = Dinkelbach()
        self.anchors = self.find_anchors(reference)
        self.basis = task.treaty._basis(self.anchors)
        zeros = {variable: np.zeros(variable.shape) for variable in task.variables}
        origin = Point(self.basis, np.zeros(len(self.basis.lower)), {**task.parameters, **zeros})
        bounds = finite_bounds(task, origin)
        vectors = [self.basis.uniform(fraction, *bounds) for fraction in (0.5, 0.0, 1.0)]
        samples = [Point(self.basis, np.clip(z, *bounds), origin.values) for z in vectors + self.basis.landmarks()]
        samples = self._gentlest_first(samples, bounds)
        self.start = samples[0]
        self.scales = Scales(task, samples)

    def find_anchors(self, reference: Point) -> dict[Line, list[float]]:
        anchors: dict[Line, list[float]] = defaultdict(list)
        for measure in self.task.measures:
            rule = reference.rule(measure)
            components = reference.basis.form(measure.terms).components
            if isinstance(components, Layers):
                for line in measure.terms.by_line(self.task.treaty.loss.lines):
                    anchors[line] += rule.anchors(components, measure.ordering)
        return dict(anchors)

    def _gentlest_first(self, samples: list[Point], bounds: tuple[Array, Array]) -> list[Point]:
        """An exponential moment may be astronomical, or infinite, under all but a few contracts."""
        steep = [measure for measure in self.task.measures if measure.prototype.order == np.inf]
        for fractions in ((0.01, 0.1, 0.3, 0.7, 0.9, 0.99), np.linspace(0, 1, 201)):
            if not steep:
                return samples
            more = [np.clip(self.basis.uniform(fraction, *bounds), *bounds) for fraction in fractions]
            points = samples[:3] + [Point(self.basis, z, samples[0].values) for z in more]
            size, best = min((sum(abs(p.number(m)) for m in steep), at) for at, p in enumerate(points))
            if size < 1e200:
                return [points[best], *points, *samples[3:]]
        raise InfiniteMomentError(
            f"{' or '.join(measure.name() for measure in steep)} is infinite, or beyond 1e200, however the loss is "
            "shared in proportion. Lower the risk aversion: it is per unit of money."
        )

    def retarget(self, task: Task) -> bool:
        """Go on with the same expressions at other parameter values, unless those change the measures."""
        same = list(map(id, task.measures)) == list(map(id, self.task.measures))
        if not same or any(setting.parameters() for measure in task.measures for setting in measure.settings):
            return False
        if _outline(task) != _outline(self.task):
            self._kept = None
        self.task, self.margin, self.start = task, 0.0, self.start.given(task.parameters)
        return True

    @property
    def was_linear(self) -> bool:
        return bool(self._last.problem.is_lp())

    def variant(self, rows: tuple[Row, ...]) -> "Session":
        """With other rows in the same measures."""
        other = copy.copy(self)
        other.task, other._kept, other.reusable = replace(self.task, rows=rows), None, False
        return other

    def excess(self, row: Row, point: Point) -> float:
        """How far a row is from holding, relative to its largest term."""
        value = point.value(row.excess)
        size = self.scales.magnitude(row.excess, point)
        relative = (np.abs(value) if row.equality else value) / np.where(size > 0, size, 1.0)
        return float(np.nan_to_num(relative, nan=np.inf, posinf=np.inf).max())

    def violation(self, point: Point) -> float:
        excesses = [self.excess(row, point) - self.margin for row in self.task.rows]
        for cone in self.task.cones.values():
            size = max(float(np.max(self.scales.magnitude(arg, point))) for arg in cone.args) or 1.0
            excesses.append(float(np.max(cone.copy([cp.Constant(point.value(a) / size) for a in cone.args]).residual)))
        return max(0.0, point.basis.violation(point.z), *excesses)

    def cost_size(self, point: Point) -> float:
        return float(np.max(self.scales.magnitude(self.task.cost, point))) or 1.0

    def solve(self, basis: Basis, start: Point, *, deadline: float | None = None) -> Answer:
        """The best contract in this basis, verified against the exact measures."""
        task = self.task
        start = start.given(task.parameters)
        point = Point(basis, basis.carry(start.basis, start.z), start.values)
        bounds = finite_bounds(task, point)
        point = self._finite(Point(basis, np.clip(point.z, *bounds), point.values), bounds)
        self._dinkelbach.begin(task, start)
        setting = Setting(self.scales.unit, self.memory, margin=self.margin, reusable=self.reusable)
        rescaled, skip, best = 0, 0, None
        for turn in range(_MOST_ROUNDS):
            cost = self._dinkelbach.cost(point)
            program = self._program(cost, point, bounds, setting)
            seconds = None if deadline is None else deadline - time.monotonic()
            self._last = program
            outcome = solvers.run(program.problem, self._solver(program), skip=skip, seconds=seconds)
            if outcome.status == "unbounded" and not (program.final or setting.whole):
                setting.whole = True
                continue
            if outcome.status == "unbounded":
                raise UnboundedError(
                    "The objective improves without limit. Bound your own variables, or add a constraint."
                )
            if outcome.status in ("infeasible", "failed"):
                raise NoAnswer(outcome.status)
            trial = program.read(point)
            if basis.tighten(trial.z):
                self._kept, point = None, trial
                continue
            size = float(np.max(self.scales.magnitude(cost, trial))) or 1.0
            shortfall = trial.number(cost) - program.modelled_cost()
            if outcome.status == "stopped":
                return self._answer(program, outcome, trial, shortfall)
            violation, misfit = self.violation(trial), program.misfit(trial)
            error = max(violation, shortfall / size) if np.isfinite(shortfall) else np.inf
            # Working sets go on until they are exact, but cuts only ever come close.
            aim = self.tolerance * (1.0 if program.final or turn > 30 else 0.02)
            settled = error <= aim and misfit <= 0.002 * self.tolerance * (1 if turn < 30 else 100)
            following = self._line_search(program, cost, point, trial, setting) if misfit > 1e-6 else trial
            drifted = self.scales.follow(following, program.is_misscaled(partial(self.scales.magnitude, point=trial)))
            setting.units, point = self.scales.unit, following
            rescaled += drifted and (settled or program.final)
            if drifted and rescaled <= 3:
                self._kept = None
            elif program.final and not settled:
                skip += 1
            elif settled and self._dinkelbach.converged(trial, size, self.scales, self.tolerance):
                return self._answer(program, outcome, self._dinkelbach.best or trial, shortfall)
            if program.final and turn > 40:
                raise NoAnswer("failed")
            if turn and not program.final:
                self.options.progress(f"round {turn + 1}: within {max(error, misfit):.1e}")
            if violation <= self.tolerance and not program.local and task.ratio is None:
                answer = self._answer(program, outcome, trial, shortfall)
                best = answer if best is None or answer.cost < best.cost else best
        if best is None:
            raise SolverError(
                f"No verified answer after {_MOST_ROUNDS} rounds. Try fewer measures at once, or a smaller "
                "risk aversion."
            )
        return replace(best, doubt=f"The search stopped after {_MOST_ROUNDS} rounds.")

    def _solver(self, program: Program) -> solvers.Solver:
        is_working_set = isinstance(self.task.treaty.loss, Tabular) and not program.final and program.problem.is_lp()
        return self.options.solver.for_working_sets() if is_working_set else self.options.solver

    def _finite(self, point: Point, bounds: tuple[Array, Array]) -> Point:
        """Move towards the first contract until every exponential moment is finite."""
        steep = [m for m in self.task.measures if m.prototype.order == np.inf]
        if all(np.isfinite(point.number(measure)) for measure in steep):
            return point
        z = np.clip(point.basis.carry(self.start.basis, self.start.z), *bounds)
        return Point(point.basis, z, point.values)

    def _program(self, cost: Any, point: Point, bounds: tuple[Array, Array], setting: Setting) -> Program:
        kept, task = self._kept, self.task
        if kept is not None and kept.point.basis is point.basis and not self.margin and kept.lower.refresh(point):
            return kept
        program = Program(task, cost, point, bounds, replace(setting))
        # A ratio is rewritten with the parameters' values built in.
        has_ratio = task.ratio is not None or any(row.denominator is not None for row in task.rows)
        if self.reusable and program.final and not has_ratio and not self.margin:
            self._kept = program
        return program

    def _line_search(self, program: Program, cost: Any, point: Point, trial: Point, setting: Setting) -> Point:
        """Shorten a step that a local model oversold, judged by the cost plus a price on violations."""
        if not program.local:
            return trial
        prices = program.multipliers()

        def merit(at: Point) -> float:
            total = at.number(cost)
            for row in self.task.rows:
                excess = at.value(row.excess)
                penalty = np.abs(excess) if row.equality else np.maximum(excess, 0)
                floor = 1e-3 * program.objective.scale / np.maximum(program.lower(row.excess).scale, 1e-300)
                total += float(np.sum((2 * np.abs(np.nan_to_num(prices[row.name])) + floor) * penalty))
            return total if np.isfinite(total) else np.inf

        current = merit(point) if point.basis.violation(point.z) < 1e-9 else np.inf
        longest = None
        for halvings in range(40):
            candidate = point.toward(trial, 0.5**halvings) if halvings else trial
            value = merit(candidate)
            if value < current:
                return candidate
            if np.isfinite(value):
                longest = longest or candidate
                setting.rejected = [*setting.rejected[-40:], candidate]
        return longest or point

    def _answer(self, program: Program, outcome: solvers.Outcome, point: Point, shortfall: float) -> Answer:
        divisor = self._dinkelbach.divisor(point)
        multipliers = {name: value / divisor for name, value in program.multipliers().items()}
        leeway = sum(
            float(np.nansum(np.abs(multipliers[row.name]) * self.scales.magnitude(row.excess, point)))
            for row in self.task.rows
        )
        gap = max(shortfall + outcome.gap * float(np.max(program.objective.scale)), 0.0) / divisor
        doubt = TIMED_OUT if outcome.status == "stopped" else self._dinkelbach.doubt(point, self.start)
        cost, size = point.number(self.task.cost), self.cost_size(point)
        return Answer(
            point,
            cost,
            size,
            multipliers,
            outcome.solver,
            gap,
            leeway,
            program.unknowns.duals(),
            doubt,
            point.basis,
        )


def _outline(task: Task) -> list[Any]:
    return [task.ratio is None, *((row.direction, row.equality, row.denominator is None) for row in task.rows)]
