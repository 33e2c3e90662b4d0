"""A concave distortion on a table: the worst of its linear forms over all rankings of the scenarios.

Each contract that is tried adds the plane of its own ranking. One plane a round converges slowly, so the
distortion is first split into a sum of concave parts. Each bends in one band of ranks and has planes of its
own, and the parts combine their planes freely.
"""

import itertools
from typing import NamedTuple

import numpy as np

from cvxre._checks import Array
from cvxre.losses.base import Weighting
from cvxre.losses.components import Outcomes
from cvxre.measures.pieces import Largest
from cvxre.measures.rule import Formulation, Plane, Site, Target

_BANDS = 3
#: A plane is dropped once it has been well below its band's largest for this many rounds.
_IDLE_ROUNDS = 8
#: In units of the measure: how close to its band's largest a busy plane is, and what a new one must add.
_BUSY, _NOISE = 1e-7, 1e-13


class _Cut(NamedTuple):
    #: The scenarios, worst first.
    order: Array
    band: int
    label: int


class CuttingPlanes:
    def __init__(self, g: Weighting) -> None:
        self.g = g
        self._table: Outcomes | None = None
        self._cuts: list[_Cut] = []
        self._labels = itertools.count()
        self._centre: Array = np.zeros(0)
        self._rows: Array = np.zeros((0, 0))
        self._idle: Array = np.zeros(0)

    def formulate(self, site: Site, table: Outcomes) -> Formulation:
        if table is not self._table:
            self._move_to(table, site.at)
        self._forget_idle(site)
        # A ranking between the latest contract and the recent ones steadies the zigzag of plain cutting planes.
        self._centre = 0.6 * self._centre + 0.4 * site.at
        for u in (site.at, self._centre):
            order = np.argsort(-table.values(u), kind="stable").astype(np.int32)
            planes = self._planes(table, order)
            new = np.flatnonzero(planes @ u > self._largest(u) + _NOISE * site.scale)
            self._cuts += [_Cut(order, int(band), next(self._labels)) for band in new]
            self._rows, self._idle = np.vstack([self._rows, planes[new]]), np.append(self._idle, np.zeros(len(new)))
        cuts, p = list(self._cuts), table.probabilities

        def plane(target: Target, chances: Array) -> Plane:
            weights = np.zeros(len(p))
            for at in np.flatnonzero(chances):
                order, band, _ = cuts[at]
                weights[order] += chances[at] * self._weights(p[order], band)
            return Plane(target.components.reweighted_mean(table, weights))

        labels = np.array([cut.label for cut in cuts])
        return Formulation(Largest(self._rows / site.scale, 0.0, self._bands(), labels), final=False, plane=plane)

    def _move_to(self, table: Outcomes, u: Array) -> None:
        """Rankings outlive a change of knots, but not of the scenarios."""
        if self._table is None or table.probabilities is not self._table.probabilities:
            self._split(table.probabilities)
            self._cuts, self._idle = [], np.empty(0)
        recent = [cut for cut, idle in zip(self._cuts, self._idle, strict=True) if idle < 2]
        planes = {id(order): self._planes(table, order) for order in {id(c.order): c.order for c in recent}.values()}
        self._table, self._centre, self._cuts, self._idle = table, u, recent, np.zeros(len(recent))
        self._rows = np.array([planes[id(order)][band] for order, band, _ in recent]).reshape(len(recent), table.size)

    def _split(self, p: Array) -> None:
        """Bands of about equal weight under g. Each edge is where a line of the slope there touches g."""
        probes = np.geomspace(max(p[p > 0].min(), 1e-12), 0.99, 400)
        near = np.unique(probes[np.searchsorted(self.g(probes[:-1]), np.arange(1, _BANDS) / _BANDS)])
        self._slopes = (self.g(1.01 * near) - self.g(0.99 * near)) / (0.02 * near)
        low, high = 0.99 * near, 1.01 * near
        for _ in range(50):
            left, right = 0.6 * low + 0.4 * high, 0.4 * low + 0.6 * high
            rises = self.g(right) - self.g(left) > self._slopes * (right - left)
            low, high = np.where(rises, left, low), np.where(rises, high, right)
        self._edges = np.concatenate([[0.0], low, [1.0]])

    def _up_to(self, survival: Array, edge: int) -> Array:
        """The part of g that bends before an edge: concave, and flat from there on."""
        if edge == len(self._edges) - 1:
            return self.g(survival)
        reached = np.minimum(survival, self._edges[edge])
        return self.g(reached) - self._slopes[edge - 1] * reached if edge else reached

    def _weights(self, p: Array, band: int) -> Array:
        survival = np.minimum(np.cumsum(p), 1.0)
        survival[survival >= survival[-1]] = 1.0
        return np.diff(self._up_to(survival, band + 1) - self._up_to(survival, band), prepend=0.0)

    def _planes(self, table: Outcomes, order: Array) -> Array:
        rows, weights = [], np.empty(len(order))
        for band in range(len(self._edges) - 1):
            weights[order] = self._weights(table.probabilities[order], band)
            rows.append(table.weighted_sum(weights))
        return np.array(rows)

    def _bands(self) -> Array:
        return np.array([cut.band for cut in self._cuts], dtype=int)

    def _largest(self, u: Array) -> Array:
        """Each band's model at u."""
        largest = np.full(len(self._edges) - 1, -np.inf)
        np.maximum.at(largest, self._bands(), self._rows @ u)
        return largest

    def _forget_idle(self, site: Site) -> None:
        is_busy = self._rows @ site.at > self._largest(site.at)[self._bands()] - _BUSY * site.scale
        self._idle = np.where(is_busy, 0, self._idle + 1)
        kept = np.flatnonzero((self._idle <= _IDLE_ROUNDS) | (len(self._cuts) < 2 * self._rows.shape[1]))
        self._cuts, self._rows, self._idle = [self._cuts[at] for at in kept], self._rows[kept], self._idle[kept]
