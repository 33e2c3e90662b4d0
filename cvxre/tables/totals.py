"""Telling a total from a loss."""

import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from cvxre._checks import Array
from cvxre._text import fold
from cvxre.errors import InputError
from cvxre.tables.layout import filled
from cvxre.tables.numbers import BadCell, is_empty, read_numbers

_WORDS = (
    r"(?:sub ?)?totals?|totale|totaal|totalt|totaux|sum|summe|summa|suma|somme|soma|som|gesamt\w*|ergebnis|i alt|razem"
    r"|celkem|toplam|yhteensä|итого|всего|合計|合计|总计|합계"
)
_IS_TOTAL = re.compile(rf"(?:grand |overall )?(?:{_WORDS})(?: g[ée]n[ée]ral| amount| claims| losses)?\W*")
_MENTIONS_TOTAL = re.compile(rf"\b(?:{_WORDS})\b")


class _Table(Protocol):
    cells: pd.DataFrame
    separator: str | None

    def place(self, column: str) -> int: ...

    def raw_amounts(self, column: str) -> Array: ...

    def row_name(self, at: int) -> Any: ...

    def refusal(self, at: int, column: str, fault: str, remedy: str) -> InputError: ...


def ends_in_total(table: _Table, columns: Sequence[str]) -> bool:
    last, column = len(table.cells) - 1, columns[0]
    row = table.cells.iloc[last]
    if is_labelled_total(row) and is_empty(row[table.place(column)]):
        return True
    totals = _running_totals(table.raw_amounts(column))
    for at in totals[totals < last][:50]:
        if _mentions_total(table.cells.iloc[at]):
            remedy = "Remove subtotals and anything below the total, or set total_row = false to keep every row."
            raise table.refusal(int(at), column, "is a total in the middle of the table", remedy)
    ask = "Say whether the last row is a total with total_row = true or total_row = false."
    if last not in totals:
        earlier = table.cells.iloc[max(last - 50, 0) : last]
        if is_labelled_total(row) and not earlier.apply(is_labelled_total, axis=1).any():
            raise table.refusal(last, column, "is called a total but is not the sum of the rows above", ask)
        return False
    if _mentions_total(row):
        return True
    if last < 2 or _is_like_the_rest(table, row, columns):
        return False
    others = row.drop([table.place(name) for name in columns])
    blank_where_others_are_not = filled(table.cells.iloc[last - 1][others.index]) > filled(others) == 0
    if blank_where_others_are_not or table.row_name(last) - table.row_name(last - 1) > 1:
        return True
    if last < 3:
        return False
    raise table.refusal(last, column, "is the sum of the rows above", ask)


def _is_like_the_rest(table: _Table, row: pd.Series, columns: Sequence[str]) -> bool:
    """Other columns may be totalled too, so only those that are not count as signs of an ordinary row."""
    above, own = table.cells.iloc[:-1], [table.place(name) for name in columns]
    for at in table.cells:
        if at not in own and not is_empty(row[at]):
            try:
                values = read_numbers(table.cells[at].tolist(), comma_separated=table.separator == ",", rates=True)
            except BadCell:
                continue
            if len(above) in _running_totals(values):
                own.append(at)
    return _resembles_data(row.drop(own), above)


def _says_total(row: pd.Series, pattern: re.Pattern[str], *, wholly: bool) -> bool:
    texts = [fold(cell) for cell in row if isinstance(cell, str)]
    return any((pattern.fullmatch if wholly else pattern.search)(text) for text in texts)


def is_labelled_total(row: pd.Series) -> bool:
    return _says_total(row, _IS_TOTAL, wholly=True)


def names_a_total(name: str) -> bool:
    return bool(_IS_TOTAL.fullmatch(fold(name)) or fold(name) in ("all", "all lines", "all perils", "combined"))


def _mentions_total(row: pd.Series) -> bool:
    return _says_total(row, _MENTIONS_TOTAL, wholly=False)


def _running_totals(values: Array) -> Array:
    """The rows whose amount is the sum of all above them, give or take the rounding of those."""
    # Once the sum has passed the largest amount, no later row can be it.
    reach, largest = 1000, np.fmax.reduce(values)
    while reach < len(values) and np.nansum(values[:reach]) < 1.2 * largest:
        reach *= 30
    values = values[:reach]
    sums = np.nancumsum(values)[:-1]
    near = np.flatnonzero((values[1:] > 0.9 * sums) & (values[1:] < 1.1 * sums))
    sample = values[:1000][~np.isnan(values[:1000])]
    unit = next(
        (unit for unit in (1.0, 0.1, 0.01) if np.allclose(sample / unit, np.round(sample / unit), 0, 1e-6)), 0.0
    )
    allowed = np.minimum(unit * np.sqrt(near + 1), 1e-3 * sums[near]) + 1e-9 * sums[near]
    return near[np.abs(values[near + 1] - sums[near]) <= allowed] + 1


def _resembles_data(last: pd.Series, above: pd.DataFrame) -> bool:
    """Whether the last row's other cells are an id, a date, a number or a label that the rows above have too."""
    for column, cell in last.items():
        if not is_empty(cell) and (re.search(r"\d", str(cell)) or above[column].astype(str).eq(str(cell)).any()):
            return True
    return False
