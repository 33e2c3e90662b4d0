"""One cover on offer, with its terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre._text import figure
from cvxre.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Quote:
    """A layer and its `premium`, for 100% and before reinstatement premiums.

    Without a `line` it sees all lines of an occurrence together; with `basis="year"`, the year's total.
    `reinstatements` lists the rate of each: k of them cap the year at k + 1 limits, and None is unlimited
    and free. `min_line` is the least share worth signing. A cover sees the loss net of all covers with a
    lower `inuring` number.
    """

    name: str
    premium: float
    attachment: float = 0.0
    limit: float | None = None
    line: str | None = None
    basis: str = "event"
    aggregate_deductible: float = 0.0
    aggregate_limit: float | None = None
    reinstatements: Sequence[float] | None = None
    min_share: float = 0.0
    max_share: float = 1.0
    min_line: float = 0.0
    inuring: int = 1

    def __post_init__(self) -> None:
        try:
            self._check()
        except InputError as error:
            raise InputError(f"Quote {self.name!r}: {error}") from None

    def _check(self) -> None:
        def store(key: str, value: object) -> None:
            object.__setattr__(self, key, value)

        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError("its name must be text.")
        for key in ("premium", "attachment", "aggregate_deductible"):
            store(key, _checks.number(getattr(self, key), key, least=0))
        for key in ("limit", "aggregate_limit"):
            value = getattr(self, key)
            store(key, None if value in (None, math.inf, "unlimited") else _checks.number(value, key, above=0))
        for key in ("min_share", "max_share", "min_line"):
            store(key, _checks.number(getattr(self, key), f"{key} (a fraction: 0.5 is 50%)", least=0, most=1))
        store("line", None if self.line is None else str(self.line))
        store("inuring", _checks.whole(self.inuring, "inuring", least=0))
        _checks.choice(self.basis, ("event", "year"), "basis")
        if self.min_share > self.max_share or (self.max_share and self.min_line > self.max_share):
            raise InputError("min_share and min_line must not exceed max_share.")
        if self.reinstatements is not None:
            if not isinstance(self.reinstatements, list | tuple | np.ndarray):
                raise InputError("reinstatements must list the rate of each, such as [1.0, 0.5], or [] for none.")
            store(
                "reinstatements",
                tuple(_checks.number(r, "a reinstatement's rate", least=0, most=10) for r in self.reinstatements),
            )
            if len(self.reinstatements) and (self.limit is None or self.basis == "year"):
                raise InputError("only a per-event layer with a limit can be reinstated. Remove the reinstatements.")


def exhaustion(quote: Quote) -> float:
    return quote.attachment + (quote.limit or math.inf)


def annual_cap(quote: Quote) -> float:
    limits = math.inf if quote.reinstatements is None else 1 + len(quote.reinstatements)
    return min(quote.aggregate_limit or math.inf, limits * (quote.limit or math.inf))


def words(quote: Quote) -> str:
    """The terms beyond the layer itself."""
    said = ["on the year's total"] * (quote.basis == "year")
    said += [f"annual deductible {figure(quote.aggregate_deductible, 4)}"] * bool(quote.aggregate_deductible)
    said += [f"annual limit {figure(quote.aggregate_limit, 4)}"] * bool(quote.aggregate_limit)
    if quote.reinstatements is not None:
        rates = " and ".join(f"{100 * rate:g}%" for rate in quote.reinstatements)
        said.append(f"reinstated at {rates}" if rates else "no reinstatement")
    return ", ".join(said + [f"inuring {quote.inuring}"] * (quote.inuring != 1))


def reinstated(quote: Quote, recovery: Array) -> Array:
    """The reinstatement premiums on a year's recovery, per unit of the premium: pro rata to amount."""
    if not quote.reinstatements or quote.limit is None:
        return np.zeros(len(recovery))
    rates = np.append(0.0, np.cumsum(quote.reinstatements))
    restored = np.clip(recovery, 0, max(annual_cap(quote) - quote.limit, 0))  # the last limit is never restored
    return np.interp(restored / quote.limit, np.arange(len(rates)), rates)


TERMS = tuple(field.name for field in fields(Quote))
