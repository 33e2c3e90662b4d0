"""Quotes on a table of years, as columns of recoveries and premiums."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cvxre._checks import Array
from cvxre._memory import require_room
from cvxre.contract import Contract, Layer
from cvxre.errors import InputError, ModelError
from cvxre.losses.base import Line
from cvxre.losses.blocks import Matrix
from cvxre.losses.components import Outcomes
from cvxre.losses.tabular import Tabular
from cvxre.treaties.quoted import recoveries
from cvxre.treaties.quoted.quote import Quote, annual_cap, exhaustion, reinstated, words
from cvxre.treaties.quoted.recoveries import Recovery

#: A block of columns: "gross", "ceded", "certain" or "reinstated", and the line whose part it is.
Key = tuple[str, Line]


class Book:
    """`found` are the quotes' recoveries, if they are known already."""

    def __init__(self, loss: Tabular, quotes: Sequence[Quote], found: Sequence[Recovery] | None = None) -> None:
        self.loss, self.quotes = loss, tuple(quotes)
        self.names = [quote.name for quote in quotes]
        years = len(loss.probabilities)
        require_room(years, 10 * len(quotes), "years", f"with {len(quotes):,} quotes")
        self.recoveries = recoveries.recoveries(loss.all_claims(), quotes) if found is None else found
        self._blocks: dict[Key, Matrix] = {}
        self._tables: dict[tuple[Key, ...], Outcomes] = {}

    def on(self, loss: Tabular) -> "Book":
        """The same years with other probabilities."""
        other = Book(loss, self.quotes, self.recoveries)
        other._blocks = self._blocks
        return other

    @cached_property
    def cliques(self) -> list[list[int]]:
        """The largest sets of covers that share a slice of one loss."""
        found = set()
        for line in self.loss.lines:
            own = [(at, quote) for at, quote in enumerate(self.quotes) if quote.line in (None, line)]
            for level, start in {(quote.inuring, quote.attachment) for _, quote in own}:
                sharing = (
                    at for at, q in own if q.inuring == level and q.attachment <= start < exhaustion(q) * (1 - 1e-12)
                )
                found.add(frozenset(sharing))
        return sorted(sorted(one) for one in found if len(one) > 1 and not any(one < other for other in found))

    @cached_property
    def may_overpay(self) -> bool:
        """Covers that see one loss in different groupings can together pay more than it, without sharing a slice."""
        several = len(self.loss.lines) > 1
        scopes = {(quote.inuring, quote.line is None and several, quote.basis) for quote in self.quotes}
        return len(scopes) > len({level for level, _, _ in scopes})

    def require_room_for_least_shares(self) -> None:
        for clique in self.cliques:
            if sum(self.quotes[at].min_share for at in clique) > 1 + 1e-12:
                names = " and ".join(repr(self.names[at]) for at in clique if self.quotes[at].min_share)
                raise InputError(
                    f"The quotes {names} overlap, and their least shares add up to more than 100%. Lower them, or "
                    "give the cover that applies to the net loss a higher inuring number."
                )

    def contract(self, shares: Array) -> Contract:
        pairs = zip(shares, self.quotes, strict=True)
        return Contract(Layer(share, q.attachment, q.limit, q.line, q.name) for share, q in pairs)

    def block(self, kind: str, line: Line = None) -> Matrix:
        """Columns over the years, built once."""
        if (kind, line) not in self._blocks:
            self._blocks[kind, line] = self._build(kind, line)
        return self._blocks[kind, line]

    def _build(self, kind: str, line: Line) -> Matrix:
        claims, years = self.loss.all_claims(), len(self.loss.probabilities)
        if kind == "gross":
            return (np.bincount(claims.year, claims.size, years) if line is None else self.loss.totals(line))[:, None]
        if kind == "certain":
            return np.ones((years, 1))
        if kind == "reinstated":
            columns = []
            for quote, found in zip(self.quotes, self.recoveries, strict=True):
                paid = slice(None) if any(quote.reinstatements or ()) else slice(0)
                columns.append((found.years[paid], reinstated(quote, found.amounts[paid])))
            return recoveries.as_matrix(columns, years)
        if line is None:
            return recoveries.as_matrix([(found.years, found.amounts) for found in self.recoveries], years)
        return recoveries.line_parts(claims, years, self.quotes, line)

    def table(self, keys: tuple[Key, ...]) -> Outcomes:
        if keys not in self._tables:
            self._tables[keys] = Outcomes([self.block(*key) for key in keys], self.loss.probabilities)
        return self._tables[keys]

    def overpaid(self, shares: Array) -> Array:
        """Each year's recoveries beyond its gross loss, as a part of that."""
        gross = self.block("gross")[:, 0]
        return np.asarray((self.block("ceded") @ shares - gross) / np.where(gross > 0, gross, 1))

    def chosen(self, kind: str, label: str | None) -> tuple[Array, Line]:
        """Which quotes an indexed amount takes, and the line whose part of all-lines covers it also takes."""
        everything, lines = np.ones(len(self.quotes)), self.loss.lines
        if label is None:
            return everything, None
        named = np.array(self.names) == label
        if label not in lines:
            return named * 1.0, None
        on_line = np.array([quote.line == label or (quote.line is None and lines == (label,)) for quote in self.quotes])
        shared = any(quote.line is None for quote in self.quotes) and len(lines) > 1
        if named.any() and (shared or not np.array_equal(named, on_line)):
            raise ModelError(f"{label!r} names both a line and a quote. Rename the quote.")
        if shared and kind == "quoted_premium":
            raise ModelError(f"A cover on all lines has no premium for {label!r} alone. Add up quotes by name instead.")
        return (everything, label) if shared else (on_line * 1.0, None)

    def facts(self, at: int, share: float, break_even: float) -> dict[str, Any]:
        quote, found, p = self.quotes[at], self.recoveries[at], self.loss.probabilities
        chances = p[found.years]
        figures = {
            "quoted": quote.premium,
            "rate_on_line": quote.premium / (quote.limit or np.nan),
            "premium": share * quote.premium * (1 + chances @ reinstated(quote, found.amounts)),
            "expected_recovery": share * (chances @ found.amounts),
            "attachment_chance": chances.sum(),
            "exhaustion_chance": p[np.unique(found.exhausted)].sum(),
            "annual_exhaustion_chance": chances[found.amounts >= annual_cap(quote)].sum(),
            "break_even_premium": break_even,
        }
        return {"basis": quote.basis, "terms": words(quote)} | {key: float(value) for key, value in figures.items()}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_blocks": {}, "_tables": {}}
