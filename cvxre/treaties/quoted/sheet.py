"""Quotes from a list, a DataFrame or a file."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cvxre import _checks
from cvxre._text import fold
from cvxre.errors import InputError
from cvxre.losses.base import Line
from cvxre.losses.labels import names_of
from cvxre.tables.numbers import BadCell, fault_of, is_empty, is_missing, looks_numeric, read_numbers
from cvxre.tables.options import Options
from cvxre.tables.source import open_table
from cvxre.tables.table import Table, label_text
from cvxre.treaties.quoted.quote import TERMS, Quote

MOST_QUOTES = 2000
_REQUIRED = ("name", "premium")
_RATES = ("min_share", "max_share", "min_line")


def read_quotes(source: Any, options: Mapping[str, Any], lines: Sequence[Line]) -> tuple[list[Quote], list[str]]:
    """The quotes, and notes on how a sheet was read."""
    if isinstance(source, list | tuple):
        _checks.keys(options, (), "Quotes given as a list")
        listed, notes = list(source), []
    else:
        if "drop" in options:
            raise InputError("The key drop is for losses. Delete a quote's row, or set its max_share to 0.")
        titles = _titles(options.get("columns", {}))
        reading = Options.of({key: value for key, value in options.items() if key != "columns"})
        table = open_table(source, [titles.get(term, term) for term in _REQUIRED], reading)
        table.rename({title: term for term, title in titles.items()})
        listed, notes = _rows(table, lines), table.notes
    _checks.whole(len(listed), "The number of quotes", most=MOST_QUOTES)
    for at, quote in enumerate(listed):
        if isinstance(quote, Mapping):
            _checks.keys(quote, TERMS, f"quote {quote.get('name', at + 1)!r}", required=_REQUIRED)
            listed[at] = Quote(**quote)
        elif not isinstance(quote, Quote):
            raise InputError(f"Each quote must be a cr.Quote or a table of its terms, not {quote!r}.")
    return listed, notes


def _titles(columns: Any) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        raise InputError('columns must give a column for each term, as in columns = { premium = "Price" }.')
    _checks.keys(columns, TERMS, "columns")
    if columns:
        names_of(map(fold, columns.values()), "columns")
    return dict(columns)


def _rows(table: Table, lines: Sequence[Line]) -> list[Any]:
    known = {fold(term): term for term in TERMS}
    for at, title in enumerate(table.header):
        if title and table.names[at] not in known and not table.ignores(title):
            raise InputError(
                f"{table.name} has the unknown column {title!r}. {_checks.suggestion(title.lower(), TERMS)} Say which "
                f'term it is with columns = {{ TERM = "{title}" }}, or leave it out with ignore = ["{title}"].'
            )
        if not title and not table.cells[at].map(is_empty).all() and at > 0:
            raise InputError(f"{table.name}: column {at + 1} has entries but no name. Name it, or clear it.")
    table.column("name")
    table.leave_out_total(["premium"])
    table.require_one_currency([term for term in ("premium", "attachment", "limit") if table.has(term)])
    columns: dict[str, Any] = {}
    for term in (term for term in TERMS if table.has(term) and not table.ignores(table.header[table.place(term)])):
        if term not in ("line", "basis"):
            table.require_unmerged(term)
        if term in ("name", "line", "basis"):
            columns[term] = [_word(table, term, at, cell, lines) for at, cell in enumerate(table.written(term))]
        elif term == "reinstatements":
            columns[term] = [_reinstatements(table, at) for at in range(len(table))]
        else:
            values = table.numbers(
                term, optional=term != "premium", rates=term in _RATES, limits=term.endswith("limit")
            )
            columns[term] = [None if np.isnan(value) else float(value) for value in values]
    quotes = []
    for at in range(len(table)):
        if columns["name"][at] is None:
            raise table.refusal(at, "name", "is empty", "Name every quote.")
        try:
            quotes.append(Quote(**{term: cells[at] for term, cells in columns.items() if cells[at] is not None}))
        except InputError as error:
            raise InputError(f"{table.name}, row {table.row_name(at)}: {error}") from None
    return quotes


def _word(table: Table, term: str, at: int, cell: Any, lines: Sequence[Line]) -> str | None:
    if fault := fault_of(cell):
        raise table.refusal(at, term, *fault)
    text = label_text(cell)
    is_name = term == "name" or (term == "line" and fold(text) in map(fold, filter(None, lines)))
    if is_missing(text) and not is_name:
        return None
    return (text.lower() if term == "basis" else text) or None


def _reinstatements(table: Table, at: int) -> list[float] | None:
    """ "100%; 50%", "[1, 0.5]", "2 @ 100%" or "none". Empty is unlimited and free."""
    cell = table.column("reinstatements").iloc[at]
    if isinstance(cell, list | tuple | np.ndarray):
        return list(cell)
    if fault := fault_of(cell):
        raise table.refusal(at, "reinstatements", *fault)
    if is_missing(cell) or fold(cell) == "unlimited":
        return None
    text = str(cell).strip()
    if fold(text) in ("none", "nil"):
        return []
    decimal = table.options.decimal or ("," if table.separator == ";" and not re.search(r"[.\[]", text) else ".")
    remedy = "List the rate of each, as in '100%; 50%' or '2 @ 100%', or write 'none'."
    if looks_numeric(cell) and re.fullmatch(r"[2-9](\.0*)?", text):
        raise table.refusal(at, "reinstatements", "may be a number of reinstatements or a rate", remedy)
    rates = []
    splitter = r"[;|/+]|,\s" + "|," * (decimal == ".") + r"|(?<=[\d%])\s+(?=\d)"
    for part in filter(str.strip, re.split(splitter, text.strip("[]() "))):
        counted = re.fullmatch(r"\s*(\d{1,2})\s*(?:@|x|at)\s*(.+)", part)
        rate = counted[2] if counted else part
        try:
            (value,) = read_numbers(["0" if fold(rate) == "free" else rate], decimal=decimal, rates=True)
        except BadCell:
            raise table.refusal(at, "reinstatements", "is not a list of rates", remedy) from None
        rates += [float(value)] * (int(counted[1]) if counted else 1)
    return rates
