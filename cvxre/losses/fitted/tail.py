"""A claims listing with a fitted tail."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre._notes import Kind, Note
from cvxre._text import figure
from cvxre.errors import InputError
from cvxre.losses.base import Draw, Tail
from cvxre.losses.empirical import Atomic, Empirical
from cvxre.losses.fitted import diagnostics, pareto
from cvxre.losses.fitted.spliced import Spliced
from cvxre.losses.parametric import Parametric

_FEWEST_CLAIMS, _FEW_CLAIMS = 5, 30


class FittedTail(Spliced):
    """Claims up to `above` keep their weight. Those above it share theirs with a law fitted to them.

    Parameters
    ----------
    claims
        Amounts, or an `Empirical`.
    family
        "genpareto", by maximum likelihood, or "pareto", by Hill's estimate.
    cap
        The largest possible claim. The law is cut to it, not conditioned on it.
    """

    is_fitted = True

    def __init__(self, claims: Any, above: float, family: str = "genpareto", cap: float | None = None) -> None:
        self.listing = listing = claims if isinstance(claims, Empirical) else Empirical(claims)
        self.above = _checks.number(above, "above", least=0)
        self.family = _checks.choice(family, pareto.FAMILIES, "family of tail")
        self.cap = None if cap is None or cap == math.inf else _checks.number(cap, "cap")
        is_large = (listing.claims > self.above) & (listing.weights > 0)
        self._count = int(is_large.sum())
        self._require_a_tail(listing.claims[is_large])
        self._fit = pareto.fit(listing.claims[is_large], listing.weights[is_large], self.above, family, self._count)
        body, law = listing.weights * ~is_large, Parametric(self._fit.law)
        if self._fit.shape > 0:
            law.right_tail = Tail(index=1 / self._fit.shape, rate=0.0)
        share = float(listing.weights[is_large].sum() / listing.weights.sum()) if body.any() else 1.0
        super().__init__(Atomic(listing.claims, body) if body.any() else None, law, share, self.cap or math.inf)
        self.notes = (*listing.notes, *self._warnings())

    def _require_a_tail(self, large: Array) -> None:
        if self.cap is not None and self.cap <= self.above:
            raise InputError(
                f"The cap of {figure(self.cap)} is not above the tail's threshold of {figure(self.above)}. Raise the "
                "cap, or lower the key above."
            )
        if self.family == "pareto" and not self.above:
            raise InputError("A Pareto tail needs a threshold above 0. Raise the key above, or use genpareto.")
        if len(np.unique(large)) < _FEWEST_CLAIMS:
            raise InputError(
                f"Too few claims for a tail: {len(np.unique(large))} different amounts are above the threshold of "
                f"{figure(self.above)}, and a fit needs at least {_FEWEST_CLAIMS}. The largest claim is "
                f"{figure(self.listing.upper)}; lower the key above."
            )

    def _warnings(self) -> list[str]:
        shape, found, name = self._fit.shape, list[str](), f"The tail above {figure(self.above)}"
        if self._count < _FEW_CLAIMS:
            words = (
                f"{name} is fitted to few claims ({self._count}): its shape is {shape:.2f}, give or take "
                f"{2 * self._fit.shape_error:.2f}. A lower threshold has more; cr.bootstrap shows the effect."
            )
            found.append(Note(Kind.SETTING, words))
        if shape >= 0.5 and self.cap is None:
            found.append(
                f"{name} has the shape {shape:.2f}, so it has no finite {'mean or ' if shape >= 1 else ''}variance. "
                "Set cap to the largest possible claim."
            )
        if shape < 0 and self.upper < min(self.cap or math.inf, 2 * self.listing.upper):
            found.append(f"{name} ends at {figure(self.upper)}, so any cover above that looks worthless.")
        if self.cap is not None and self.listing.upper >= self.cap:
            found.append(
                f"The listing has claims at or above the cap of {figure(self.cap)}. They are fitted as they stand."
            )
        return found

    @property
    def parameters(self) -> pd.DataFrame:
        """Estimates with their asymptotic standard errors. A Pareto's alpha is 1 / shape."""
        share, fit = self._share, self._fit
        rows = {
            "threshold": (self.above, math.nan),
            "claims above": (self._count, math.nan),
            "share above": (share, math.sqrt(share * (1 - share) / self.listing.observations)),
            "shape": (fit.shape, fit.shape_error),
            "scale": (fit.scale, fit.scale_error),
        }
        return pd.DataFrame(rows.values(), list(rows), ["estimate", "standard_error"])

    def thresholds(self) -> pd.DataFrame:
        """By threshold: the claims above it, their mean excess, and the fitted shape, with standard errors."""
        return diagnostics.by_threshold(self.listing, self.family)

    def layers(self, amounts: Sequence[float] | None = None) -> pd.DataFrame:
        """Burning cost against fitted cost for each claim, in the layers between these amounts."""
        return diagnostics.by_layer(self.listing, self, amounts, 1.0)

    def resampled(self, draw: Draw) -> "FittedTail":
        return FittedTail(self.listing.resampled(draw), self.above, self.family, self.cap)

    def __repr__(self) -> str:
        return (
            f"FittedTail({len(self.listing):,} claims, {self.family} above {self.above:g}, shape {self._fit.shape:.4g})"
        )
