"""TVaR over many scenarios, with few of them in the solver.

Scenarios are kept in groups, each entering the linear program as one averaged row; those far below the
quantile do not enter at all. By Jensen's inequality that program is a lower bound, and it is exact at any
contract for which no group straddles the quantile. Each round splits the groups that do.
"""

import numpy as np

from cvxre._checks import Array
from cvxre.losses.outcomes import Outcomes
from cvxre.measures.ranking import worst

#: This many scenarios on each side of the quantile get rows of their own each round.
_BAND = 50


class WorkingSet:
    def __init__(self, size: int, level: float) -> None:
        self.level = level
        self._group = np.full(size, -1, dtype=np.int64)
        self._members = np.empty(0, dtype=np.int64)
        self._count = 0

    def rows(self, table: Outcomes, u: Array) -> tuple[Array, Array]:
        """Make the groups exact at u. Returns each group's average row and its probability."""
        outcomes, p = table.values(u), table.probabilities
        order, at = worst(outcomes, p, self.level, spare=_BAND)
        band = order[max(at - _BAND, 0) : at + _BAND + 1]
        self._members = members = np.union1d(self._members, order[: at + _BAND + 1])
        labels = 2 * (self._group[members] + 1) + (outcomes[members] > outcomes[order[at]])
        labels[np.searchsorted(members, band)] = 2 * (self._count + 1) + np.arange(len(band))
        kept, groups = np.unique(labels, return_inverse=True)
        self._group[members], self._count = groups, len(kept)
        mass = np.bincount(groups, p[members])
        sums = table.group_sums(members, groups, self._count)
        return sums[mass > 0] / mass[mass > 0, None], mass[mass > 0]
