"""What each quote recovers in each year, for 100% of it.

Where a year's recovery has to be traced to single losses (for inuring, for a line's part of an all-lines
cover, for net occurrences), it is spread pro rata. The order of rows then never matters.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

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


class _Above(NamedTuple):
    """The losses above an attachment."""

    attachment: float
    places: Array
    sizes: Array
    years: Array


class _Seen:
    """A part of the losses as a cover sees it: by occurrence, or by year."""

    def __init__(self, claims: Claims, sizes: Array, line: Line, basis: str) -> None:
        self.span = slice(None) if line is None else claims.spans[line]
        self._sizes, year = sizes[self.span], claims.year[self.span]
        self._group = year if basis == "year" else None if line is not None else claims.occurrence
        self._totals, self._year = self._sizes, year
        if self._group is not None:
            self._totals = np.bincount(self._group, self._sizes)
            self._year = np.zeros(len(self._totals), dtype=year.dtype)
            self._year[self._group] = year
        self._last: _Above | None = None

    def _above(self, attachment: float) -> _Above:
        """The next layer up needs to look only at the losses that reached the one before."""
        last = self._last
        if last is None or attachment < last.attachment:
            hit = np.flatnonzero(self._totals > attachment)
            self._last = _Above(attachment, hit, self._totals[hit], self._year[hit])
        else:
            kept = np.flatnonzero(last.sizes > attachment)
            self._last = _Above(attachment, last.places[kept], last.sizes[kept], last.years[kept])
        return self._last

    def recovery(self, quote: Quote) -> Recovery:
        above = self._above(quote.attachment)
        years, annual = _by_year(above.years, _in_layer(quote, above.sizes))
        paid = _after_aggregate_terms(quote, annual)
        pays = slice(None) if paid is annual else paid > 0
        return Recovery(years[pays], paid[pays], above.years[above.sizes >= exhaustion(quote)])

    def by_row(self, quote: Quote) -> Array:
        _, hit, sizes, years = self._above(quote.attachment)
        in_layer, parts = _in_layer(quote, sizes), np.zeros(len(self._totals))
        annual = np.bincount(years, in_layer)[years]
        parts[hit] = in_layer / sizes * _after_aggregate_terms(quote, annual) / annual
        return self._sizes * (parts if self._group is None else parts[self._group])


def _in_layer(quote: Quote, sizes: Array) -> Array:
    return np.asarray(np.minimum(sizes - quote.attachment, quote.limit or np.inf))


def _after_aggregate_terms(quote: Quote, annual: Array) -> Array:
    if quote.aggregate_deductible or annual_cap(quote) < np.inf:
        return np.asarray(np.clip(annual - quote.aggregate_deductible, 0, annual_cap(quote)))
    return annual


def _by_year(years: Array, amounts: Array) -> tuple[Array, Array]:
    """The years that occur, rising, and each one's total of these positive amounts."""
    if np.all(years[1:] > years[:-1]):
        return years, amounts
    totals = np.bincount(years, amounts)
    occurring = np.flatnonzero(totals > 0).astype(np.int32)
    return occurring, totals[occurring]


def inuring(quotes: Sequence[Quote]) -> dict[int, Quote]:
    """The position of each cover that inures to another, with one that sees the loss net of it."""
    found = {}
    for at, quote in enumerate(quotes if len({quote.inuring for quote in quotes}) > 1 else ()):
        for other in quotes:
            if other.inuring > quote.inuring and (None in (other.line, quote.line) or other.line == quote.line):
                found[at] = other
                break
    return found


def _views(claims: Claims, quotes: Sequence[Quote], shares: Array | None = None) -> Iterator[tuple[int, _Seen]]:
    """Each quote's position with the loss that it sees. Inuring covers count at `shares`, or at their fixed ones."""
    sizes, inured = claims.size, inuring(quotes)
    order = sorted(range(len(quotes)), key=lambda at: (quotes[at].inuring, quotes[at].line or "", quotes[at].basis))
    for _, level in groupby(order, key=lambda at: quotes[at].inuring):
        net = None
        for (line, basis), alike in groupby(level, key=lambda at: (quotes[at].line, quotes[at].basis)):
            seen = _Seen(claims, sizes, line, basis)
            for at in alike:
                yield at, seen
                if at in inured:
                    net = sizes.copy() if net is None else net
                    net[seen.span] -= (quotes[at].min_share if shares is None else shares[at]) * seen.by_row(quotes[at])
        sizes = sizes if net is None else np.maximum(net, 0)


def recoveries(claims: Claims, quotes: Sequence[Quote]) -> list[Recovery]:
    found = {at: seen.recovery(quotes[at]) for at, seen in _views(claims, quotes)}
    return [found[at] for at in range(len(quotes))]


def line_parts(claims: Claims, years: int, quotes: Sequence[Quote], line: Line) -> sparse.csr_array:
    """The matrix of what each quote recovers for one line."""
    span, columns = claims.spans[line], [(np.empty(0, dtype=np.int32), np.empty(0))] * len(quotes)
    for at, seen in _views(claims, quotes):
        if quotes[at].line in (None, line):
            paid = seen.by_row(quotes[at])
            annual = np.bincount(claims.year[span], paid[span] if quotes[at].line is None else paid, years)
            columns[at] = (np.flatnonzero(annual).astype(np.int32), annual[annual != 0])
    return as_matrix(columns, years)


def net_sizes(claims: Claims, quotes: Sequence[Quote], shares: Array) -> Array:
    net = claims.size.copy()
    for at, seen in _views(claims, quotes, shares):
        if shares[at]:
            net[seen.span] -= shares[at] * seen.by_row(quotes[at])
    return net


def as_matrix(columns: Sequence[tuple[Array, Array]], years: int) -> sparse.csr_array:
    rows, values = zip(*columns, strict=True)
    ends = np.append(0, np.cumsum(list(map(len, rows))))
    ends = ends.astype(np.int32) if ends[-1] < 2**31 else ends
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), ends), (years, len(columns))).tocsr()
