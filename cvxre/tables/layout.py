"""Finding the table in a grid of cells: its header."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxre._text import fold
from cvxre.tables.numbers import is_empty, looks_numeric

#: The header must be among this many first rows that are not empty.
HEADER_DEPTH = 200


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
