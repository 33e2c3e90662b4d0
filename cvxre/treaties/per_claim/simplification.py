"""Simplifying a solved free form, since a contract to place should have no more layers than it needs.

A few straight pieces are read off the solved curve and fitted exactly. They take its place if they cost no more.
"""

from dataclasses import dataclass
from typing import Generic

import numpy as np

from cvxre._log import log
from cvxre.losses.base import as_knots
from cvxre.treaties.per_claim import windows
from cvxre.treaties.per_claim.fine_bound import FineBound
from cvxre.treaties.per_claim.merging import curves_of
from cvxre.treaties.per_claim.readings import Shape, readings
from cvxre.treaties.per_claim.shared_grid import grid_of
from cvxre.treaties.per_claim.stopping import DRAFT_GAP
from cvxre.treaties.trials import T

#: A shape whose slopes pass 0 or 1 by less than this is fitted as a monotone contract.
_NEARLY_MONOTONE = 0.05
#: The density of the knots on which a simple contract is solved again for its multipliers. The first knots have 1.
_SPARSE = 0.3
#: On the years of a table, more kinks than this for each function R are the table's noise.
_MOST_KINKS_ON_YEARS = 2


@dataclass(frozen=True)
class Simplifier(Generic[T]):
    #: The bound over the family. It also holds the optimiser, the family itself and the measures' breakpoints.
    bounds: FineBound[T]
    #: A measure depends on how claims fall together in the years of a table, so the solved curve has sampling noise.
    on_years: bool

    def first_guess(self, trial: T) -> T | None:
        """A simple contract from the first knots. Most optima are simple, and then no refinement is needed."""
        return None if self.on_years else self._fewest_pieces(trial, eager=False)

    def simplest(self, trial: T) -> T | None:
        """The contract with the fewest straight pieces that is as good as the trial, with its own bound."""
        return self._fewest_pieces(trial, eager=not self.on_years)

    def _fewest_pieces(self, rival: T, *, eager: bool) -> T | None:
        for shape in readings(curves_of(rival), self.bounds.claims, eager=eager):
            kinks = sum(len(reaches) for _, reaches in shape.values())
            if self.on_years and kinks > _MOST_KINKS_ON_YEARS * len(shape):
                break
            found = self.fitted(shape, rival, rival)
            log.info("simplifying to %d kinks: %s", kinks, "it costs more" if found is None else "it costs the same")
            if found is not None:
                return self.with_its_bound(found)
        return None

    def fitted(self, shape: Shape, near: T, rival: T | None) -> T | None:
        """The best contract of this shape. None if it cannot match the rival."""
        slopes = np.concatenate([curve.slopes for curve, _ in shape.values()])
        is_monotone = np.all((slopes > -_NEARLY_MONOTONE) & (slopes < 1 + _NEARLY_MONOTONE))
        # Without a limit on its slopes, R could hide a jump inside the window around a kink.
        family = self.bounds.family.monotone_part() if is_monotone else self.bounds.family
        return windows.fit(self.bounds.optimiser, family, self.bounds.breakpoints, shape, near, rival)

    def with_its_bound(self, simple: T) -> T:
        """A simple contract with its bound.

        The narrow windows of a fit leave the multipliers vague. If they nearly prove the contract, it is solved once
        more with pieces that may bend, for better multipliers.
        """
        bounded = self.bounds.of(simple)[0]
        if not self.bounds.optimiser.aim(bounded) < bounded.cost - bounded.bound <= DRAFT_GAP * bounded.size:
            return bounded
        knots = {
            cession: as_knots(
                curve.knots_with_narrow_cells(),
                self.bounds.claims[cession].knots(_SPARSE),
                self.bounds.breakpoints.get(cession, ()),
            )
            for cession, curve in curves_of(simple).items()
        }
        bent = self.bounds.optimiser.attempt(grid_of(self.bounds.family, self.bounds.family.pooled(knots)), simple)
        return bounded if bent is None else bounded.proven_by(self.bounds.of(bent)[0])
