"""A programme built from quoted layers: the decision is the share to buy of each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._atoms import dense
from cvxre._text import fold
from cvxre.contract import Contract
from cvxre.errors import InputError
from cvxre.losses.labels import names_of
from cvxre.losses.parametric import as_loss
from cvxre.losses.tabular import Tabular
from cvxre.treaties.amounts import Amount
from cvxre.treaties.quoted import recoveries
from cvxre.treaties.quoted.book import Book
from cvxre.treaties.quoted.offer import QuotedOffer
from cvxre.treaties.quoted.quote import Quote
from cvxre.treaties.quoted.sheet import read_quotes
from cvxre.treaties.treaty import Treaty


class Quotes(Treaty):
    """Shares of quoted covers on a `YearEvents` or `Scenarios` loss.

    `quotes` is a list of `Quote`s or dictionaries, a DataFrame, or a file (with reading `options`, and
    `columns={"premium": "Price"}` where its headers differ). At most
    `max_covers` of them are bought. `shares` is the CVXPY variable, in the quotes' order, and
    `quoted_premium` the year's premium with its reinstatements. `ceded["name"]` picks a quote or a line.
    """

    _offer: QuotedOffer

    def __init__(self, loss: Any, quotes: Any, *, max_covers: int | None = None, **options: Any) -> None:
        loss = as_loss(loss)
        if not isinstance(loss, Tabular):
            raise InputError(
                "Quotes have annual terms, so they need years of events: a cr.YearEvents or cr.Scenarios. "
                "Simulate this loss first: loss.simulate(years, seed), or simulate = {years, seed} in a problem file."
            )
        listed, notes = read_quotes(quotes, options, loss.lines)
        listed = [_on_known_line(quote, loss) for quote in listed]
        names_of((fold(quote.name) for quote in listed), "quotes")
        for at, later in recoveries.inuring(listed).items():
            if listed[at].min_share != listed[at].max_share:
                raise InputError(
                    f"Quote {listed[at].name!r} inures to {later.name!r}, so it needs a fixed share: set min_share "
                    "and max_share to the same number, and compare a few."
                )
        most = None if max_covers is None else _checks.whole(max_covers, "max_covers", least=0)
        super().__init__(QuotedOffer(Book(loss, listed), most))
        self._offer.book.require_room_for_least_shares()
        self._offer.notes = (*loss.notes, *notes)
        self.shares = self._offer.decision

    @property
    def quotes(self) -> tuple[Quote, ...]:
        return self._offer.book.quotes

    @property
    def max_covers(self) -> int | None:
        return self._offer.max_covers

    @max_covers.setter
    def max_covers(self, most: int | None) -> None:
        self._offer.max_covers = None if most is None else _checks.whole(most, "max_covers", least=0)

    @property
    def quoted_premium(self) -> Amount:
        return Amount(self._offer, "quoted_premium")

    def share(self, name: str) -> cp.Expression:
        """The share bought of one quote, as a CVXPY expression."""
        return self.shares[self._offer.position(name)]

    def contract(self, shares: Mapping[str, float]) -> Contract:
        """The programme with these shares by name, and none of the other quotes."""
        listed: list[Any] = [0.0] * len(self.quotes)
        for name, share in dict(shares).items():
            listed[self._offer.position(name)] = share
        return self._offer.book.contract(np.array(listed, dtype=object))

    def scenario_returns(self, capital: float = 1.0) -> pd.DataFrame:
        """What 100% of each quote gains in each year (recoveries less premiums), per unit of `capital`."""
        book, premiums = self._offer.book, np.array([quote.premium for quote in self.quotes])
        gains = dense(book.block("ceded")) - premiums * (1 + dense(book.block("reinstated")))
        return pd.DataFrame(gains / _checks.number(capital, "capital", above=0), book.loss.row_labels(), book.names)


def _on_known_line(quote: Quote, loss: Tabular) -> Quote:
    if quote.line is None:
        return quote
    known = _checks.label(quote.line, [line for line in loss.lines if line], f"line of quote {quote.name!r}")
    return quote if known == quote.line else replace(quote, line=known)
