"""A problem written out as one plain CVXPY problem."""

import warnings
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import cvxpy as cp

from cvxre.contract import Contract
from cvxre.engine import quantiles, refine, search
from cvxre.engine.point import Point
from cvxre.engine.program import Program, Setting
from cvxre.engine.session import Session
from cvxre.engine.unknowns import finite_bounds
from cvxre.errors import ModelError

if TYPE_CHECKING:
    from cvxre.problem.problem import Problem


class Export:
    """`problem` is a plain `cvxpy.Problem` in your own variables and the treaty's `shares`.

    Its objective is divided by `scale`, which keeps solvers accurate in real money; `objective` is the
    expression in money, for a larger model. Once either is solved, `contract()` reads the contract.
    Parameters are fixed at their present values.
    """

    def __init__(self, source: "Problem", session: Session) -> None:
        task, basis, point = session.task, session.basis, session.start
        if task.ratio is not None:
            raise ModelError(
                "A ratio is solved as a series of programs, so it has no single plain one. Optimise its numerator "
                "under a limit on its denominator."
            )
        if basis.adaptive:
            point = search.optimise(session).point
            basis = refine.challenging_grid(session, point)
        basis.tighten(basis.upper, most=None)
        point = Point(basis, basis.carry(point.basis, point.z), point.values)
        memory: dict[Any, dict[str, Any]] = defaultdict(
            dict, {m: {"mode": "exact"} for m in quantiles.searched(session)}
        )
        setting = Setting(session.scales.unit, memory, whole=True, exported=True)
        self._program = program = Program(task, task.cost, point, finite_bounds(task, point), setting)
        constraints = program.problem.constraints
        if basis.shares is not None:
            constraints.append(task.treaty._decision == program.lower(task.treaty._decision).expression)
        maximise = isinstance(source.objective, cp.Maximize)
        scaled = -program.objective.expression if maximise else program.objective.expression
        self.scale = float(program.objective.scale)
        self.objective = self.scale * scaled
        self.problem = cp.Problem(type(source.objective)(scaled), constraints)

        for variable in task.variables:
            if self.variable(variable) is not variable:
                warnings.warn(
                    f"{variable.name()} is about {session.scales.unit[variable]:.0e} in size, at which solvers return "
                    "wrong optima, so the plain problem holds a scaled copy. In further constraints use "
                    "export.variable(...), or state it as a fraction times an amount.",
                    stacklevel=3,
                )

    def variable(self, own: Any) -> Any:
        """One of your variables as the plain problem holds it: itself, or a multiple of a scaled copy."""
        lowered = self._program.lower.known.get(own)
        return own if lowered is None else lowered.in_units(1.0)

    def contract(self) -> Contract:
        """The contract at the solver's values, unverified: pass it to `Problem.evaluate` for exact figures.

        Variables that were scaled get their values back too.
        """
        if self._program.unknowns.vector.value is None:
            raise ModelError("The plain problem has no solution yet. Solve it, or the model that it is part of.")
        point = self._program.read(self._program.point)
        for variable in self._program.task.variables:
            variable.project_and_assign(point.values[variable])
        return point.basis.contract(point.z)
