"""How far an amount's probabilities can be tilted by exp(a x) before some allowance runs out."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from cvxre._checks import Array
from cvxre.losses.components import Components

#: Beyond a tilt of this over the amount's size, rounding would outweigh what is left to gain.
_STEEPEST = 1e10


def steepest_tilt(components: Components, u: Array, left: Callable[[float], float]) -> tuple[float, bool]:
    """The greatest a at which `left`, which falls with a, is not negative; and whether it is 0 there."""
    lower, upper = components.exponential_range()
    with np.errstate(divide="ignore", invalid="ignore"):
        edge = (1 - 1e-10) * float(np.where(u > 0, upper / u, np.where(u < 0, lower / u, np.inf)).min())
    spread = math.sqrt(components.variance(u)) if edge else 0.0
    if not spread > 0:
        return 0.0, False
    edge = min(edge, _STEEPEST / max(abs(float(components.mean @ u)), spread))

    def finite(a: float) -> float:
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(left(a), nan=-1e3, neginf=-1e3))

    low, high = 0.0, min(1 / spread, edge)
    while finite(high) > 0:
        if high == edge:
            return edge, False
        low, high = high, min(8 * high, edge)
    while not low and finite(high / 8) <= 0:
        high /= 8
        if high < 1e-30 / spread:
            return 0.0, False
    return brentq(finite, low or high / 8, high, xtol=1e-300, rtol=1e-13, disp=False), True
