"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Any

import pandas as pd

from cvxre import _checks
from cvxre._memory import require_room
from cvxre.errors import CvxreError, InputError
from cvxre.tables import currencies, layout
from cvxre.tables.numbers import Money, looks_numeric

MOST_UNPACKED_BYTES = 2e9


def read_sheet(data: bytes, name: str, wanted: Sequence[str], sheet: str | None) -> tuple[str, list[Any], pd.DataFrame]:
    """The sheet's name, its header, and the cells below it, indexed by row number."""
    import openpyxl  # slow to import, and most problems read no workbook

    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        require_room(unpacked, 4, "bytes", f"unpacked from {name}", MOST_UNPACKED_BYTES)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = _choose({page.title: page for page in book.worksheets}, name, wanted, sheet)
            numbered = list(_rows(chosen))
    except CvxreError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and of XML parsers through
        raise InputError(f"{name} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from None
    rows = [row for _, row in numbered]
    if not rows:
        raise InputError(f"{name}, sheet {chosen.title!r} is empty: it has no header and no rows.")
    at = layout.named_header(rows, wanted)
    at = layout.likely_header(rows) if at is None else at
    width = len(rows[at])
    body = [row[:width] + [None] * (width - len(row)) for row in rows[at + 1 :]]
    lines = [line for line, _ in numbered[at + 1 :]]
    kept = [layout.filled(row) > 0 for row in body]
    return chosen.title, rows[at], pd.DataFrame(body, index=lines, columns=range(width), dtype=object).loc[kept]


def _choose(sheets: dict[str, Any], name: str, wanted: Sequence[str], sheet: str | None) -> Any:
    if sheet is not None:
        return sheets[_checks.label(sheet, sheets, f"sheet of {name}")]
    heads = {title: [row for _, row in islice(_rows(page), layout.HEADER_DEPTH)] for title, page in sheets.items()}
    tables = [title for title, rows in heads.items() if sum(any(map(looks_numeric, row)) for row in rows) > 1]
    having = [title for title, rows in heads.items() if layout.named_header(rows, wanted) is not None]
    found = [title for title in having if title in tables] or having or tables or list(sheets)[:1]
    if len(found) > 1:
        what = f"the column {wanted[0]!r}" if having else "tables"
        raise InputError(
            f"{name} has {what} on the sheets {', '.join(map(repr, found))}. Choose one with the key sheet."
        )
    return sheets[found[0]]


def _rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
    for line, cells in enumerate(sheet.iter_rows(), 1):
        row = [_value(cell) for cell in cells]
        if layout.filled(row):
            yield line, row


def _value(cell: Any) -> Any:
    if type(cell.value) not in (int, float) or not (sign := _currency(cell.number_format)):
        return cell.value
    money = Money(cell.value)
    money.currency = sign
    return money


@cache
def _currency(number_format: str) -> str:
    marks = re.findall(r'\[\$([^-\]]*)[^\]]*\]|"([^"]+)"|([$€£¥])', number_format or "")
    return next((mark for parts in marks if currencies.known(mark := "".join(parts).strip())), "")
