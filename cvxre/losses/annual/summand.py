"""One line's part of a year's total: a count of claims, and what an amount takes of each."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxre._checks import Array
from cvxre.losses.annual.profile import Profile
from cvxre.losses.blocks import heights
from cvxre.losses.counts import Count
from cvxre.losses.layers import piecewise


class Cells(NamedTuple):
    """Stretches of the claim's size, each with its probability and the mean of what is taken there."""

    edges: Array
    mass: Array
    values: Array
    #: The expected excess of the claim over the stretch's lower edge.
    excess: Array
    #: How far what is taken varies within it.
    spans: Array


class Tilt:
    """A claim's distribution with a weight on each stretch: how many claims a year it counts for."""

    def __init__(self, profile: Profile, cells: Cells, weights: Array) -> None:
        self._profile, self._edges, self.weights = profile, cells.edges, weights
        self._reaching = np.cumsum((weights * cells.mass)[::-1])[::-1]
        areas = weights * cells.excess + np.diff(cells.edges) * np.append(self._reaching[1:], 0.0)
        self._areas = np.append(0.0, np.cumsum(areas))

    def layers(self, knots: Array) -> Array:
        """The weighted number of claims, and then their weighted sum in each layer."""
        edges, number = self._edges, self._reaching[0]
        tops = np.clip(knots[1:], edges[0], edges[-1])
        cell = np.minimum(np.searchsorted(edges, tops, side="right"), len(edges) - 1) - 1
        mass, excess = (
            self.weights[cell] * part[:, 0] for part in self._profile.cells(np.column_stack([edges[cell], tops]))
        )
        above_first = self._areas[cell] + excess + (tops - edges[cell]) * (self._reaching[cell] - mass)
        limited = np.append(above_first, self._areas[-1]) + number * np.minimum(np.append(knots[1:], np.inf), edges[0])
        return np.append(number, np.diff(limited, prepend=0.0))


class Summand:
    def __init__(self, count: Count, profile: Profile, knots: Array, u: Array) -> None:
        self.count, self.profile, self.knots = count, profile, knots
        bends = np.append(True, u[2:] != u[1:-1])
        self._knots, self._slopes = knots[bends], u[1:][bends]
        self._u = np.append(u[0], self._slopes)
        self._heights = heights(self._knots, self._u)

    def __call__(self, x: Array) -> Array:
        return piecewise(self._knots, self._u, x)

    def cells(self, places: Array) -> Cells:
        first, last = self.profile.mesh[[0, -1]]
        edges = np.unique(np.clip(np.concatenate([[first, last], self._knots, places]), first, last))
        mass, excess = (self.profile.whole_cells if places is self.profile.mesh else self.profile.cells)(edges)
        middles = edges[:-1] + np.divide(excess, mass, out=np.diff(edges) / 2, where=mass > 0)
        return Cells(edges, mass, self(middles), excess, np.abs(np.diff(self(edges))))

    @cached_property
    def rough(self) -> tuple[Array, Array]:
        """A few hundred values in order, with their probabilities."""
        mass, values = self.cells(self.profile.coarse)[1:3]
        order = np.argsort(values)
        order = order[mass[order] > 0]
        return values[order], mass[order]

    def exceeded(self, chance: float) -> float:
        """About the value that a claim passes with this chance."""
        values, mass = self.rough
        return float(values[::-1][min(int(np.searchsorted(np.cumsum(mass[::-1]), chance / 2)), len(mass) - 1)])

    def undercut(self, chance: float) -> float:
        values, mass = self.rough
        return float(values[min(int(np.searchsorted(np.cumsum(mass), chance / 2)), len(mass) - 1)])

    @cached_property
    def median(self) -> float:
        return self.exceeded(1.0)

    @cached_property
    def heaviest_atom(self) -> tuple[float, float]:
        """How often a year the commonest value but 0 is taken, and that value."""
        if self.profile.atoms is None:
            mass = -np.diff(self.profile.sf(np.append(self._knots, np.inf))) * (self._slopes == 0)
            last = self.profile.mesh[-1:]
            mass = np.append(mass, self.profile.sf(np.nextafter(last, 0)))
            values = np.append(self._heights, self(last))
        else:
            values, which = np.unique(self(self.profile.atoms), return_inverse=True)
            mass = np.bincount(which, -np.diff(self.profile.sf(self.profile.mesh)))
        at = np.argmax(mass * (values != 0))
        return float(self.count.mean * mass[at] * (values[at] != 0)), abs(float(values[at]))

    def on_lattice(self, step: float, lowest: float, highest: float, cuts: Sequence[float] | Array = ()) -> Cells:
        """Stretches that each lie between two neighbouring multiples of the step, or beyond the two limits."""
        atoms, mesh = self.profile.atoms, self.profile.mesh
        if atoms is not None and len(atoms) < (highest - lowest) / step + 1000:
            mass = -np.diff(self.profile.sf(mesh))
            return Cells(mesh, mass, self(mesh[1:]), mass * np.diff(mesh), np.zeros(len(mass)))
        ends = np.clip([-np.inf, *self._knots[1:], np.inf], mesh[0], mesh[-1])
        levels = np.clip(self(ends), lowest, highest) / step
        first = np.ceil(np.minimum(levels[:-1], levels[1:]))
        counts = np.where(self._slopes == 0, 0, np.floor(np.maximum(levels[:-1], levels[1:])) + 1 - first).astype(int)
        piece = np.repeat(np.arange(len(counts)), counts)
        multiples = (first - np.cumsum(counts) + counts)[piece] + np.arange(len(piece))
        return self.cells(
            np.append(self._knots[piece] + (multiples * step - self._heights[piece]) / self._slopes[piece], cuts)
        )

    def survival(self, levels: Array) -> Array:
        """The chance that more than each level is taken of one claim."""
        ends = np.array([self.profile.mesh[0], *self._knots[1:], np.inf])
        with np.errstate(all="ignore"):
            crossing = self._knots + (levels[:, None] - self._heights) / self._slopes
        flat = np.where(levels[:, None] < self._heights, -np.inf, np.inf)
        at = self.profile.sf(
            np.clip(np.where(self._slopes == 0, flat, crossing), ends[:-1], np.maximum(ends[1:], ends[0]))
        )
        starts, stops = self.profile.sf(ends[:-1]), self.profile.sf(ends[1:])
        return np.asarray(np.where(self._slopes < 0, starts - at, at - stops).sum(axis=1))
