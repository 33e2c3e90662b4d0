"""HiGHS: linear programs, quadratic ones, and integers."""

import os

import highspy
import numpy as np
from scipy import sparse

from cvxre.engine.programs.conic import Conic
from cvxre.engine.solving import interrupts
from cvxre.engine.solving.outcome import FAILED, Outcome
from cvxre.errors import ModelError

_ACCURACY = 1e-9
_OPTIONS = {
    "output_flag": False,
    **dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), _ACCURACY),
    **dict.fromkeys(("mip_rel_gap", "mip_abs_gap", "mip_feasibility_tolerance"), _ACCURACY),
    "small_matrix_value": 1e-12,
    # By default HiGHS adds 1e-7 to the Hessian and never takes it off, which spoils the multipliers.
    "qp_regularization_value": 0.0,
}
#: HiGHS can cycle for ever, so it gets this many iterations for each row and column. It seldom needs two.
_ITERATIONS_EACH = 50
#: An integer with finer steps than this, for its size, is left to be rounded.
_FINEST_STEP = 1e-7
#: A program with fewer rows times columns than this is not watched for Ctrl-C.
_WATCHED = 250_000
_Status, _Place = highspy.HighsModelStatus, highspy.HighsBasisStatus

if hasattr(os, "register_at_fork"):
    # HiGHS keeps a pool of threads, which a forked child would wait for without having them.
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


class WarmStart:
    """The last optimal simplex basis, by the names of its columns and rows. A round changes few of them."""

    def __init__(self) -> None:
        self._known: tuple[dict[int, highspy.HighsBasisStatus], ...] = ()

    def remember(self, conic: Conic, highs: highspy.Highs) -> None:
        basis = highs.getBasis()
        if conic.names is not None and basis.valid:
            pairs = zip(conic.names, (basis.col_status, basis.row_status), strict=True)
            self._known = tuple(dict(zip(names.tolist(), statuses, strict=True)) for names, statuses in pairs)

    def apply(self, conic: Conic, highs: highspy.Highs) -> bool:
        if conic.names is None or not self._known or conic.P is not None:
            return False
        (columns, rows), basis = self._known, highspy.HighsBasis()
        basis.col_status = [columns.get(name, _Place.kNonbasic) for name in conic.names[0].tolist()]
        basis.row_status = [rows.get(name, _Place.kBasic) for name in conic.names[1].tolist()]
        basis.alien = True  # HiGHS then repairs the basis if rows have gone
        return bool(highs.setBasis(basis) != highspy.HighsStatus.kError)

    def forget(self) -> None:
        self._known = ()


def solve(conic: Conic, seconds: float | None, warm: WarmStart) -> Outcome:
    whole = conic.steps > _FINEST_STEP
    if not conic.has_flat_cones or (whole.any() and conic.P is not None):
        raise ModelError(
            "HiGHS takes only linear measures such as mean and tvar, and a variance in the objective. Use those, "
            "or leave the choice of solver to cvxre."
        )
    unit = np.where(whole, conic.steps, 1.0)
    highs = _loaded(conic, unit, whole)
    if highs is None:
        return FAILED
    if not whole.any():
        highs.setOptionValue("presolve", "off")  # the programs are small and dense, and presolve would lose the ray
        for limit in ("simplex_iteration_limit", "qp_iteration_limit"):
            highs.setOptionValue(limit, _ITERATIONS_EACH * (len(conic.c) + len(conic.b) + 20))
    elif seconds is not None:
        highs.setOptionValue("time_limit", max(seconds, 0.01))
    is_warm = not whole.any() and warm.apply(conic, highs)
    _run(highs, is_small=not whole.any() and len(conic.c) * len(conic.b) < _WATCHED)
    status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    x = unit * np.array(found.col_value)
    if status == _Status.kInfeasible:
        has_ray, ray = (False, None) if whole.any() else highs.getDualRay()[1:]  # type: ignore[attr-defined]
        return Outcome("infeasible", None, np.array(ray) if has_ray else None)
    if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
        return Outcome("unbounded")
    if whole.any() and status in (_Status.kOptimal, _Status.kTimeLimit) and info.primal_solution_status == 2:
        gap = max(info.objective_function_value - info.mip_dual_bound, 0.0)
        return Outcome("solved" if status == _Status.kOptimal else "stopped", x, None, gap)
    if status != _Status.kOptimal:
        warm.forget()
        return solve(conic, seconds, warm) if is_warm else FAILED
    warm.remember(conic, highs)
    return Outcome("solved", x, np.array(found.row_dual))


def _run(highs: highspy.Highs, *, is_small: bool) -> None:
    if is_small:  # a small program ends in a moment, and a callback would only slow it
        highs.run()
        return
    with interrupts.deferred() as pressed:

        def watch(event: highspy.HighsCallbackEvent) -> None:
            if pressed.is_set():
                event.interrupt()

        for name, kind in highspy.cb.HighsCallbackType.__members__.items():
            if name.endswith("Interrupt"):  # each of HiGHS's methods has its own
                highs.callbacks[int(kind)].subscribe(watch)
        highs.run()


def _loaded(conic: Conic, unit: np.ndarray, whole: np.ndarray) -> highspy.Highs | None:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    A = sparse.csc_array(conic.A * unit if whole.any() else conic.A)
    row_upper = np.where(conic.kinds == "zero", -conic.b, np.inf)
    sizes = (A.shape[1], A.shape[0], A.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0)
    ends = (conic.lower / unit, conic.upper / unit, -conic.b, row_upper)
    said = highs.passModel(*sizes, conic.c * unit, *ends, A.indptr, A.indices, A.data, whole.astype(np.int32))
    if conic.P is not None:
        P = sparse.csc_array(sparse.tril(conic.P))
        highs.passHessian(P.shape[0], P.nnz, int(highspy.HessianFormat.kTriangular), P.indptr, P.indices, P.data)
    return None if said == highspy.HighsStatus.kError else highs
