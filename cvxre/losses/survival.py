"""A continuous law's survival function and quantiles: scipy's own where its density bears them out.

Far in a tail, 1 - cdf has no digits left, and a cdf that is a numerical integral can be wholly wrong.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cvxre._checks import Array
from cvxre.losses import quadrature

_AGREEMENT, _PLAINLY_WRONG = 1e-8, 1e-6
_RAREST = 1e-300


class Survival:
    def __init__(
        self,
        density: Callable[[Array], Array],
        edges: Array,
        above: Array,
        sf: Callable[[Array], Array] | None,
        isf: Callable[[Array], Array] | None,
    ) -> None:
        """`above` is the density's integral beyond each edge. Without `sf` or `isf`, only that is used."""
        self._density, self._edges, self._above = density, edges, above
        stated = np.full(len(edges), np.nan) if sf is None else sf(edges)
        errors = np.abs(stated - above)
        # One that is plainly wrong anywhere may be wrong between two edges too.
        is_sound = sf is not None and not np.any(errors > _PLAINLY_WRONG)
        self._sf, self._isf = (sf, isf) if is_sound else (None, None)
        # A chance too small to be 1 - cdf has a formula of its own, which is better than a wide panel's integral.
        agrees = is_sound & ((errors <= _AGREEMENT * above + _RAREST) | ((stated > 0) & (stated < 1e-17)))
        #: For the stretch before each edge, and then for the one beyond the last.
        self._is_trusted = np.append(True, agrees) & np.append(agrees, True)

    def _integrated(self, x: Array) -> Array:
        within = np.clip(x, self._edges[0], self._edges[-1])
        top = np.maximum(np.searchsorted(self._edges, within), 1)
        return np.asarray(self._above[top] + quadrature.integrals(self._density, within, self._edges[top]))

    def sf(self, x: Any) -> Array:
        places = np.atleast_1d(np.asarray(x, dtype=float)).ravel()
        is_trusted, chances = self._is_trusted[np.searchsorted(self._edges, places)], np.empty(len(places))
        if self._sf is not None:
            chances[is_trusted] = np.nan_to_num(self._sf(places[is_trusted]))
        if not is_trusted.all():
            own = places[~is_trusted]
            outside = [own <= self._edges[0], own > self._edges[-1]]
            chances[~is_trusted] = np.select(outside, [1.0, 0.0], self._integrated(own))
            chances[~is_trusted & (chances > 1 - 1e-14)] = 1.0
        return np.clip(chances, 0, 1).reshape(np.shape(x))

    def isf(self, survival: Any) -> Array:
        chances = np.atleast_1d(np.asarray(survival, dtype=float)).ravel()
        places = np.full(len(chances), np.nan) if self._isf is None else np.array(self._isf(chances))
        is_inner = (chances < self._above[0]) & (chances > max(self._above[-1], _RAREST))
        is_right = np.abs(self.sf(np.nan_to_num(places)) - chances) <= 10 * _AGREEMENT * chances
        redo = np.isnan(places) | (is_inner & ~is_right)
        if redo.any():
            places[redo] = self._inverted(chances[redo])
        return places.reshape(np.shape(survival))

    def _inverted(self, chances: Array) -> Array:
        """Newton steps within each quantile's panel, which is halved where they would leave it."""
        top = np.clip(np.searchsorted(-self._above, -chances), 1, len(self._edges) - 1)
        low, high = self._edges[top - 1], self._edges[top]
        x = (low + high) / 2
        for _ in range(60):
            excess = self._integrated(x) - chances
            low, high = np.where(excess > 0, x, low), np.where(excess > 0, high, x)
            is_placed = (np.abs(excess) <= 1e-13 * chances) | (high - low <= 1e-15 * np.abs(x))
            if is_placed.all():
                break
            with np.errstate(all="ignore"):
                step = x + excess / self._density(x)
            x = np.where(is_placed, x, np.where((step > low) & (step < high), step, (low + high) / 2))
        return x
