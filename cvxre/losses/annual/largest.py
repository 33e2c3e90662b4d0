"""The largest claim of a year."""

from collections.abc import Sequence

import numpy as np

from cvxre._checks import Array
from cvxre.losses.annual.summand import Summand


def _passed(summands: Sequence[Summand], levels: Array) -> tuple[Array, Array]:
    """For each level: the chance that some claim passes it, and how many are expected to."""
    chances = [summand.survival(levels) for summand in summands]
    pairs = list(zip(summands, chances, strict=True))
    none = sum(summand.count.generating(-chance + 0j)[0].real for summand, chance in pairs)
    return -np.expm1(none), sum((summand.count.mean * chance for summand, chance in pairs), np.zeros(len(levels)))


def largest_claim(summands: Sequence[Summand], chance: float) -> tuple[float, float]:
    """Its value at risk and TVaR, for a tail of this chance."""
    low, high = 0.0, max(summand.exceeded(1e-18) for summand in summands)
    if _passed(summands, np.zeros(1))[0][0] <= chance:
        high = 0.0
    while high - low > 1e-13 * high:
        levels = np.linspace(low, high, 65)
        at = max(int(np.argmax(np.append(_passed(summands, levels[:-1])[0] <= chance * (1 + 1e-10), True))), 1)
        low, high = levels[at - 1], levels[at]
    # The expected excess of all claims, less what that counts more than once.
    excess = 0.0
    for summand in summands:
        cells = summand.on_lattice(high or 1.0, high, high)
        excess += summand.count.mean * float(cells.mass @ np.maximum(cells.values - high, 0))
    reach = max(max(summand.exceeded(1e-12) for summand in summands) - high, 1e-9 * high, 1e-300)
    levels = high + np.append(0.0, np.geomspace(1e-10 * reach, reach, 6000))
    some, expected = _passed(summands, (levels[1:] + levels[:-1]) / 2)
    return float(high), float(high + (excess - (expected - some) @ np.diff(levels)) / chance)
