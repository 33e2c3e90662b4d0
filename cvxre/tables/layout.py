"""Finding the table in a grid of cells: its header, and a total at its end."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvxre._checks import Array
from cvxre._text import fold
from cvxre.tables.numbers import is_empty, looks_numeric

#: The header must be among this many first rows that are not empty.
HEADER_DEPTH = 200
_WORDS = (
    r"(?:sub ?)?totals?|totale|totaal|totalt|totaux|sum|summe|summa|suma|somme|soma|som|gesamt\w*|ergebnis|i alt|razem"
    r"|celkem|toplam|yhteensä|итого|всего|合計|合计|总计|합계"
)
_IS_TOTAL = re.compile(rf"(?:grand |overall )?(?:{_WORDS})(?: g[ée]n[ée]ral| amount| claims| losses)?\W*")
_MENTIONS_TOTAL = re.compile(rf"\b(?:{_WORDS})\b")


def filled(row: Sequence[Any]) -> int:
    return sum(not is_empty(cell) for cell in row)


def named_header(rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> int | None:
    """The fullest row that has all the wanted names. A title may repeat one of them."""
    names = set(map(fold, wanted))
    found = [at for at, row in enumerate(rows[:HEADER_DEPTH]) if names and names <= set(map(fold, row))]
    return max(found, key=lambda at: filled(rows[at]), default=None)


def likely_header(rows: Sequence[Sequence[Any]]) -> int:
    """The last row without numbers before the data begin, or the fullest before that."""
    head = rows[:HEADER_DEPTH]
    has_number = [any(map(looks_numeric, row)) for row in head]
    widths = [filled(row) for row, numeric in zip(head, has_number, strict=True) if numeric]
    usual = float(np.median(widths)) if widths else max(map(filled, head))
    for at, row in enumerate(head):
        if not has_number[at] and filled(row) >= usual and (at + 1 == len(head) or has_number[at + 1] or usual > 1):
            return at
    return max(range(has_number.index(True) if widths else len(head)), key=lambda at: filled(head[at]), default=0)


def _says_total(row: pd.Series, pattern: re.Pattern[str], *, wholly: bool) -> bool:
    texts = [fold(cell) for cell in row if isinstance(cell, str)]
    return any((pattern.fullmatch if wholly else pattern.search)(text) for text in texts)


def is_labelled_total(row: pd.Series) -> bool:
    return _says_total(row, _IS_TOTAL, wholly=True)


def mentions_total(row: pd.Series) -> bool:
    return _says_total(row, _MENTIONS_TOTAL, wholly=False)


def running_totals(values: Array) -> Array:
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


def resembles_data(last: pd.Series, above: pd.DataFrame) -> bool:
    """Whether the last row's other cells are an id, a date, a number or a label that the rows above have too."""
    for column, cell in last.items():
        if not is_empty(cell) and (re.search(r"\d", str(cell)) or above[column].astype(str).eq(str(cell)).any()):
            return True
    return False
