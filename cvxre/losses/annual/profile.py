"""A claim's survival function and its integral, fast enough to ask at a million places."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.interpolate import PPoly

from cvxre._checks import Array
from cvxre.errors import ModelError
from cvxre.losses.base import Distribution
from cvxre.losses.blocks import cell_counts

#: Cells of a continuous law: with a linear density in each, its survival function is right to about 1e-8.
_FINE, _COARSE = 150, 5
_NEVER = 1e-18
_SMALL_CHANCES = 10.0 ** -np.arange(4, 13)
_known: "WeakKeyDictionary[Distribution, Profile]" = WeakKeyDictionary()


class Profile:
    """Exact for listed values. Otherwise each cell of a fine mesh has its exact probability and mean."""

    def __init__(self, claim: Distribution) -> None:
        self.atoms = claim.atoms
        x, p = claim.points(np.zeros(1))
        x = x[p > 0] if self.atoms is not None else x[(p > 0) & (np.cumsum(p) > _NEVER * (claim.lower < 0))]
        if claim.left_tail.rate == 0:
            raise ModelError(
                f"{claim!r} has a heavy tail of gains, so the tail of a year's total cannot be worked out from it. "
                "Use a law with a lower limit."
            )
        ends = [np.nextafter(x[0], -np.inf) - 1e-9 * abs(x[0]) - 1e-300, x[-1]]
        self.coarse = _places(claim, _COARSE, ends)
        if self.atoms is None:
            # A heavy tail's far cells are wide, and a distortion can give them weight.
            panels = claim.mesh[claim.sf(claim.mesh) < 1e-4]
            parts = np.linspace(panels[:-1], panels[1:], 9 if claim.right_tail.rate else 129).ravel()
            self.mesh = _places(claim, _FINE, [*ends, *claim.mesh, *parts])
        else:
            self.mesh = np.append(ends[0], self.atoms)
        self._area, self._excesses = _area(claim, self.mesh)
        self._sf = self._area.derivative()

    def cells(self, edges: Array) -> tuple[Array, Array]:
        """Between rising edges within the mesh, along the last axis: the probability, and the expected excess
        over the lower edge."""
        survival, widths = self._sf(edges), np.diff(edges)
        mass = np.maximum(-np.diff(survival), 0)
        return mass, np.clip(np.diff(self._area(edges)) - widths * survival[..., 1:], 0, mass * widths)

    def whole_cells(self, edges: Array) -> tuple[Array, Array]:
        """The same for edges that include the mesh. It keeps its digits however far out a cell is."""
        mass, excess = self.cells(edges)
        at = np.searchsorted(edges, self.mesh)
        is_whole = np.diff(at) == 1
        excess[at[:-1][is_whole]] = self._excesses[is_whole]
        return mass, excess

    def sf(self, x: Array) -> Array:
        return np.asarray(self._sf(np.clip(x, self.mesh[0], self.mesh[-1])))


def profile_of(claim: Distribution) -> Profile:
    if claim not in _known:
        _known[claim] = Profile(claim)
    return _known[claim]


def _places(claim: Distribution, density: float, more: list[float]) -> Array:
    chances = np.concatenate([1 - _SMALL_CHANCES, _SMALL_CHANCES**2, np.linspace(0, 1, round(4 * density))[1:-1]])
    if claim.lower < 0 < density - _COARSE:
        chances = np.append(chances, 1 - np.geomspace(1e-12, 0.5, 10 * round(density)))
    places = np.concatenate([claim.knots(density), claim.isf(chances), more])
    return np.unique(places[(places >= more[0]) & (places <= more[1])])


def _area(claim: Distribution, mesh: Array) -> tuple[PPoly, Array]:
    """The integral of the survival function from the median, a cubic in each cell; and each cell's excess."""
    x, p = claim.points(mesh)
    cell = np.repeat(np.arange(len(mesh) - 1), cell_counts(mesh[:-1], x))
    widths, at_top = np.diff(mesh), x >= mesh[cell + 1]
    mass, excess, atom = (np.bincount(cell, w, len(widths)) for w in (p, p * (x - mesh[cell]), p * at_top))
    start = np.cumsum(mass[::-1])[::-1]
    beyond = np.append(start[1:], 0.0)
    end, areas = beyond + atom, excess + widths * beyond
    middle = int(np.searchsorted(-start, -0.5)) - 1
    heights = np.concatenate([-np.cumsum(areas[:middle][::-1])[::-1], [0.0], np.cumsum(areas[middle:])])
    # A cell too lopsided for a linear density keeps its mean with a level survival function.
    level = areas / widths
    lean = np.divide(level - end, start - end, out=np.zeros(len(level)), where=start - end > 1e-12 * start)
    is_level = (lean < 1 / 3) | (lean > 2 / 3) | (widths < 1e-100)
    start, end, widths = np.where(is_level, level, start), np.where(is_level, level, end), np.maximum(widths, 1e-100)
    bends = [(start + end - 2 * level) / widths**2, (3 * level - 2 * start - end) / widths]
    coefficients = np.column_stack([np.array([*bends, start, heights[:-1]]), [0, 0, 0, heights[-1]]])
    return PPoly(coefficients, np.append(mesh, mesh[-1] + abs(mesh[-1]) + 1)), excess
