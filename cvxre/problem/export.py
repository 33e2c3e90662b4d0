"""A problem written out as one plain CVXPY problem."""

import warnings

import cvxpy as cp
import numpy as np

from cvxre._precision import LAST_DIGITS
from cvxre.contract import Contract
from cvxre.engine import optimum
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.programs.plain_problem import PlainProblem
from cvxre.errors import ModelError
from cvxre.problem.statement import Statement
from cvxre.treaties.trials import ContractVector


class Export:
    """`problem` is a plain `cvxpy.Problem` in your own variables and the treaty's `shares`.

    Its objective is divided by `scale`, which keeps solvers accurate in real money; `objective` is the
    expression in money, for a larger model. Once either is solved, `contract()` reads the contract.
    Parameters are fixed at their present values.
    """

    def __init__(self, statement: Statement, optimiser: Optimiser) -> None:
        task, point = optimiser.task, optimiser.start
        if task.ratio is not None or task.level is not None:
            raise ModelError(
                "A ratio, or an adjustment coefficient, is solved as a series of programs, so it has no single plain "
                "one. Optimise a numerator under a limit on its denominator, or put a limit on the coefficient."
            )

        def solved() -> ContractVector:
            nonlocal point
            point = optimum.find(optimiser).point
            return ContractVector(point.space, point.z)

        space = optimiser.search.exported(solved)
        self._written = written = PlainProblem(task, optimiser.scales, point.carried(space))
        self.scale = written.cost.largest
        scaled = statement.sense * (written.cost.expression + task.constant / self.scale)
        self.objective = self.scale * scaled
        self.problem = cp.Problem(type(statement.objective)(scaled), written.constraints)
        for variable in task.variables:
            if self.variable(variable) is not variable:
                warnings.warn(
                    f"{variable.name()} is about {optimiser.scales.unit[variable].max():.0e} in size, at which solvers "
                    "return wrong optima, so the plain problem holds a scaled copy. In further constraints use "
                    "export.variable(...), or state it as a fraction times an amount.",
                    stacklevel=3,
                )

    def variable(self, own: cp.Variable) -> cp.Expression:
        """One of your variables as the plain problem holds it: itself, or a multiple of a scaled copy."""
        return self._written.variables.get(own, own)

    def contract(self) -> Contract:
        """The contract at the solver's values, unverified: pass it to `Problem.evaluate` for exact figures.

        Variables that were scaled get their values back too.
        """
        written = self._written
        if written.z.value is None:
            raise ModelError("The plain problem has no solution yet. Solve it, or the model that it is part of.")
        for variable, held in written.variables.items():
            variable.project_and_assign(np.zeros(variable.shape) if held.value is None else held.value)
        z = np.clip(written.z.value, *written.box)
        return written.space.contract(
            written.space.clean(np.where(np.abs(z - np.round(z)) < LAST_DIGITS, np.round(z), z))
        )
