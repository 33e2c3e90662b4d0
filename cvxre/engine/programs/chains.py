"""Dense rows that a solver can be given as sparse ones.

The layers of one claim make rows in which each is a multiple of the one before, but for a layer or two. With a
variable for each row, the solver needs only those differences. For 300 knots that is some twenty times as fast.
"""

from typing import NamedTuple

import numpy as np

from cvxre._checks import Array


class Chain(NamedTuple):
    """rows[i] = ratios[i] * rows[i - 1] + steps[i]."""

    ratios: Array
    steps: Array


def chain_of(rows: Array) -> Chain | None:
    """None unless the steps have far fewer entries than the rows."""
    before = np.vstack([np.zeros(rows.shape[1]), rows[:-1]])
    shared = (rows != 0) & (before != 0)
    quotients = np.sort(np.divide(rows, before, out=np.full(rows.shape, np.inf), where=shared), axis=1)
    counts = shared.sum(axis=1)
    ratios = np.where(counts > 0, quotients[np.arange(len(rows)), np.maximum(counts - 1, 0) // 2], 0.0)
    ratios[np.abs(ratios) > 1e6] = 0.0  # it would magnify the solver's errors
    steps = rows - ratios[:, None] * before
    steps[np.abs(steps) <= 1e-13 * np.abs(rows)] = 0.0
    unchained = np.count_nonzero(steps, axis=1) >= np.count_nonzero(rows, axis=1)
    ratios[unchained], steps[unchained] = 0.0, rows[unchained]
    return Chain(ratios, steps) if 3 * np.count_nonzero(steps) < np.count_nonzero(rows) else None
