"""A piecewise-linear ceded function R(x), and its translation to and from layers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvxre._checks import Array
from cvxre._precision import DIFFERENCE_STEP
from cvxre.contract import Layer
from cvxre.losses.base import Line, as_knots
from cvxre.losses.layers import piecewise

#: Knots that differ by less than this part of themselves are the same knot.
SAME_KNOT = 1e-13
#: A kink is a change of slope above this.
KINK = 1e-3
#: A contract with more kinks than this stands for a smooth curve, so its kinks get no knots around them.
MOST_KINKS = 30


@dataclass(frozen=True, eq=False)
class Curve:
    """R has slope `slopes[j]` from `knots[j]` on. The first knot is 0, where R is `offset`."""

    knots: Array
    slopes: Array
    offset: float = 0.0

    @classmethod
    def of(cls, layers: Sequence[Layer], offset: float) -> "Curve":
        knots = as_knots([end for layer in layers for end in (layer.attachment, layer.exhaustion)])
        inside = np.append((knots[:-1] + knots[1:]) / 2, 2 * knots[-1] + 1)
        slopes = np.zeros(len(knots))
        for layer in layers:
            slopes += layer.share * ((inside > layer.attachment) & (inside < layer.exhaustion))
        return cls(knots, slopes, offset)

    def __call__(self, x: Array) -> Array:
        return piecewise(self.knots, np.append(self.offset, self.slopes), x)

    def on(self, knots: Array) -> "Curve":
        """The curve through this one's values at other knots, with the same last slope."""
        first = np.searchsorted(knots, self.knots)  # the first new cell of each piece
        slopes = np.repeat(self.slopes, np.diff(first, append=len(knots)))
        inside = first < len(knots)
        bent = np.unique(first[inside][knots[first[inside]] != self.knots[inside]] - 1)
        slopes[bent] = (self(knots[bent + 1]) - self(knots[bent])) / (knots[bent + 1] - knots[bent])
        slopes[-1] = self.slopes[-1]
        return Curve(knots, slopes, self.offset)

    def knots_with_narrow_cells(self) -> Array:
        """The knots with a narrow cell on each side of each.

        With wide cells beside a kink, a whole range of multipliers would fit the kink. Narrow cells leave only the true
        one.
        """
        return np.outer(self.knots, [1 - DIFFERENCE_STEP, 1, 1 + DIFFERENCE_STEP]).ravel()

    def merged(self, tolerance: float = 0.0) -> "Curve":
        """The curve without the knots at which its slope changes by no more than `tolerance`."""
        kept = np.append(True, np.abs(np.diff(self.slopes)) > tolerance)
        return Curve(self.knots[kept], self.slopes[kept], self.offset)

    def layers(self, line: Line) -> list[Layer]:
        curve = self.merged()
        limits = np.append(np.diff(curve.knots), np.inf)
        pieces = zip(curve.slopes, curve.knots, limits, strict=True)
        return [Layer(share, start, limit, line) for share, start, limit in pieces if share != 0]
