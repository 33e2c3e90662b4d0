"""What each quote recovers in each year, for 100% of it.

Where a year's recovery has to be traced to single losses (for inuring, for a line's part of an all-lines
cover, for net occurrences), it is spread pro rata. The order of rows then never matters.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cvxre._checks import Array
from cvxre.losses.base import Line
from cvxre.losses.tabular import Claims
from cvxre.treaties.quoted.quote import Quote, annual_cap, exhaustion


class Recovery(NamedTuple):
    """The years with a recovery and its amount; and the years in which a loss went through the whole layer."""

    years: Array
    amounts: Array
    exhausted: Array


class _Seen:
    """A part of the losses as a cover sees it: by occurrence, or by year."""

    def __init__(self, claims: Claims, sizes: Array, years: int, line: Line, basis: str) -> None:
        self.span = slice(None) if line is None else claims.spans[line]
        self._years, self._sizes, year = years, sizes[self.span], claims.year[self.span]
        self._group = year if basis == "year" else None if line is not None else claims.occurrence
        self._totals, self._year = self._sizes, year
        if self._group is not None:
            self._totals = np.bincount(self._group, self._sizes)
            self._year = np.zeros(len(self._totals), dtype=year.dtype)
            self._year[self._group] = year

    def _apply(self, quote: Quote) -> tuple[Array, Array, Array, Array]:
        hit = np.flatnonzero(self._totals > quote.attachment)
        in_layer = np.minimum(self._totals[hit] - quote.attachment, quote.limit or np.inf)
        annual = np.bincount(self._year[hit], in_layer, self._years).astype(float)
        paid = annual
        if quote.aggregate_deductible or annual_cap(quote) < np.inf:
            paid = np.clip(annual - quote.aggregate_deductible, 0, annual_cap(quote))
        return hit, in_layer, annual, paid

    def recovery(self, quote: Quote) -> Recovery:
        hit, _, _, paid = self._apply(quote)
        years = np.flatnonzero(paid > 0).astype(np.int32)
        return Recovery(years, paid[years], self._year[hit[self._totals[hit] >= exhaustion(quote)]])

    def by_row(self, quote: Quote) -> Array:
        hit, in_layer, annual, paid = self._apply(quote)
        parts, year = np.zeros(len(self._totals)), self._year[hit]
        parts[hit] = in_layer / self._totals[hit] * paid[year] / annual[year]
        return self._sizes * (parts if self._group is None else parts[self._group])


def inuring(quotes: Sequence[Quote]) -> dict[int, Quote]:
    """The position of each cover that inures to another, with one that sees the loss net of it."""
    found = {}
    for at, quote in enumerate(quotes if len({quote.inuring for quote in quotes}) > 1 else ()):
        for other in quotes:
            if other.inuring > quote.inuring and (None in (other.line, quote.line) or other.line == quote.line):
                found[at] = other
                break
    return found


def _views(claims: Claims, years: int, quotes: Sequence[Quote], shares: Any = None) -> Iterator[tuple[int, _Seen]]:
    """Each quote's position with the loss that it sees. Inuring covers count at `shares`, or at their fixed ones."""
    sizes, inured = claims.size, inuring(quotes)
    order = sorted(range(len(quotes)), key=lambda at: (quotes[at].inuring, quotes[at].line or "", quotes[at].basis))
    for _, level in groupby(order, key=lambda at: quotes[at].inuring):
        net = None
        for (line, basis), alike in groupby(level, key=lambda at: (quotes[at].line, quotes[at].basis)):
            seen = _Seen(claims, sizes, years, line, basis)
            for at in alike:
                yield at, seen
                if at in inured:
                    net = sizes.copy() if net is None else net
                    net[seen.span] -= (quotes[at].min_share if shares is None else shares[at]) * seen.by_row(quotes[at])
        sizes = sizes if net is None else np.maximum(net, 0)


def recoveries(claims: Claims, years: int, quotes: Sequence[Quote]) -> list[Recovery]:
    found = {at: seen.recovery(quotes[at]) for at, seen in _views(claims, years, quotes)}
    return [found[at] for at in range(len(quotes))]


def line_parts(claims: Claims, years: int, quotes: Sequence[Quote], line: Line) -> Any:
    """The matrix of what each quote recovers for one line."""
    span, columns = claims.spans[line], [(np.empty(0, dtype=np.int32), np.empty(0))] * len(quotes)
    for at, seen in _views(claims, years, quotes):
        if quotes[at].line in (None, line):
            paid = seen.by_row(quotes[at])
            annual = np.bincount(claims.year[span], paid[span] if quotes[at].line is None else paid, years)
            columns[at] = (np.flatnonzero(annual).astype(np.int32), annual[annual != 0])
    return as_matrix(columns, years)


def net_sizes(claims: Claims, years: int, quotes: Sequence[Quote], shares: Array) -> Array:
    net = claims.size.copy()
    for at, seen in _views(claims, years, quotes, shares):
        if shares[at]:
            net[seen.span] -= shares[at] * seen.by_row(quotes[at])
    return net


def as_matrix(columns: Sequence[tuple[Array, Array]], years: int) -> Any:
    rows, values = zip(*columns, strict=True)
    ends = np.append(0, np.cumsum(list(map(len, rows))))
    ends = ends.astype(np.int32) if ends[-1] < 2**31 else ends
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), ends), (years, len(columns))).tocsr()
