"""The part of a distorted mean that lies beyond the panels of a continuous law.

Beyond the last edge e, a power tail has S(x) = S(e) (x / e)^-index. With y = ln(x / e), the rest of the integral of
g(S(x)) is e times the integral of exp(y + ln g(S(e) exp(-index y))) over y > 0. It is taken in logarithms, because
under Wang's distortion of a tail with an index near 1, chances far below 1e-300 still matter.
"""

import math

import numpy as np

from cvxre._checks import Array
from cvxre.errors import ModelError
from cvxre.losses import quadrature
from cvxre.losses.base import Weighting

#: Chances below this are about to underflow.
RAREST = 1e-280
#: The edges of panels in y. An integrand that has not died out by the last one has no finite integral.
_EDGES = np.append(0.0, np.geomspace(0.25, 3e10, 100))
#: A part of the value that can only be estimated may be this large.
_ESTIMATED = 1e-5


def log_distorted(g: Weighting, log_chances: Array, below: float = RAREST) -> Array:
    """ln g(s) from ln s. A distortion without a `logarithm` of its own is continued as a power below a chance."""
    if hasattr(g, "logarithm"):
        return np.asarray(g.logarithm(log_chances))
    floor = math.log(below)
    with np.errstate(divide="ignore"):
        logs = np.log(g(np.exp(np.maximum(log_chances, floor))))
        far, near = np.log(g(np.array([below, below * 1e10])))
    if far == -math.inf:
        return np.asarray(logs)
    return np.asarray(logs + (near - far) / math.log(1e10) * np.minimum(log_chances - floor, 0))


def beyond_a_power_tail(g: Weighting, edge: float, chance: float, index: float, so_far: float) -> float:
    """The integral of g(S(x)) beyond an edge that is passed with this chance. `so_far` is the integral up to it."""
    if not chance > 0:
        return 0.0

    def integral(below: float) -> float:
        def log_integrand(y: Array) -> Array:
            return y + log_distorted(g, math.log(chance) - index * y, below)

        if log_integrand(_EDGES[-1:])[0] > log_integrand(_EDGES[:1])[0] - 30:
            return math.inf
        with np.errstate(over="ignore"):
            return edge * float(quadrature.integrals(lambda y: np.exp(log_integrand(y)), _EDGES[:-1], _EDGES[1:]).sum())

    rest = integral(RAREST)
    is_continued = rest < math.inf and not hasattr(g, "logarithm")
    if is_continued and not abs(integral(RAREST * 1e30) - rest) <= _ESTIMATED * (abs(so_far) + rest):
        raise out_of_reach()
    return rest


def out_of_reach() -> ModelError:
    return ModelError(
        f"This distortion gives weight to losses that are rarer than {RAREST:g}, so its value on this law cannot be "
        "worked out. Use a milder distortion, or cap the loss."
    )
