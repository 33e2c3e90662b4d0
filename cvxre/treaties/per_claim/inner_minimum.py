"""The least of a linear function over one line's admissible class.

With g(t) the gradient in the slope s(t), a monotone contract can gain the integral of g s - min(g, 0). The
other classes are boxes too, in other coordinates. Each vector here has the offset first, then a cell each.
"""

import numpy as np

from cvxre._checks import Array
from cvxre.losses.blocks import heights
from cvxre.treaties.basis import Box, Regret, regret_in_box
from cvxre.treaties.per_claim.cession import Cession


def regret(cession: Cession, knots: Array, mean_parts: Array | None, z: Array, gradient: Array, box: Box) -> Regret:
    if cession.admissible == "monotone":
        return regret_in_box(z, gradient, box)
    z, gradient, lower, upper = z.copy(), gradient.copy(), box.lower.copy(), box.upper.copy()
    reach = np.ones(len(z))
    if mean_parts is not None:
        # E R / E X, which lies in [0, 1], takes the offset's place.
        on_mean = gradient[0] / mean_parts[0]
        gradient -= on_mean * mean_parts
        z[0], gradient[0], lower[0], upper[0] = mean_parts @ z, on_mean, 0, 1
    if not cession.rises_with_the_claim:
        # R at the top of each cell takes its slope's place, apart from the last, unlimited one.
        cells, tops = slice(1, -1), knots[1:]
        per_height = gradient[cells] / np.diff(knots)
        z[cells] = heights(knots, np.append(0.0, z[1:]))[1:]
        gradient[cells] = -np.diff(per_height, append=0.0)
        lower[cells], upper[cells] = (-np.inf, np.inf) if cession.has_offset else (0, tops)
        reach[cells] = np.abs(z[cells]) + tops
    return regret_in_box(z, gradient, Box(lower, upper), reach)


def with_crossings(found: Regret, knots: Array, cession: Cession) -> Regret:
    """A continuous claim can also be cut inside a cell. That gains only where g changes sign: a small triangle."""
    widths, cells = np.diff(knots), found.gradient[1:-1]
    per_unit = cells / widths * (1.0 if cession.rises_with_the_claim else knots[1:])
    crossing = np.flatnonzero(per_unit[:-1] * per_unit[1:] < 0)
    steps = np.abs(per_unit[crossing + 1] - per_unit[crossing])
    by_entry = found.by_entry.copy()
    by_entry[crossing + 1] += steps * np.minimum(widths[crossing], widths[crossing + 1]) / 8
    return found._replace(by_entry=by_entry)
