"""How the discretised optimum approaches the closed form."""

import time
from collections.abc import Iterable

import pandas as pd

from cvxre.errors import InfeasibleError, ModelError
from cvxre.problem.problem import Problem
from cvxre.treaties.free_form import FreeForm


def convergence(problem: Problem, knots: Iterable[int] = (4, 8, 16, 32, 64, 128)) -> pd.DataFrame:
    """Solve with each number of fixed knots; give the errors against the closed form, a row for each."""
    treaty = problem.treaty
    if not isinstance(treaty, FreeForm):
        raise ModelError("Only a FreeForm treaty has knots. Use solution.analytic for this one.")
    rows = {}
    for count in knots:
        started = time.perf_counter()
        try:
            solution = problem._on(treaty._with_knots(count))._solve()
        except InfeasibleError:
            rows[count] = {"status": "infeasible", "seconds": time.perf_counter() - started}
            continue
        seconds, reference = time.perf_counter() - started, solution.analytic
        if reference is None:
            raise ModelError("No closed form covers this problem, so there are no errors to study.")
        rows[count] = {
            "status": solution.status,
            "objective": solution.objective,
            "objective_error": reference.objective_error,
            "contract_error": reference.contract_error,
            "seconds": seconds,
        }
    columns = ["status", "objective", "objective_error", "contract_error", "seconds"]
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="knots"), columns=columns)
