"""Calling Clarabel, an interior-point solver for cone programs."""

from collections.abc import Mapping

import clarabel
import numpy as np
from scipy import sparse

from cvxre.engine.programs.conic import Cone, Conic
from cvxre.engine.solving import interrupts
from cvxre.engine.solving.outcome import Outcome
from cvxre.losses.blocks import Matrix

Settings = Mapping[str, float | bool]

_CONES = {
    "zero": lambda cone: clarabel.ZeroConeT(cone.rows),
    "nonneg": lambda cone: clarabel.NonnegativeConeT(cone.rows),
    "soc": lambda cone: clarabel.SecondOrderConeT(cone.rows),
    "psd": lambda cone: clarabel.PSDTriangleConeT(int(cone.parameter)),
    "exp": lambda cone: clarabel.ExponentialConeT(),
    "pow": lambda cone: clarabel.PowerConeT(cone.parameter),
}
_ACCURACIES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
#: An answer whose residuals are below this is worth checking, whatever the solver makes of it.
_WORTH_CHECKING = 1e-6
#: A ray is believed if its residuals are below this part of what it gains.
_RAY = 1e-3
#: A program with fewer entries than this ends in a moment, so it is not watched for Ctrl-C.
_WATCHED = 5_000


def _by_columns(matrix: Matrix) -> sparse.csc_array:
    if sparse.issparse(matrix):
        return sparse.csc_array(matrix)
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    return sparse.csc_array((matrix[rows, columns], rows, starts), shape=matrix.shape)


def _cone(cone: Cone) -> object:
    return _CONES[cone.kind](cone)


def solve(conic: Conic, options: Settings, accuracy: float) -> Outcome:
    """Solve a program whose bounds on x have already been written as rows."""
    size = len(conic.c)
    if conic.P is None:
        P = sparse.csc_array((size, size))
    else:
        P = _by_columns(sparse.triu(conic.P) if sparse.issparse(conic.P) else np.triu(conic.P))
    A, cones = _by_columns(-conic.A), [_cone(cone) for cone in conic.cones if cone.rows]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    # The supernodal factorisation pays off only on large dense blocks. One thread keeps results repeatable.
    is_dense = A.nnz + 2 * P.nnz > max(30_000, 50 * size)
    settings.direct_solve_method, settings.max_threads = "faer" if is_dense else "qdldl", 1
    for name, value in (dict.fromkeys(_ACCURACIES, accuracy) | dict(options)).items():
        setattr(settings, name, value)
    found = None
    if not is_dense and all(cone.kind in ("zero", "nonneg", "soc") for cone in conic.cones):
        # Iterative refinement takes a third of the time, and most programs meet the tolerance without it.
        usual, settings.max_iter, settings.iterative_refinement_enable = settings.max_iter, 30, False
        found = _run(clarabel.DefaultSolver(P, conic.c, A, conic.b, cones, settings), A.nnz)
        settings.max_iter, settings.iterative_refinement_enable = usual, True
    if found is None or not (_error(found) < 30 * accuracy or _has_ray(found, conic)):
        found = _run(clarabel.DefaultSolver(P, conic.c, A, conic.b, cones, settings), A.nnz)
    said, x, y = str(found.status), np.array(found.x), np.array(found.z)
    if _has_ray(found, conic):
        return Outcome("infeasible" if "Primal" in said else "unbounded", x, y)
    return Outcome(
        "solved" if said == "Solved" or _error(found) < max(_WORTH_CHECKING, 30 * accuracy) else "failed", x, y
    )


def _run(solver: clarabel.DefaultSolver, entries: int) -> clarabel.DefaultSolution:
    """Run Clarabel so that Ctrl-C can stop it. It stops by itself after 200 iterations."""
    if entries < _WATCHED:
        return solver.solve()
    with interrupts.deferred() as pressed:
        solver.set_termination_callback(lambda info: pressed.is_set())
        return solver.solve()


def _has_ray(found: clarabel.DefaultSolution, conic: Conic) -> bool:
    """Whether Clarabel's claim of infeasibility or unboundedness comes with a ray that shows it.

    Clarabel also makes those claims when its first step breaks down.
    """
    x, y, said = np.array(found.x), np.array(found.z), str(found.status)
    if "PrimalInfeasible" in said:
        return bool(np.abs(y @ conic.A).max() < -_RAY * (y @ conic.b))
    return "DualInfeasible" in said and np.abs(conic.A @ x - found.s).max(initial=0.0) < -_RAY * (conic.c @ x)


def _error(found: clarabel.DefaultSolution) -> float:
    gap = abs(found.obj_val - found.obj_val_dual) / max(abs(found.obj_val), 1.0)
    return float(np.nan_to_num(np.max([found.r_prim, found.r_dual, gap]), nan=np.inf))
