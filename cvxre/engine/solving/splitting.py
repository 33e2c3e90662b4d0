"""SCS, a first-order method: the last resort, or the user's choice."""

import signal
from collections.abc import Mapping

import numpy as np
import scs
from scipy import sparse

from cvxre.engine.programs.conic import Conic
from cvxre.engine.solving.outcome import FAILED, Outcome

#: An answer whose residuals are below this is worth checking, even if SCS ran out of iterations.
_WORTH_CHECKING = 2e-5


def solve(conic: Conic, options: Mapping[str, float | bool]) -> Outcome:
    count, conic = len(conic.b), conic.with_bounds_as_rows()
    order = _rows_in_order(conic)

    def each(kind: str) -> list[float]:
        return [cone.rows if kind == "soc" else cone.parameter for cone in conic.cones if cone.kind == kind]

    cones = {
        "z": int(np.sum(conic.kinds == "zero")),
        "l": int(np.sum(conic.kinds == "nonneg")),
        "q": each("soc"),
        "s": list(map(int, each("psd"))),
        "ep": len(each("exp")),
        "p": each("pow"),
    }
    data = {"A": sparse.csc_matrix(-sparse.csr_array(conic.A)[order]), "b": conic.b[order], "c": conic.c}
    if conic.P is not None:
        data["P"] = sparse.csc_matrix(sparse.triu(conic.P))
    found = scs.SCS(data, cones, verbose=False, **options).solve()
    info, y = found["info"], found["y"][np.argsort(order)][:count]
    if info["status_val"] == scs.SIGINT:  # SCS catches Ctrl-C itself, so it is passed on
        signal.raise_signal(signal.SIGINT)
    if info["status"].startswith(("infeasible", "unbounded")):
        return Outcome(info["status"].split()[0], None, y)
    is_close = max(info["res_pri"], info["res_dual"], info["gap"]) < _WORTH_CHECKING
    return Outcome("solved", found["x"], y) if info["status"] == "solved" or is_close else FAILED


def _rows_in_order(conic: Conic) -> np.ndarray:
    """The program's rows in the order that SCS wants: cones by kind, and a matrix as its lower triangle by columns."""
    rows = np.arange(len(conic.b))
    for cone, end in zip(conic.cones, np.cumsum([cone.rows for cone in conic.cones]), strict=True):
        if cone.kind == "psd":
            rows[end - cone.rows : end] = end - cone.rows + np.lexsort(np.tril_indices(int(cone.parameter)))
    return np.concatenate([rows[conic.kinds == kind] for kind in ("zero", "nonneg", "soc", "psd", "exp", "pow")])
