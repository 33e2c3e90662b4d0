"""The least of a linear function over one line's admissible class.

Let g(t) be the function's gradient in the slope s(t). Each slope of a monotone contract is free in [0, 1], so the
function can fall by the integral of g s - min(g, 0). The bounded and signed classes are boxes too, in other
coordinates. Each vector here has the offset first, and then one entry for each cell.
"""

import numpy as np

from cvxre._checks import Array
from cvxre._precision import TINY
from cvxre.losses.blocks import heights
from cvxre.treaties.per_claim.family import Family
from cvxre.treaties.space import Box, DualityGap, gap_in_box

#: A stop loss with a weight above this is a part of a convex contract, and not the solver's noise.
_IN_THE_MIX = 1e-6


def duality_gap(
    family: Family, knots: Array, mean_parts: Array | None, z: Array, gradient: Array, box: Box
) -> DualityGap:
    if family.admissible == "monotone":
        return gap_in_box(z, gradient, box)
    if family.admissible == "convex":
        return _convex(z[1:], gradient[1:], box)
    if family.admissible == "vajda":
        return _vajda(knots, z[1:], gradient[1:], box)
    z, gradient, lower, upper = z.copy(), gradient.copy(), box.lower.copy(), box.upper.copy()
    reach = np.ones(len(z))
    if mean_parts is not None:
        # E R / E X, which lies in [0, 1], takes the offset's place.
        on_mean = gradient[0] / mean_parts[0]
        gradient -= on_mean * mean_parts
        z[0], gradient[0], lower[0], upper[0] = mean_parts @ z, on_mean, 0, 1
    if not family.rises_with_the_claim:
        # R at the top of each cell takes its slope's place, apart from the last, unlimited one.
        cells, tops = slice(1, -1), knots[1:]
        per_height = gradient[cells] / np.diff(knots)
        z[cells] = heights(knots, np.append(0.0, z[1:]))[1:]
        gradient[cells] = -np.diff(per_height, append=0.0)
        lower[cells], upper[cells] = (-np.inf, np.inf) if family.has_offset else (0, tops)
        reach[cells] = np.abs(z[cells]) + tops
    return gap_in_box(z, gradient, Box(lower, upper), reach)


def _convex(slopes: Array, gradient: Array, box: Box) -> DualityGap:
    """The duality gap over convex contracts.

    A convex R is a sum of stop losses: m[j] >= 0 of the one at knot j, where the m add up to the last slope. So g @ s
    is the sum of m[j] G[j], where G[j] is the sum of g from cell j up. That is least with all weight on the least G: as
    much weight as the box allows if that G is negative, and otherwise as little.
    """
    from_each = np.cumsum(gradient[::-1])[::-1]
    least = from_each.min()
    total = max(float(gradient @ slopes - least * (box.upper[-1] if least < 0 else box.lower[-1])), 0.0)
    # New knots are wanted wherever a stop loss would do better than one that is in the mix.
    mixed = np.append(
        from_each[np.diff(slopes, prepend=0.0) > _IN_THE_MIX], [0.0] if slopes[-1] < box.upper[-1] - _IN_THE_MIX else []
    )
    better = np.maximum(mixed.max(initial=least) - from_each, 0) + TINY * (from_each == least)
    return _with_offset(total * better / better.sum(), gradient)


def _vajda(knots: Array, slopes: Array, gradient: Array, box: Box) -> DualityGap:
    """The duality gap over Vajda contracts, by dynamic programming from the top cell down.

    Cell j starts at x[j] and has the width w[j]. Let k[j] = 1 - s[j] be its retained slope, and Y[j] the retained loss
    at x[j]. R(x) / x never falls just if 0 <= k[j] <= Y[j] / x[j]. The function to minimise is -g @ k plus a constant.

    The least cost of the cells from j up is linear in Y[j], say L[j] Y[j]. A unit of k[j] therefore costs c[j] = -g[j]
    + L[j + 1] w[j]. The best k[j] is Y[j] / x[j] if c[j] < 0, and otherwise 0. That gives

        L[j] = L[j + 1] + min(c[j], 0) / x[j],
        gap = sum over j of c[j] k[j] - min(c[j], 0) Y[j] / x[j].
    """
    if box.upper[-1] == 0:  # with a last slope of 0, a Vajda contract cedes nothing
        return _with_offset(gradient * slopes, 0 * gradient)
    widths, places = np.append(np.diff(knots), 0.0), knots.tolist()
    # `keeping` becomes c, and `later` is L.
    keeping, later = (-gradient).tolist(), 0.0
    keeping[-1] = max(keeping[-1], 0.0) if box.lower[-1] == 1 else keeping[-1]
    for cell, width in reversed(list(enumerate(widths.tolist()))):
        keeping[cell] += later * width
        later += min(keeping[cell], 0.0) / (places[cell] or 1.0)
    retained = np.append(1.0, np.cumsum((1 - slopes[:-1]) * widths[:-1]) / knots[1:])
    costs = np.array(keeping)
    return _with_offset(costs * (1 - slopes) - np.minimum(costs, 0) * retained, -costs)


def _with_offset(by_cell: Array, gradient: Array) -> DualityGap:
    return DualityGap(np.append(0.0, by_cell), np.append(0.0, gradient))


def at_crossings(gradient: Array, knots: Array, family: Family) -> Array:
    """What a cut inside each cell could gain beyond the best slope for the whole cell, on a continuous claim.

    Only the mean m of g over a cell of width w is known. Where g is monotone across a cell and its two neighbours,
    it lies between their means, say a < 0 < b. The integral of max(-g, 0) over the cell is then largest when g takes
    only those two values, a on the part (b - m) / (b - a) of the cell. That gives w (-a) (b - m) / (b - a), of which
    one slope for the whole cell has already gained w max(-m, 0).
    """
    widths = np.diff(knots)
    if not len(widths):
        return np.zeros(1)
    means = gradient[:-1] / widths
    if not family.rises_with_the_claim:  # the gradient is then in R itself, which may move by up to the claim
        means = means * knots[1:]
    around = np.array([np.append(means[0], means[:-1]), means, np.append(means[1:], means[-1])])
    low, high = np.minimum(around.min(axis=0), 0), np.maximum(around.max(axis=0), 0)
    most = -low * (high - means) / np.where(high > low, high - low, 1.0)
    gains = np.append(widths * np.maximum(most - np.maximum(-means, 0), 0), 0.0)
    if family.admissible == "convex":  # a cut matters only where a stop loss is nearly the best
        from_each = np.cumsum(gradient[::-1])[::-1]
        gains = np.maximum(gains - (np.minimum(from_each, np.append(from_each[1:], 0.0)) - from_each.min()), 0)
    return gains
