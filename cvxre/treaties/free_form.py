"""A treaty whose whole shape R(x) is the unknown."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre.errors import InputError
from cvxre.losses.base import Distribution, Line, as_knots
from cvxre.treaties.grid import Grid, PerClaimTreaty

MOST_KNOTS = 1000


class FreeForm(PerClaimTreaty):
    """Any function R(x) of each claim, one for each line.

    Parameters
    ----------
    loss
        A scipy.stats distribution or a cvxre loss.
    admissible
        "monotone": slopes in [0, 1], so that neither party gains from a larger claim.
        "bounded": only 0 <= R(x) <= x. "signed": only 0 <= E R <= E X.
    knots
        Where R may bend. By default the knots refine themselves. Fix them with a list of amounts, a
        number of knots to spread over the quantiles, or a dictionary of either by line.
    """

    def __init__(self, loss: Any, admissible: str = "monotone", knots: Any = None) -> None:
        super().__init__(loss)
        self.admissible = _checks.choice(admissible, ("monotone", "bounded", "signed"), "admissible class")
        claims = {line: self.loss.claim_size(line) for line in self.loss.lines}
        for claim in claims.values():
            if claim.lower < 0 and 1 - claim.sf(-1e-300) > 1e-12:
                raise InputError(
                    f"{claim!r} can be negative, and layers of a negative claim mean nothing. Use a "
                    "QuotaShare, or a distribution on [0, inf)."
                )
        self._fixed = None if knots is None else self._read_knots(knots)

    def _read_knots(self, knots: Any) -> dict[Line, Array]:
        lines: Any = self.loss.lines
        by_line = knots if isinstance(knots, Mapping) else dict.fromkeys(lines, knots)
        _checks.keys(by_line, lines, "knots", required=lines)
        return {line: _fixed_knots(by_line[line], self.loss.claim_size(line)) for line in lines}

    def _with_knots(self, knots: Any) -> "FreeForm":
        other = self._on(self.loss)
        other._fixed = self._read_knots(knots)
        return other

    def _basis(self, anchors: Mapping[Line, Sequence[float]]) -> Grid:
        if self._fixed is not None:
            return Grid(self, self._fixed)
        knots = {}
        for line in self.loss.lines:
            claim = self.loss.claim_size(line)
            # Beyond its last knot a bounded R must have a slope in [0, 1]; within the claims it need not.
            end = [claim.upper] * (self.admissible == "bounded")
            knots[line] = as_knots(claim.knots(), anchors.get(line, ()), end)
        grid = Grid(self, knots)
        grid.adaptive = True
        return grid


def _fixed_knots(knots: Any, claim: Distribution) -> Array:
    if np.ndim(knots) == 0:
        count = _checks.whole(knots, "The number of knots", most=MOST_KNOTS)
        # Cubed, so that the tail, where the variance is, gets its part of the knots.
        return as_knots(claim.isf(claim.sf(0.0) * (np.arange(1, count) / count) ** 3))
    places = _checks.amounts(knots, "knots")
    if len(places) > MOST_KNOTS:
        raise InputError(f"{len(places):,} knots exceed the limit of {MOST_KNOTS:,}. Let them refine themselves.")
    return as_knots(places)
