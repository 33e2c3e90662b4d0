"""Formulations of the value at risk of a table of years. They are driven by `engine.searches.quantiles`."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._checks import Array
from cvxre._precision import ROUNDING
from cvxre.errors import ModelError
from cvxre.losses.components import Outcomes
from cvxre.measures import ranking
from cvxre.measures.pieces import Largest
from cvxre.measures.rule import Formulation, Plane, Site, Target
from cvxre.measures.weightings import tail_mass

#: Each round gives the solver this many years from just below the quantile.
_NEW_ROWS = 100
#: An exact program takes at most this many years, each with an integer.
_MOST_INTEGERS = 5000
#: A program that only bounds the value at risk takes this many of the worst years.
_WORST_YEARS = 1000


class _Ranked(NamedTuple):
    """The years under one contract."""

    outcomes: Array
    #: The years beyond the quantile.
    beyond: Array
    #: The years beyond the quantile, and the next worst years.
    top: Array


class Descent:
    """A local search: with the worst years dropped, the largest loss of the other years bounds the value at risk."""

    def __init__(self) -> None:
        self._dropped: Array | None = None
        #: The years that the solver has a row for.
        self._rows: Array = np.empty(0, dtype=np.int64)
        #: Each set of years that has been dropped so far. Trying none twice keeps the search from cycling.
        self._tried: set[bytes] = set()

    def formulate(
        self, site: Site, table: Outcomes, level: float, tie_breaker: np.random.Generator | None
    ) -> Formulation:
        p, noise = table.probabilities, ROUNDING * site.scale

        def ranked(u: Array) -> _Ranked:
            outcomes = np.where(p > 0, table.values(u), -np.inf)
            order, at = ranking.worst(outcomes, p, level, spare=_NEW_ROWS)
            if tie_breaker is not None:
                order = order[np.argsort(-outcomes[order] + noise * tie_breaker.random(len(order)))]
                at = min(int(np.searchsorted(np.cumsum(p[order]), tail_mass(level), "right")), len(order) - 1)
            return _Ranked(outcomes, np.sort(order[:at]), order[outcomes[order] > -np.inf])

        now = ranked(site.at)
        if self._dropped is None or not self._overlooks_a_year(now, noise):
            self._dropped = now.beyond
            self._tried.add(now.beyond.tobytes())
        years = self._rows = np.setdiff1d(np.union1d(self._rows, now.top), self._dropped)

        def model_error(u: Array, shift: float) -> float:
            then = ranked(u)
            return float(self._overlooks_a_year(then, noise) or self._could_drop_worse_years(then, noise))

        def plane(target: Target, chances: Array) -> Plane:
            """This plane is below the value at risk only for contracts that drop the same years."""
            return Plane(target.components.weighted_sum(np.bincount(years, chances, len(p))))

        piece = Largest(table.rows(years) / site.scale, labels=years)
        return Formulation(piece, final=False, model_error=model_error, plane=plane)

    def _overlooks_a_year(self, years: _Ranked, noise: float) -> bool:
        """Whether a year that is neither dropped nor known to the solver is worse than all that the solver knows."""
        assert self._dropped is not None
        worst_kept = years.outcomes[np.setdiff1d(years.top, self._dropped)].max()
        return bool(worst_kept > years.outcomes[self._rows].max() + noise)

    def _could_drop_worse_years(self, years: _Ranked, noise: float) -> bool:
        if not len(years.beyond) or years.beyond.tobytes() in self._tried:
            return False
        mildest_dropped = years.outcomes[self._dropped].min(initial=np.inf)
        return bool(mildest_dropped < years.outcomes[self._rows].max() - noise)


def with_integers(site: Site, table: Outcomes, level: float, *, worst_years_only: bool = False) -> Formulation:
    """The value at risk, exactly: an integer for each year that could matter says whether the year lies above it."""
    p, (lower, upper) = table.probabilities, site.box()
    if not np.isfinite([lower, upper]).all():
        raise ModelError("An exact value at risk needs bounded decisions; it cannot hold a portfolio.")
    least, most = table.span(lower, upper)
    floor = ranking.quantile(least, p, level)
    open_years = np.flatnonzero((most >= floor) & (p > 0))
    if worst_years_only:  # leaving years out can only lower the quantile
        order, at = ranking.worst(table.values(site.at), p, level, spare=_WORST_YEARS)
        open_years = np.intersect1d(open_years, order[:_WORST_YEARS]) if at <= _WORST_YEARS / 10 else open_years
    if len(open_years) > _MOST_INTEGERS:
        raise ModelError(f"An exact value at risk is limited to {_MOST_INTEGERS:,} years that could matter. Use tvar.")
    threshold, above = cp.Variable(), cp.Variable(len(open_years), boolean=True)
    outcomes = site.linear(table.rows(open_years) / site.scale)
    unit = p[open_years].max()
    constraints = [
        threshold >= floor / site.scale,
        outcomes <= threshold + cp.multiply((most[open_years] - floor) / site.scale, above),
        (p[open_years] / unit) @ above <= tail_mass(level) / unit,
    ]
    return Formulation(threshold, constraints)
