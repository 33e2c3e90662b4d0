"""The claim sizes of several models taken together, so that one set of knots can serve them all."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from cvxre._checks import Array
from cvxre.losses.base import Distribution, as_knots


class Envelope:
    def __init__(self, claims: Sequence[Distribution]) -> None:
        self._claims, self.typical = claims, claims[0].typical
        self.upper = max(claim.upper for claim in claims)
        self.mesh = as_knots(*(claim.mesh for claim in claims))
        listed = [claim.atoms for claim in claims if claim.atoms is not None]
        self.atoms = np.unique(np.concatenate(listed)) if len(listed) == len(claims) else None

    @cached_property
    def jumps_in_a_law(self) -> Array:
        masses = np.unique(np.concatenate([claim.point_masses for claim in self._claims]))
        ranges = np.array([claim.continuous_range for claim in self._claims])
        return masses[np.any((ranges[:, :1] < masses) & (masses < ranges[:, 1:]), axis=0)]

    def sf(self, x: Any) -> Array:
        return np.asarray(np.max([claim.sf(x) for claim in self._claims], axis=0))

    def isf(self, survival: Any) -> Array:
        """The lowest of the models' quantiles below the median, and the highest above it."""
        each = [claim.isf(survival) for claim in self._claims]
        return np.where(np.asarray(survival) > 0.5, np.min(each, axis=0), np.max(each, axis=0))

    def knots(self, density: float = 1.0) -> Array:
        """Knots that cover every model. Where the models are alike, they are about as many as one model needs."""
        places = as_knots(*(claim.knots(density) for claim in self._claims))
        if self.atoms is not None and len(self.atoms) <= 48 * density:
            return places
        return as_knots(places[:: len(self._claims)], places[-1:])


Sizes: TypeAlias = Distribution | Envelope


def jumps_in_a_law(claim: Sizes) -> Array:
    """The claim sizes at which one model's survival function jumps while another model's falls continuously."""
    return claim.jumps_in_a_law if isinstance(claim, Envelope) else np.empty(0)
