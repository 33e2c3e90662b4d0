"""Numbers as people write them. The decimal mark is decided for a whole column, never cell by cell."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxre._checks import Array
from cvxre.tables import currencies

_MOST_CHARACTERS = 60
_PLAIN = str.maketrans(
    dict.fromkeys("\u00a0\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000\t", " ")
    | dict.fromkeys("\u2019\u2018\u02bc\u00b4`", "'")
    | dict.fromkeys("\u2212\u2013\u2014", "-")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {chr(0xFF01 + i): chr(0x21 + i) for i in range(94)}
)
_CELL = re.compile(
    r"(?P<before>[^\d]*?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>[eE][-+]?\d{1,3})?(?P<after>[^\d]*)",
    re.ASCII,
)
_UNLIMITED = {"unlimited", "unltd", "unl", "inf", "infinite", "infinity", "\u221e", "no limit"}
#: How R, pandas, databases and people write that a value is missing.
_MISSING = {"", "na", "n/a", "n.a.", "n.a", "nan", "<na>", "null"}
#: Stands in a workbook's cell that has a formula and no result.
NO_RESULT = "#FORMULA"
_ERROR = re.compile(r"#(?:FORMULA|ERROR|N/A|NAME\?|Err:\d+|[A-Z/0_]+!)")
_NO_RESULT_FAULT = (
    "is a formula with no stored result",
    "Open the workbook in a spreadsheet program and save it as xlsx, or paste its values.",
)


def _convention(mark: str, group: str) -> re.Pattern[str]:
    western, indian = (
        rf"[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*",
        rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}",
    )
    return re.compile(rf"(?:\d*|{western}|{indian})(?:[{mark}]\d*)?")


_FITS = {".": _convention(".", ","), ",": _convention(",", ".")}


class Money(float):
    """A workbook's number whose format shows a currency."""

    currency: str


class BadCell(Exception):
    """A position in the column, and what is wrong there."""


class _Written(NamedTuple):
    digits: str
    exponent: int
    negative: bool
    currency: str


def is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.translate(_PLAIN).strip()
    return cell is None or cell is pd.NA or cell is pd.NaT or (isinstance(cell, float) and math.isnan(cell))


def is_missing(cell: Any) -> bool:
    """Empty, or a word for that. As a name, "NA" may be North America, so labels use `is_empty`."""
    return cell.translate(_PLAIN).strip().casefold() in _MISSING if isinstance(cell, str) else is_empty(cell)


def fault_of(cell: Any) -> tuple[str, str] | None:
    """What is wrong with a spreadsheet's error value, and the remedy."""
    if not isinstance(cell, str) or not _ERROR.fullmatch(cell.strip()):
        return None
    return _NO_RESULT_FAULT if cell == NO_RESULT else ("is an error value", "Correct it.")


def _take_apart(text: str, *, percent: bool) -> _Written | None:
    text = text.removeprefix("'")
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    # An accountant's format shows zero as a currency sign and a dash, and whole amounts with a dash for cents.
    text = re.sub(r"(?<=\d[.,])-{1,2}(?=\D*$)", "0", text)
    if "-" in text and currencies.known(text.replace("-", "").strip()) and not re.search(r"\d", text):
        text = text.replace("-", "0")
    text = re.sub(r"^(\W*[A-Za-z]{2,3})\.(?=\d)", r"\1 ", text)
    found = _CELL.fullmatch(text) if len(text) <= _MOST_CHARACTERS else None
    if found is None or found["digits"] == "000":  # as in "$000", a heading for thousands
        return None
    before, after, exponent = found["before"], found["after"], int((found["exponent"] or "e0")[1:])
    if percent and "%" in before + after and (before + after).count("%") == 1:
        before, after, exponent = before.replace("%", ""), after.replace("%", ""), exponent - 2
    signs = "".join(re.findall(r"[-+()]", before)) + "|" + "".join(re.findall(r"[-+()]", after))
    marks = [mark for mark in (re.sub(r"[-+()]", "", side).strip() for side in (before, after)) if mark]
    if signs not in ("|", "+|", "-|", "|-", "(|)") or not all(map(currencies.known, marks)):
        return None
    if len(marks) == 2 and not currencies.agree(marks):
        return None
    return _Written(found["digits"], exponent, signs not in ("|", "+|"), marks[-1] if marks else "")


def looks_numeric(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float | Decimal | np.number) and not isinstance(cell, bool) and not is_empty(cell)
    written = _take_apart(cell.translate(_PLAIN).strip(), percent=True)
    return written is not None and any(pattern.fullmatch(written.digits) for pattern in _FITS.values())


def first_currency(cells: Sequence[Any]) -> tuple[int, str]:
    """The position and sign of the first cell that shows a currency; an empty sign if none does."""
    for at, cell in enumerate(cells):
        parts = _take_apart(cell.translate(_PLAIN).strip(), percent=False) if isinstance(cell, str) else cell
        if sign := getattr(parts, "currency", ""):
            return at, sign
    return 0, ""


def read_numbers(
    cells: Sequence[Any],
    *,
    decimal: str | None = None,
    comma_separated: bool = False,
    rates: bool = False,
    limits: bool = False,
) -> Array:
    """The cells as floats, NaN where empty. `rates` may be percentages, and `limits` may be "unlimited"."""
    values = np.full(len(cells), np.nan)
    written: dict[int, _Written] = {}
    seen: dict[str, int] = {}
    for at, cell in enumerate(cells):
        if isinstance(cell, str):
            text = cell.translate(_PLAIN).strip()
            if limits and text.casefold().rstrip(".") in _UNLIMITED:
                values[at] = math.inf
            elif text.casefold() not in _MISSING:
                parts = _take_apart(text, percent=rates)
                if parts is None:
                    raise BadCell(at, *fault_of(text) or ("is not a number", "Correct it."))
                written[at] = parts
                seen.setdefault(parts.currency, at)
        elif looks_numeric(cell):
            values[at] = float(cell) if abs(cell) < 1e308 else math.inf
            seen.setdefault(getattr(cell, "currency", ""), at)
        elif not is_empty(cell):
            raise BadCell(at, "is not a number", "Correct it.")
    marks = [mark for mark in seen if mark]
    for count, mark in enumerate(marks, 1):
        if not currencies.agree(marks[:count]):
            raise BadCell(
                seen[mark],
                f"is in {mark}, after amounts in {marks[0]}",
                "Mixed currencies cannot be added: convert them to one.",
            )
    mark = _decimal_mark(written, decimal, comma_separated)
    strip = str.maketrans(dict.fromkeys(" '.,", "") | {mark: "."})
    for at, parts in written.items():
        values[at] = float(f"{'-' if parts.negative else ''}{parts.digits.translate(strip)}e{parts.exponent}") + 0.0
    if not limits and np.isinf(values).any():
        raise BadCell(int(np.argmax(np.isinf(values))), "is infinite or too large", "Correct it.")
    return values


def _decimal_mark(written: dict[int, _Written], decimal: str | None, comma_separated: bool) -> str:
    marked = {at: parts.digits for at, parts in written.items() if not parts.digits.isdigit()}
    misfits = {
        mark: next((at for at, digits in marked.items() if not pattern.fullmatch(digits)), None)
        for mark, pattern in _FITS.items()
    }
    if decimal is None and comma_separated:
        lone_points = any(digits.count(".") == 1 and "," not in digits for digits in marked.values())
        decimal = "." if misfits["."] is None or lone_points else None
    if decimal is not None:
        if (at := misfits[decimal]) is not None:
            raise BadCell(
                at, f"is not a number with the decimal mark {decimal!r}", "Correct it, or set the key decimal."
            )
        return decimal
    fitting = [mark for mark, at in misfits.items() if at is None]
    if not fitting:
        at = max(at for at in misfits.values() if at is not None)
        raise BadCell(
            at, "does not fit the decimal mark and thousands of the column's other numbers", "Write them all one way."
        )
    unclear = next((at for at, digits in marked.items() if "." in digits or "," in digits), None)
    if len(fitting) == 2 and unclear is not None:
        raise BadCell(
            unclear, "may have three decimals or be in thousands", 'Say which with decimal = "." or decimal = ",".'
        )
    return fitting[0]
