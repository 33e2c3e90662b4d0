"""Choosing a solver, and the settings to try in turn."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxre import _checks
from cvxre._log import log
from cvxre.engine.programs.conic import Conic
from cvxre.engine.solving import newton, simplex, splitting
from cvxre.engine.solving.outcome import FAILED, Outcome
from cvxre.engine.tolerances import VERIFIED, VERIFIED_ROUGHLY


class Attempt(NamedTuple):
    solver: str
    options: Mapping[str, float | bool]

    def effort(self, conic: Conic, roughly: float) -> int:
        """The cost of this attempt, in entries of the program's matrices.

        An interior-point solve takes some four times as long as a warm simplex. Newton steps on cones take four times
        that.
        """
        entries = int(sum(map(np.count_nonzero, _numbers(conic))))
        return entries * (1 if self.solver == "HIGHS" else 4 if roughly or conic.has_flat_cones else 16)


_CLARABEL = (
    Attempt("CLARABEL", {"static_regularization_constant": 1e-11}),
    Attempt("CLARABEL", {"equilibrate_enable": False}),
    Attempt("CLARABEL", {"max_step_fraction": 0.9}),
)
_SCS = Attempt("SCS", {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 10_000})
_PLAIN_SCS = Attempt(
    "SCS", {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 50_000, "adaptive_scale": False, "scale": 1.0}
)
_HIGHS = Attempt("HIGHS", {})


class Solver(NamedTuple):
    attempts: tuple[Attempt, ...]
    #: The relative error allowed in a constraint, and in the objective, of a verified answer.
    tolerance: float

    def attempts_on(self, conic: Conic, *, working_set: bool = False) -> tuple[Attempt, ...]:
        """The attempts to make on this program, in order.

        Only HiGHS takes integers. HiGHS is also two to three times as fast on the linear programs of working sets.
        """
        if conic.steps.any():
            return (_HIGHS,)
        prefers_simplex = working_set and conic.is_linear and self is _SOLVERS["CLARABEL"]
        return (_HIGHS, *self.attempts) if prefers_simplex else self.attempts


_SOLVERS = {
    "CLARABEL": Solver((*_CLARABEL, _SCS), VERIFIED),
    "SCS": Solver((_SCS, _PLAIN_SCS), VERIFIED_ROUGHLY),
    "HIGHS": Solver((_HIGHS,), VERIFIED),
}


def choose(name: str | None) -> Solver:
    key = "CLARABEL" if name is None else name.upper() if isinstance(name, str) else name
    return _SOLVERS[_checks.choice(key, _SOLVERS, "solver")]


def run(
    conic: Conic,
    attempts: tuple[Attempt, ...],
    seconds: float | None = None,
    roughly: float = 0.0,
    warm: simplex.WarmStart | None = None,
) -> Outcome:
    """The outcome of the first attempt that has one."""
    if np.any(conic.lower > conic.upper):
        return Outcome("infeasible")
    if not all(np.isfinite(part).all() for part in _numbers(conic)):
        return FAILED
    smaller, free = conic.without_fixed()
    smaller, units = smaller.with_small_columns()
    for name, options in attempts:
        if name == "HIGHS":
            outcome = simplex.solve(smaller, seconds, warm or simplex.WarmStart())
        elif name == "SCS":
            outcome = splitting.solve(smaller, options)
        else:
            outcome = newton.solve(smaller, options, roughly)
        if outcome.status != "failed":
            x = np.clip(0.0, conic.lower, conic.upper)
            if outcome.status in ("solved", "stopped") and outcome.x is not None:
                x[free] = units * np.clip(outcome.x, smaller.lower, smaller.upper)
            return outcome._replace(x=x, solver=name)
        log.debug("%s failed with the settings %s", name, dict(options))
    return FAILED


def _numbers(conic: Conic) -> Iterator[np.ndarray]:
    for part in (conic.c, conic.b, conic.A, conic.P):
        if part is not None:
            yield np.asarray(part.data if sparse.issparse(part) else part)
