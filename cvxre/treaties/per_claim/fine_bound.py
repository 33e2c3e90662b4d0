"""The bound over every function R of a class, from the multipliers of a contract that was solved on a few knots."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Generic, NamedTuple

import numpy as np

from cvxre._checks import Array
from cvxre.losses.base import Line, as_knots
from cvxre.treaties.per_claim.curve import KINK, MOST_KINKS, Curve
from cvxre.treaties.per_claim.envelope import Sizes, jumps_in_a_law
from cvxre.treaties.per_claim.family import Family
from cvxre.treaties.per_claim.grid import Grid
from cvxre.treaties.per_claim.merging import curves_of
from cvxre.treaties.per_claim.shared_grid import grid_of
from cvxre.treaties.space import DualityGap
from cvxre.treaties.trials import Optimiser, T

#: On a continuous claim, the fine grid cuts each of the solver's cells into this many parts.
_PARTS = 8
#: The fine grid also has knots at these multiples of each kink, where the gradient changes sign.
_NEAR_A_KINK = 1 + np.outer([-1, 1], 10.0 ** -np.arange(2, 10)).ravel()
#: The gradient jumps at a listed claim. A narrow cell on each side shows its value just before and just after.
_BESIDE_A_JUMP = 1 + np.array([-1e-9, 1e-9])


class Slack(NamedTuple):
    """Where a bound falls short of a contract's cost."""

    grid: Grid
    #: The gap, by entry of z on that fine grid.
    duality_gap: DualityGap


class FineBound(Generic[T]):
    """Bounds a whole class on a fine grid: a knot at every listed claim, or a dense mesh on a continuous law."""

    def __init__(self, optimiser: Optimiser[T], family: Family, breakpoints: Mapping[Line, Sequence[float]]) -> None:
        self.optimiser, self.family, self.breakpoints = optimiser, family, breakpoints
        self.claims = {cession: family.claim(cession) for cession in family.cessions}
        #: The fine grid, once it is known to be the same for every contract. That is so if all claims are listed.
        self.at_every_claim: Grid | None = None

    def of(self, trial: T) -> tuple[T, Slack]:
        """The trial with the bound that its own multipliers give, and where that bound falls short."""
        grid = self.at_every_claim or self._fine_grid(trial)
        if all(claim.atoms is not None for claim in self.claims.values()):
            self.at_every_claim = grid
        bounded, duality_gap = self.optimiser.bound_over(trial, grid)
        return bounded, Slack(grid, duality_gap)

    def _fine_grid(self, trial: T) -> Grid:
        knots = {
            cession: _fine_knots(self.claims[cession], curve, self.breakpoints.get(cession, ()))
            for cession, curve in curves_of(trial).items()
        }
        return grid_of(self.family, self.family.pooled(knots), is_fine=True)

    @cached_property
    def _relaxed_optimum(self) -> T | None:
        return self.optimiser.relaxed_optimum()

    def or_relaxed(self, trial: T) -> T:
        """The trial with the bound of the offer's relaxation, if that bound is higher.

        The trial keeps its own multipliers as shadow prices, so none of its slopes may have been held fixed.
        """
        is_tight = trial.cost - trial.bound <= self.optimiser.aim(trial)
        return trial if is_tight else trial.bounded_by(self._relaxed_optimum)


def _fine_knots(claim: Sizes, curve: Curve, breakpoints: Sequence[float]) -> Array:
    if claim.atoms is not None:
        return as_knots(claim.mesh, breakpoints) if len(breakpoints) else claim.mesh
    parts = np.linspace(curve.knots[:-1], curve.knots[1:], _PARTS + 1).ravel()
    kinks = curve.merged(KINK).knots
    nearby = np.outer([*breakpoints, *(kinks if len(kinks) < MOST_KINKS else ())], _NEAR_A_KINK).ravel()
    beside_jumps = np.outer(jumps_in_a_law(claim), _BESIDE_A_JUMP).ravel()
    return as_knots(curve.knots, claim.mesh, parts, breakpoints, nearby, beside_jumps)
