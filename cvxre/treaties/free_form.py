"""A treaty whose whole shape R(x) is the unknown."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre._text import fold
from cvxre.errors import InputError
from cvxre.losses.base import Distribution, Line, Loss, as_knots
from cvxre.losses.empirical import Atomic
from cvxre.losses.labels import names_of
from cvxre.losses.parametric import as_loss
from cvxre.losses.tabular import Tabular
from cvxre.treaties.basis import Basis
from cvxre.treaties.offer import Use
from cvxre.treaties.per_claim import rounding
from cvxre.treaties.per_claim.cession import Cession
from cvxre.treaties.per_claim.foresight import foresee
from cvxre.treaties.per_claim.grid import Grid
from cvxre.treaties.per_claim.knots import KnotSearch, can_tell_models_apart, has_few_claims, narrowed
from cvxre.treaties.per_claim.merging import curves_of, merged
from cvxre.treaties.per_claim.offer import PerClaimOffer
from cvxre.treaties.per_claim.shared_grid import grid_of
from cvxre.treaties.treaty import Treaty
from cvxre.treaties.trials import Optimiser, Rounder, Start, T
from cvxre.treaties.views import View

MOST_KNOTS, _MOST_REINSURERS = 1000, 20


class FreeForm(Treaty):
    """Any function R(x) of each claim, one for each line.

    Parameters
    ----------
    loss
        A scipy.stats distribution or a cvxre loss.
    admissible
        "monotone": slopes in [0, 1], so that neither party gains from a larger claim.
        "bounded": only 0 <= R(x) <= x. "signed": only 0 <= E R <= E X.
        "convex": monotone, and R is convex. "vajda": monotone, and R(x) / x never falls.
    reinsurers
        Names. Each gets an R of its own, `ceded[name]`, and their slopes add up to at most 1.
    knots
        Where R may bend. By default the knots refine themselves. Fix them with a list of amounts, a
        number of knots to spread over the quantiles, or a dictionary of either by line.
    """

    _offer: "FreeOffer"

    def __init__(
        self, loss: Any, admissible: str = "monotone", knots: Any = None, *, reinsurers: Sequence[str] | None = None
    ) -> None:
        loss = as_loss(loss)
        _checks.choice(admissible, ("monotone", "bounded", "signed", "convex", "vajda"), "admissible class")
        _require_positive_claims(loss)
        offer = FreeOffer(loss, admissible)
        offer.reinsurers = () if reinsurers is None else _reinsurers(reinsurers, loss, admissible)
        super().__init__(offer.with_knots(knots))
        self._offer.notes += tuple(
            f"The line {line!r} is an annual total, so any layer on it is a stop loss on the year."
            for line in loss.lines
            if line in loss.annual_lines
        )

    @property
    def admissible(self) -> str:
        return self._offer.admissible


def _require_positive_claims(loss: Loss) -> None:
    for claim in map(loss.claim_size, loss.lines):
        if claim.lower < 0 and 1 - claim.sf(-1e-300) > 1e-12:
            raise InputError(
                f"{claim!r} can be negative, and layers of a negative claim mean nothing. Use a "
                "QuotaShare, or a distribution on [0, inf)."
            )


def _reinsurers(names: Any, loss: Loss, admissible: str) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or not 0 < len(names) <= _MOST_REINSURERS:
        raise InputError(f'reinsurers must list 1 to {_MOST_REINSURERS} names, such as ["A", "B"].')
    if admissible != "monotone":
        raise InputError("Several reinsurers share the slices of a monotone contract. Leave out admissible.")
    names_of([*map(fold, names), *(fold(line) for line in loss.lines if line)], "reinsurers and lines")
    return tuple(map(str, names))


class FreeOffer(PerClaimOffer):
    def __init__(self, loss: Loss, admissible: str) -> None:
        super().__init__(loss, cp.Variable(name="contract"), admissible, proportional=False)
        self.fixed: dict[Line, Array] | None = None

    def with_knots(self, knots: Any) -> Self:
        other, lines = self.on(self.loss), self.loss.lines
        other.fixed = None
        if knots is not None:
            if isinstance(knots, pd.Series) and knots.index.isin(lines).any():
                knots = knots.to_dict()
            by_line = knots if isinstance(knots, Mapping) else dict.fromkeys(lines, knots)
            _checks.keys(by_line, lines, "knots", required=lines)  # type: ignore[arg-type]
            fixed = {line: _fixed_knots(by_line[line], self.loss.claim_size(line)) for line in lines}
            other.fixed = {strand: fixed[line] for strand, (line, _) in self.cession.strands.items()}
        return other

    def check_view(self, view: View) -> None:
        _require_positive_claims(view.loss)

    def unrestricted(self) -> Self | None:
        return None if self.fixed is None else self.with_knots(None)

    def _on_years(self, use: Use) -> bool:
        """Whether a measure depends on how claims fall together in a table, not only on their sizes."""
        is_table = isinstance(self.cession.loss_of(use.terms), Tabular)
        return is_table and not use.is_mean and self.cession.driver(use.terms) is None

    def _class_for(self, uses: Sequence[Use]) -> Cession:
        """The class to search: only its monotone part, where that provably holds an optimum.

        Any way to share a claim can be improved to one in which both parts rise with it, keep their means,
        and are less spread. So can sums of independent claims. That harms no measure which dislikes spread.
        """
        if views := tuple(dict.fromkeys(use.terms.view for use in uses if use.terms.view)):
            return replace(self.cession, views=views)  # no one improvement serves several models
        for use in uses:
            is_one_side = all(0 in (g, c, g + c) for g, c in self.cession.involved(use.terms).values())
            if not use.is_mean and (self._on_years(use) or not (use.dislikes_spread and is_one_side)):
                return self.cession
        return narrowed(self.cession)

    def relaxed(self, uses: Sequence[Use]) -> Self | None:
        """The same class of functions, of the year's total.

        Given that total, the mean of what a contract cedes is such a function. It keeps every mean, and is less
        spread. Without a limit on slopes, a contract on distinct claims can do as well, so the bound is tight.
        """
        if not isinstance(self.loss, Tabular) or self._class_for(uses).rises_with_the_claim:
            return None
        is_improved = all(use.dislikes_spread and use.terms.is_of_whole_year for use in uses)
        if not is_improved or not any(map(self._on_years, uses)):
            return None
        totals = np.zeros(len(self.loss.probabilities))
        for line in self.loss.lines:
            totals += self.loss.totals(line)
        return self.on(Atomic(totals, self.loss.probabilities))

    def _anchors(self, uses: Sequence[Use]) -> dict[Line, list[float]]:
        anchors: dict[Line, list[float]] = defaultdict(list)
        for use in uses:
            for line in self.cession.involved(use.terms) if use.anchors else ():
                for strand in self.cession.strands_of(line):
                    anchors[strand] += use.anchors
        return dict(anchors)

    def _grid_through(self, uses: Sequence[Use], more: Mapping[Line, Array], density: float) -> Grid:
        cession, anchors, knots = self._class_for(uses), self._anchors(uses), {}
        for line in cession.strands:
            claim = cession.claim(line)
            # Beyond its last knot a bounded R must have a slope in [0, 1]; within the claims it need not.
            end = [claim.upper] if cession.admissible == "bounded" else []
            knots[line] = as_knots(claim.knots(density), anchors.get(line, ()), more.get(line, ()), end)
        return grid_of(cession, knots)

    def basis(self, uses: Sequence[Use] = ()) -> Grid:
        if self.fixed is None:
            return self._grid_through(uses, {}, 0.5 if any(map(self._on_years, uses)) else 1.0)
        grid = grid_of(self.cession, self.fixed)
        grid.complete = True
        return grid

    def holding(self, uses: Sequence[Use], basis: Basis, other: Basis) -> Basis:
        assert isinstance(other, Grid)
        return self._grid_through(uses, other.knots, 1.0) if self.fixed is None else basis

    def _knot_search(self, optimiser: Optimiser[T], uses: Sequence[Use]) -> KnotSearch[T]:
        on_years = any(map(self._on_years, uses))
        return KnotSearch(optimiser, self._class_for(uses), self._anchors(uses), on_years=on_years)

    def search(self, optimiser: Optimiser[T], uses: Sequence[Use], basis: Basis, start: T | None) -> T:
        if self.fixed is not None:
            return merged(optimiser, optimiser.solve(basis, start))
        return self._knot_search(optimiser, uses).run(basis, start)

    def follow(
        self, optimiser: Optimiser[T], uses: Sequence[Use], history: Sequence[tuple[float, T]], value: float
    ) -> T | None:
        if self.fixed is not None or any(map(self._on_years, uses)):
            return None
        shape = foresee([(at, curves_of(trial)) for at, trial in history], value)
        search = self._knot_search(optimiser, uses)
        found = shape and search.fitted(shape, history[-1][1], None)
        priced = search.certified(found) if found else None
        return priced if priced is not None and search.is_proven(priced) else None

    def exported(self, uses: Sequence[Use], optimum: Callable[[], Start]) -> Basis:
        """The optimum's own knots among many others, in the whole class, since constraints may be added."""
        if self.fixed is not None:
            return self.basis(uses)
        solved = optimum().basis
        assert isinstance(solved, Grid)
        return grid_of(self.cession, self._grid_through(uses, solved.knots, 1.7).knots)

    def is_provable(self, uses: Sequence[Use]) -> bool:
        return self.fixed is not None or not any(map(self._on_years, uses)) or has_few_claims(self._class_for(uses))

    def obstacle_to_a_bound(self, uses: Sequence[Use]) -> str | None:
        if self.fixed is not None or not can_tell_models_apart(self._class_for(uses)):
            return None
        return (
            "No bound is given. One model lists its claims and another is continuous, and without a limit on its "
            "slopes a contract could pay on the listed claims alone. Use admissible='monotone'."
        )

    def loose_bound(self, uses: Sequence[Use]) -> str:
        if self.fixed is not None:
            return super().loose_bound(uses)
        if any(map(self._on_years, uses)):
            return "More bends would only fit the table's noise. Use rounded() for layers to place."
        return "More knots stopped narrowing that gap."

    def round_off(self, engine: Rounder[T], optimum: T, layers: int, step: float | None) -> T | None:
        return rounding.round_off(engine, self.cession, optimum, layers, step)


def _fixed_knots(knots: Any, claim: Distribution) -> Array:
    if np.ndim(knots) == 0:
        count = _checks.whole(knots, "The number of knots", most=MOST_KNOTS)
        # Cubed, so that the tail, where the variance is, gets its part of the knots.
        return as_knots(claim.isf(claim.sf(0.0) * (np.arange(1, count) / count) ** 3))
    places = _checks.amounts(knots, "knots")
    if len(places) > MOST_KNOTS:
        raise InputError(f"{len(places):,} knots exceed the limit of {MOST_KNOTS:,}. Let them refine themselves.")
    return as_knots(places)
