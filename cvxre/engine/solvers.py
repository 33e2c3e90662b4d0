"""Running a plain CVXPY problem on a named solver, with fallbacks."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp

from cvxre import _checks
from cvxre.engine import sharpen
from cvxre.errors import ModelError


def _clarabel(fallback: float, **more: Any) -> tuple[str, dict[str, Any]]:
    """Settings that aim high, and accept `fallback` if the solver stalls."""
    names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    options = dict.fromkeys(names, fallback / 100) | {f"reduced_{name}": fallback for name in names}
    return "CLARABEL", options | more


_CLARABEL = (
    _clarabel(1e-8, static_regularization_constant=1e-11),
    _clarabel(1e-8, equilibrate_enable=False),
    _clarabel(5e-8, max_step_fraction=0.9),
)
_SCS = ("SCS", {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 10_000})
_PLAIN_SCS = ("SCS", {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 50_000, "adaptive_scale": False, "scale": 1.0})
_HIGHS = ("HIGHS", {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9})


@dataclass(frozen=True)
class Solver:
    attempts: tuple[tuple[str, dict[str, Any]], ...]
    #: The relative error allowed in a constraint, and in the objective, of a verified answer.
    tolerance: float

    def for_working_sets(self) -> "Solver":
        """The simplex method is two to three times as fast on their small, dense linear programs."""
        return replace(self, attempts=(_HIGHS, *self.attempts)) if self is _SOLVERS["CLARABEL"] else self


_SOLVERS = {
    "CLARABEL": Solver((*_CLARABEL, _SCS), 1e-7),
    "SCS": Solver((_SCS, _PLAIN_SCS), 1e-4),
    "HIGHS": Solver((_HIGHS,), 1e-7),
}


def choose(name: str | None) -> Solver:
    key = "CLARABEL" if name is None else name.upper() if isinstance(name, str) else name
    return _SOLVERS[_checks.choice(key, _SOLVERS, "solver")]


@dataclass(frozen=True)
class Outcome:
    #: optimal, stopped (a time limit, with an answer), infeasible, unbounded or failed.
    status: str
    solver: str
    #: For integer programs: how far the answer may be above the optimum.
    gap: float = 0.0


def run(problem: Any, solver: Solver, *, skip: int = 0, seconds: float | None = None) -> Outcome:
    """Try the solver's settings in turn, leaving out the first `skip`."""
    attempts = solver.attempts[skip:]
    if problem.is_mixed_integer():
        limit = {} if seconds is None else {"time_limit": max(seconds, 0.01)}
        exact = {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-9}
        attempts = (("HIGHS", _HIGHS[1] | exact | limit),)
    outcome = Outcome("failed", "")
    for name, options in attempts:
        if name == "HIGHS" and not problem.is_lp() and (problem.is_mixed_integer() or not problem.is_qp()):
            raise ModelError(
                "HiGHS, which also solves for integer variables, takes only linear measures such as mean and "
                "tvar. Use those, or leave the choice of solver to cvxre and the integers out."
            )
        outcome = _attempt(problem, name, options, lenient=solver.tolerance > 1e-6)
        if outcome.status != "failed":
            break
    return outcome


def _attempt(problem: Any, name: str, options: dict[str, Any], *, lenient: bool) -> Outcome:
    # CVXPY warns of inaccuracy; here every answer is verified instead.
    with warnings.catch_warnings(action="ignore"):
        try:
            data, chain, inverse = problem.get_problem_data(name, solver_opts=dict(options))
            if name == "CLARABEL" and sharpen.suits(data):
                result = sharpen.solve(data, options)
            else:
                result = chain.solve_via_data(problem, data, solver_opts=dict(options))
            problem.unpack_results(result, chain, inverse)
        except (cp.SolverError, ValueError):  # the second for NaN data, or a status that CVXPY does not know
            return Outcome("failed", name)
    status = problem.status
    if problem.is_mixed_integer() and status in (cp.OPTIMAL, cp.USER_LIMIT):
        info = problem.solver_stats.extra_stats
        if info.primal_solution_status != 2:
            return Outcome("failed", name)
        gap = max(info.objective_function_value - info.mip_dual_bound, 0.0)
        return Outcome("optimal" if status == cp.OPTIMAL else "stopped", name, gap)
    # Clarabel's "inaccurate" still meets the fallback tolerance set above; SCS's promises nothing.
    if status == cp.OPTIMAL or (status == cp.OPTIMAL_INACCURATE and name == "CLARABEL"):
        return Outcome("optimal", name)
    if status == cp.OPTIMAL_INACCURATE and lenient and _scs_is_close(problem):
        return Outcome("optimal", name)
    if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, "infeasible_or_unbounded"):
        return Outcome("infeasible", name)
    return Outcome("unbounded" if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE) else "failed", name)


def _scs_is_close(problem: Any) -> bool:
    info = problem.solver_stats.extra_stats["info"]
    return bool(max(info["res_pri"], info["res_dual"], info["gap"]) < 2e-5)
