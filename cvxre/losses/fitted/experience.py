"""A dated claims listing, brought to the treaty year."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre._notes import Kind, Note
from cvxre._text import figure
from cvxre.errors import InputError
from cvxre.losses.base import Draw
from cvxre.losses.compound import Compound
from cvxre.losses.counts import Count, NegativeBinomial, Poisson
from cvxre.losses.empirical import Empirical
from cvxre.losses.fitted import diagnostics
from cvxre.losses.fitted.tail import FittedTail
from cvxre.tables.meaning.unused import check_unused
from cvxre.tables.options import Options
from cvxre.tables.source import open_table
from cvxre.tables.table import Table

_MOST_YEARS = 10_000
TAIL_KEYS = ("above", "family", "cap")


class Experience(Compound):
    """A year of claims, modelled on a listing of old ones.

    Parameters
    ----------
    table, column, year
        A DataFrame or a file, and its columns of amounts and of years or dates.
    period, to
        The first and the last year observed, claim-free ones included; and the treaty year.
    inflation, index
        A rate a year, or a figure for each year. Claims are brought to the treaty year's level.
    reported_above
        The listing is complete above this, in each year's money. After indexing it is complete only above this
        times the largest factor, and smaller claims are left out.
    exposure
        A figure for each year, the treaty year too. It scales the number of claims, not their sizes.
    count
        "poisson" or "negative_binomial".
    tail
        The arguments of a `FittedTail` for the indexed claims: `{"above": 1e6, "family": "pareto", "cap": 1e8}`.
    **options
        For files: sheet, decimal, encoding, separator, total_row, drop, where, ignore.
    """

    is_fitted = True

    def __init__(
        self,
        table: Any,
        *,
        period: Sequence[int],
        to: int,
        column: str = "loss",
        year: str = "year",
        inflation: float | None = None,
        index: Mapping[Any, float] | None = None,
        reported_above: float | None = None,
        exposure: Mapping[Any, float] | None = None,
        count: str = "poisson",
        tail: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        self._years, self.to = _period(period), _checks.whole(to, "to", least=0)
        self._kind = _checks.choice(count, ("poisson", "negative_binomial"), "count")
        self._factors = self._indexing(inflation, index)
        volumes = np.ones(len(self._years) + 1) if exposure is None else self._by_year(exposure, "exposure")
        self._volumes = volumes[:-1] / volumes[-1]
        source = open_table(table, [column, year], Options.of(options))
        (sizes,) = source.amounts([column])
        rows = self._rows(source, year)
        check_unused(source, {"column": column, "used": year})
        indexed = sizes * self._factors[rows]
        floor = 0.0 if reported_above is None else _checks.number(reported_above, "reported_above", least=0)
        self.complete_above = floor * float(self._factors.max())
        kept = indexed >= self.complete_above * (1 - 1e-12)
        if not kept.any():
            raise InputError(
                f"No claim of {source.name} reaches {figure(self.complete_above)}, which is reported_above in the "
                "treaty year's money. Lower it."
            )
        self._counts = np.bincount(rows[kept], minlength=len(self._years))
        self._totals = np.bincount(rows[kept], indexed[kept], len(self._years))
        self.listing = Empirical(indexed[kept])
        self.listing.notes = (*source.notes, *self._remarks(source.name, sizes, kept, reported_above))
        super().__init__(self._fitted_count(self._counts), self._severity(tail))
        if self._kind == "negative_binomial" and isinstance(self.count, Poisson):
            self.notes += ("The years' counts vary no more than a Poisson count would, so that is used.",)

    def _by_year(self, figures: Any, name: str) -> Array:
        """For each year of the period, and then for the treaty year."""
        if not hasattr(figures, "items"):
            raise InputError(f"{name} must give a figure for each year, as in {{ 2024 = 100, 2025 = 104 }}.")
        known = {str(year).removesuffix(".0"): value for year, value in figures.items()}
        missing = [str(year) for year in dict.fromkeys([*self._years, self.to]) if str(year) not in known]
        if missing:
            raise InputError(
                f"The {name} has no figure for {', '.join(missing[:8])}. Give one for each year of the period and "
                "for the treaty year."
            )
        return np.array([_checks.number(known[str(y)], f"The {name} of {y}", above=0) for y in [*self._years, self.to]])

    def _indexing(self, inflation: float | None, index: Any) -> Array:
        if index is not None and inflation is not None:
            raise InputError("Give either inflation or an index, not both.")
        if index is not None:
            levels = self._by_year(index, "index")
            return np.asarray(levels[-1] / levels[:-1])
        rate = _checks.number(inflation or 0.0, "inflation (a fraction: 0.04 is 4%)", above=-1, most=1)
        if abs(math.log1p(rate)) * np.abs(self.to - self._years).max() > 50:
            raise InputError(f"The treaty year {self.to} is too far from the period for that inflation. Check both.")
        return np.asarray((1 + rate) ** (self.to - self._years))

    def _rows(self, source: Table, column: str) -> Array:
        years, (first, last) = source.years(column), self._years[[0, -1]]
        if years.max() < 100 <= first:  # written with two digits
            years = first + (years - first) % 100
        outside = (years < first) | (years > last)
        if outside.any():
            remedy = f"There are {outside.sum():,} such claims. Widen the period, or take them out of the listing."
            raise source.refusal(int(np.argmax(outside)), column, f"is outside the period {first} to {last}", remedy)
        return np.asarray(years - first)

    def _remarks(self, name: str, sizes: Array, kept: Array, reported_above: float | None) -> list[str]:
        if not kept.all():
            return [
                f"{name}: left out {np.sum(~kept):,} claims that are below {figure(self.complete_above)} in "
                f"{self.to}'s money, since the listing is not complete there for every year."
            ]
        if reported_above is None and np.ptp(self._factors) and len(sizes) > 20 and sizes.min() > np.median(sizes) / 4:
            words = (
                f"{name} has no claim below {figure(sizes.min())}. If smaller ones were not reported, set "
                "reported_above: inflation carries some of them over that amount."
            )
            return [Note(Kind.SETTING, words)]
        return []

    def _severity(self, tail: Mapping[str, Any] | None) -> Empirical | FittedTail:
        if tail is None:
            return self.listing
        if not isinstance(tail, Mapping):
            raise InputError('tail must be a dictionary such as {"above": 1e6, "family": "genpareto"}.')
        _checks.keys(tail, TAIL_KEYS, "the tail", required=["above"])
        if _checks.number(tail["above"], "above") < self.complete_above * (1 - 1e-9):
            raise InputError(
                f"The tail's threshold of {figure(tail['above'])} is below {figure(self.complete_above, 8)}, from "
                "where the indexed listing is complete. Raise the key above."
            )
        return FittedTail(self.listing, **tail)

    def _fitted_count(self, counts: Array) -> Count:
        mean = max(counts.sum(), 0.5) / self._volumes.sum()
        variance = float(np.var(counts / self._volumes, ddof=1)) if len(counts) > 1 else 0.0
        return NegativeBinomial(mean, variance) if self._kind != "poisson" and variance > mean else Poisson(mean)

    @property
    def parameters(self) -> pd.DataFrame:
        """Estimates with their asymptotic standard errors: of the count, and of any tail."""
        rows = {"claims a year": (self.count.mean, math.sqrt(self.count.variance / self._volumes.sum()))}
        if isinstance(self.count, NegativeBinomial):
            variance = self.count.variance
            rows["variance of the count"] = (variance, variance * math.sqrt(2 / (len(self._years) - 1)))
        own = pd.DataFrame(rows.values(), list(rows), ["estimate", "standard_error"])
        return pd.concat([own, self.severity.parameters]) if isinstance(self.severity, FittedTail) else own

    @property
    def years(self) -> pd.DataFrame:
        """Each year observed, and its claims and their indexed total at the treaty year's exposure."""
        columns = {"factor": self._factors, "exposure": self._volumes, "claims": self._counts}
        columns |= {"adjusted_claims": self._counts / self._volumes, "adjusted_total": self._totals / self._volumes}
        return pd.DataFrame(columns, pd.Index(self._years, name="year"))

    def thresholds(self) -> pd.DataFrame:
        """By threshold: the claims above it, their mean excess, and the fitted shape, with standard errors."""
        return diagnostics.by_threshold(self.listing, getattr(self.severity, "family", "genpareto"))

    def layers(self, amounts: Sequence[float] | None = None) -> pd.DataFrame:
        """Burning cost against fitted cost a year, in the layers between these amounts."""
        return diagnostics.by_layer(self.listing, self.severity, amounts, self.count.mean)

    def resampled(self, draw: Draw) -> "Experience":
        """A bootstrap also draws the years' counts again, from the fitted count."""
        other = copy.copy(self)
        other.severity = self.severity.resampled(draw)  # type: ignore[assignment]
        if draw.is_bootstrap:
            rng, mean, excess = draw.rng, self.count.mean, self.count.variance - self.count.mean
            rates = rng.gamma(mean**2 / excess, excess / mean, len(self._years)) if excess > 0 else mean
            other.count = self._fitted_count(rng.poisson(rates * self._volumes))
        return other

    def __repr__(self) -> str:
        return f"Experience({self._years[0]} to {self._years[-1]} as of {self.to}, {self.count!r}, {self.severity!r})"


def _period(period: Any) -> Array:
    if not isinstance(period, list | tuple) or len(period) != 2:
        raise InputError(f"period must be the first and the last year observed, as in [2015, 2024], not {period!r}.")
    first = _checks.whole(period[0], "The period's first year", least=0)
    return np.arange(
        first, _checks.whole(period[1], "The period's last year", least=first, most=first + _MOST_YEARS) + 1
    )
