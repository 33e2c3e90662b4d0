"""TVaR over many scenarios, with few of them in the solver.

Scenarios are kept in groups, each entering the linear program as one averaged row; those far below the
quantile do not enter at all. By Jensen's inequality that program is a lower bound, and it is exact at any
contract for which no group straddles the quantile. Each round splits the groups that do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxre._checks import Array
from cvxre.losses.components import Outcomes
from cvxre.measures.ranking import worst
from cvxre.measures.rule import Site

#: This many scenarios on each side of the quantile get rows of their own each round.
_BAND = 50
_CROWDED, _MOST_PLAIN_ROWS = 300, 700


class Groups(NamedTuple):
    """Each group's average row and its probability; and the scenarios that are in any group, with their groups."""

    rows: Array
    mass: Array
    members: Array
    group: Array

    @classmethod
    def each_alone(cls, table: Outcomes) -> "Groups":
        members = np.flatnonzero(table.probabilities)
        return cls(table.rows(members), table.probabilities[members], members, np.arange(len(members)))

    def first_members(self) -> Array:
        first = np.empty(len(self.mass), dtype=np.int64)
        first[self.group[::-1]] = self.members[::-1]
        return first

    def spread(self, chances: Array, probabilities: Array) -> Array:
        """A probability for each scenario, from one for each group."""
        weights = np.zeros(len(probabilities))
        weights[self.members] = probabilities[self.members] * (chances / self.mass)[self.group]
        return weights


def groups_at(site: Site, table: Outcomes, level_of: Callable[[Array], float]) -> tuple[Groups, bool]:
    """Groups that are exact at the latest contract, and whether they are at all. `level_of` takes its outcomes."""
    size = len(table.probabilities)
    if site.whole or size <= _MOST_PLAIN_ROWS:
        return Groups.each_alone(table), True
    if "working set" not in site.memory or not isinstance(site.components, Outcomes):
        site.memory["working set"] = _WorkingSet(size)
    occasion = (table.size, site.branch)
    return site.memory["working set"].groups(table, site.at, level_of(table.values(site.at)), occasion), False


class _WorkingSet:
    def __init__(self, size: int) -> None:
        self._group = np.full(size, -1, dtype=np.int64)
        self._members = np.empty(0, dtype=np.int64)
        self._count = 0
        self._occasion: object = None

    def groups(self, table: Outcomes, u: Array, level: float, occasion: object) -> Groups:
        """Split the groups until they are exact at u. They are merged only when the occasion changes."""
        outcomes, p = table.values(u), table.probabilities
        order, at = worst(outcomes, p, level, spare=_BAND)
        threshold, band, top = outcomes[order[at]], order[max(at - _BAND, 0) : at + _BAND + 1], order[: at + _BAND + 1]
        if occasion != self._occasion and self._count > _CROWDED:
            self._merge_far_groups(outcomes, threshold)
        band, self._occasion = band[p[band] > 0], occasion
        self._members = members = np.union1d(self._members[p[self._members] > 0], top[p[top] > 0])
        labels = 2 * (self._group[members] + 1) + (outcomes[members] > threshold)
        labels[np.searchsorted(members, band)] = 2 * (self._count + 1) + np.arange(len(band))
        kept, group = np.unique(labels, return_inverse=True)
        self._group[members], self._count = group, len(kept)
        mass = np.bincount(group, p[members])
        return Groups(table.group_sums(members, group, p[members] / mass[group]), mass, members, group)

    def _merge_far_groups(self, outcomes: Array, threshold: float) -> None:
        """Scenarios that are now far from the quantile give up their own rows."""
        distances = np.abs(outcomes[self._members] - threshold)
        far = self._members[np.argsort(distances)[_CROWDED // 2 :]]
        self._group[far] = -1
