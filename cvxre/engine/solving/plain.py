"""Solving a plain CVXPY problem that is well scaled already, as the dynamic models have them."""

import cvxpy as cp
import numpy as np

from cvxre._atoms import cone_data, small_dense
from cvxre.engine.programs.conic import Cone, Conic
from cvxre.engine.solving import solvers


def solve(problem: cp.Problem) -> str:
    """Give the variables, which must have no attributes, their values, and return the status of `Outcome`."""
    data = cone_data(problem)
    P = None if data.P is None else small_dense(data.P)
    cones, steps = [Cone(*cone) for cone in data.cones], np.zeros(len(data.c))
    conic = Conic(P, data.c, data.constant, small_dense(data.A), data.b, cones, data.lower, data.upper, steps)
    outcome = solvers.run(conic, solvers.choose(None).attempts)
    if outcome.status == "solved" and outcome.x is not None:
        for variable in problem.variables():
            first = data.columns[variable.id]
            variable.project_and_assign(outcome.x[first : first + variable.size].reshape(variable.shape, order="F"))
    return outcome.status
