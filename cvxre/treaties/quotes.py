"""A programme built from quoted layers: the decision is the share to buy of each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre._memory import require_room
from cvxre._text import fold
from cvxre.contract import Contract, Layer
from cvxre.errors import InputError, ModelError
from cvxre.losses.base import Line, Loss
from cvxre.losses.labels import names_of
from cvxre.losses.outcomes import Outcomes
from cvxre.losses.tabular import Tabular
from cvxre.treaties import recoveries
from cvxre.treaties.amounts import Amount, Terms
from cvxre.treaties.base import Basis, Treaty
from cvxre.treaties.quote import Quote
from cvxre.treaties.quote_basis import QuoteBasis
from cvxre.treaties.quote_sheet import read_quotes


class Quotes(Treaty):
    """Shares of quoted covers on a `YearEvents` or `Scenarios` loss.

    `quotes` is a list of `Quote`s or dictionaries, a DataFrame, or a file (with reading `options`). At most
    `max_covers` of them are bought. `shares` is the CVXPY variable, in the quotes' order, and
    `quoted_premium` the year's premium with its reinstatements. `ceded["name"]` picks a quote or a line.
    """

    loss: Tabular

    def __init__(self, loss: Any, quotes: Any, *, max_covers: int | None = None, **options: Any) -> None:
        super().__init__(loss)
        if not isinstance(self.loss, Tabular):
            raise InputError(
                "Quotes have annual terms, so they need years of events: a cr.YearEvents or cr.Scenarios. "
                "Simulate this loss first: loss.simulate(years, seed), or simulate = {years, seed} in a problem file."
            )
        listed, notes = read_quotes(quotes, options)
        self.notes = (*self.notes, *notes)
        self.quotes = tuple(self._on_known_line(quote) for quote in listed)
        self._names = [quote.name for quote in self.quotes]
        names_of(map(fold, self._names), "quotes")
        self.max_covers = None if max_covers is None else _checks.whole(max_covers, "max_covers", least=0)
        self.shares = self._decision = cp.Variable(len(self.quotes), name="shares")
        for quote in self.quotes:
            later = recoveries.inures(quote, self.quotes)
            if later is not None and quote.min_share != quote.max_share:
                raise InputError(
                    f"Quote {quote.name!r} inures to {later.name!r}, so it needs a fixed share: set min_share and "
                    "max_share to the same number, and compare a few."
                )
        self._cliques = self._overlaps()
        years = len(self.loss.probabilities)
        require_room(years, 10 * len(self.quotes), "years", f"with {len(self.quotes):,} quotes")
        self._recoveries = recoveries.recoveries(self.loss._all_claims(), years, self.quotes)
        self._blocks: dict[tuple[str, Line], Any] = {}
        self._tables: dict[Any, Outcomes] = {}

    def _on_known_line(self, quote: Quote) -> Quote:
        if quote.line is None:
            return quote
        return replace(quote, line=_checks.label(quote.line, super()._labels("gross"), f"line of quote {quote.name!r}"))

    def _overlaps(self) -> list[list[int]]:
        """The largest sets of covers that share a slice of one loss."""
        found = set()
        for line in self.loss.lines:
            own = [(at, quote) for at, quote in enumerate(self.quotes) if quote.line in (None, line)]
            for level, start in {(quote.inuring, quote.attachment) for _, quote in own}:
                found.add(
                    frozenset(
                        at
                        for at, q in own
                        if q.inuring == level and q.attachment <= start < q._exhaustion * (1 - 1e-12)
                    )
                )
        cliques = sorted(sorted(one) for one in found if len(one) > 1 and not any(one < other for other in found))
        for clique in cliques:
            if sum(self.quotes[at].min_share for at in clique) > 1 + 1e-12:
                names = " and ".join(repr(self._names[at]) for at in clique if self.quotes[at].min_share)
                raise InputError(
                    f"The quotes {names} overlap, and their least shares add up to more than 100%. Lower them, or "
                    "give the cover that applies to the net loss a higher inuring number."
                )
        return cliques

    @property
    def quoted_premium(self) -> Amount:
        return Amount(self, "quoted_premium")

    def share(self, name: str) -> Any:
        """The share bought of one quote, as a CVXPY expression."""
        return self.shares[self._names.index(_checks.label(name, self._names, "quote"))]

    def contract(self, shares: Mapping[str, float]) -> Contract:
        """The programme with these shares by name, and none of the other quotes."""
        given = {_checks.label(name, self._names, "quote"): share for name, share in dict(shares).items()}
        return Contract(Layer(given.get(q.name, 0.0), q.attachment, q.limit, q.line, q.name) for q in self.quotes)

    def scenario_returns(self, capital: float = 1.0) -> pd.DataFrame:
        """What 100% of each quote gains in each year (recoveries less premiums), per unit of `capital`."""
        premiums = np.array([quote.premium for quote in self.quotes])
        gains = self._block("ceded").toarray() - premiums * (1 + self._block("reinstated").toarray())
        return pd.DataFrame(gains / _checks.number(capital, "capital", above=0), self.loss._row_labels(), self._names)

    def _block(self, kind: str, line: Line = None) -> Any:
        """Columns over the years, built once."""
        if (kind, line) not in self._blocks:
            claims, years = self.loss._all_claims(), len(self.loss.probabilities)
            if kind == "gross":
                block = (np.bincount(claims.year, claims.size, years) if line is None else self.loss._totals(line))[
                    :, None
                ]
            elif kind == "certain":
                block = np.ones((years, 1))
            elif kind == "reinstated":
                pairs = [
                    (q, r if any(q.reinstatements or ()) else r._replace(years=r.years[:0], amounts=r.amounts[:0]))
                    for q, r in zip(self.quotes, self._recoveries, strict=True)
                ]
                block = recoveries.as_matrix([(r.years, q._reinstated(r.amounts)) for q, r in pairs], years)
            elif line is None:
                block = recoveries.as_matrix([(found.years, found.amounts) for found in self._recoveries], years)
            else:
                block = recoveries.line_parts(claims, years, self.quotes, line)
            self._blocks[kind, line] = block
        return self._blocks[kind, line]

    def _table(self, keys: tuple[tuple[str, Line], ...]) -> Outcomes:
        if keys not in self._tables:
            self._tables[keys] = Outcomes([self._block(*key) for key in keys], self.loss.probabilities)
        return self._tables[keys]

    def _chosen(self, kind: str, label: str | None) -> tuple[Array, Line]:
        """Which quotes an indexed amount takes, and the line whose part of all-lines covers it also takes."""
        if label is None:
            return np.ones(len(self.quotes)), None
        on_line = np.array(
            [quote.line == label or (quote.line is None and self.loss.lines == (label,)) for quote in self.quotes]
        )
        named, shared = (
            np.array(self._names) == label,
            any(q.line is None for q in self.quotes) and len(self.loss.lines) > 1,
        )
        if label not in self.loss.lines:
            return named * 1.0, None
        if named.any() and (shared or not np.array_equal(named, on_line)):
            raise ModelError(f"{label!r} names both a line and a quote. Rename the quote.")
        if shared and kind == "quoted_premium":
            raise ModelError(f"A cover on all lines has no premium for {label!r} alone. Add up quotes by name instead.")
        return (np.ones(len(self.quotes)), label) if shared else (on_line * 1.0, None)

    def _labels(self, kind: str) -> tuple[str, ...]:
        return (*super()._labels(kind), *(self._names if kind in ("ceded", "quoted_premium") else ()))

    def _nonnegative(self, terms: Terms) -> bool:
        retained = {(kind, c > 0) for kind, _, c in terms.parts} == {("gross", True), ("ceded", False)}
        is_net = (
            retained
            and len(terms.parts) == 2
            and sum(c for _, _, c in terms.parts) >= 0
            and not any(p[1] for p in terms.parts)
        )
        return not terms.portfolios and (is_net or all(coefficient >= 0 for _, _, coefficient in terms.parts))

    def _basis(self, anchors: Mapping[Line, Sequence[float]]) -> QuoteBasis:
        return QuoteBasis(self)

    def _locate(self, contract: Contract) -> tuple[Basis, Array]:
        shares = np.zeros(len(self.quotes))
        for layer in contract.layers:
            if layer.name is None:
                raise InputError(
                    "Each layer of a programme must name its quote: use treaty.contract({name: share}). To compare "
                    "with a cover that is not on offer, add it as a quote with max_share = 0."
                )
            at = self._names.index(_checks.label(layer.name, self._names, "quote"))
            terms = (layer.attachment, layer.limit)
            if terms not in ((0.0, None), (self.quotes[at].attachment, self.quotes[at].limit)):
                raise InputError(
                    f"The layer {layer} differs from the quote of that name. Give only its name and share."
                )
            shares[at] += layer.share
        if contract.layers:
            # What inuring covers take is built into the others' recoveries, so other shares need those again.
            moved = {
                at: share
                for at, share in enumerate(shares)
                if recoveries.inures(self.quotes[at], self.quotes) and share != self.quotes[at].min_share
            }
            if moved:
                return self._refixed(moved)._current(shares)
        return self._current(shares)

    def _refixed(self, shares: Mapping[int, float]) -> Self:
        other = self._on(self.loss)
        other.quotes = tuple(
            replace(quote, min_share=shares[at], max_share=shares[at], min_line=0) if at in shares else quote
            for at, quote in enumerate(self.quotes)
        )
        other._recoveries = recoveries.recoveries(self.loss._all_claims(), len(self.loss.probabilities), other.quotes)
        other._blocks = {}
        return other

    def _current(self, decision: Array) -> tuple[Basis, Array]:
        basis = QuoteBasis(self)
        return basis, basis.vector(np.asarray(decision, dtype=float))

    def _net_sizes(self, contract: Contract) -> Array:
        shares = np.array([layer.share for layer in contract.layers])
        return recoveries.net_sizes(self.loss._all_claims(), len(self.loss.probabilities), self.quotes, shares)

    def _on(self, loss: Loss) -> Self:
        other = super()._on(loss)
        other._tables = {}
        return other

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_blocks": {}, "_tables": {}}
