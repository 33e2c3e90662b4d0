"""Numbers and tables as people read them."""

import math
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import Any

_INVISIBLE = str.maketrans({"_": " "} | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", ""))


def figure(value: Any, digits: int = 6) -> str:
    """A number with `digits` significant digits; whole units and separators when it is large."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, str | bool):
        return str(value)
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def money(amount: float) -> str:
    """As a broker writes it: 15m, 750k, 1.25bn. Nothing is rounded away beyond five digits."""
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if max(size, 1e4) <= abs(amount) * (1 + 5e-6) < 1e15:
            return f"{amount / size:.5g}{suffix}"
    return figure(amount, 5)


def rounded(amount: float) -> float:
    """To two significant digits; an int if it is whole."""
    short = float(f"{amount:.2g}")
    return int(short) if short.is_integer() and short < 1e15 else short


def fold(name: Any) -> str:
    """A name as it is compared: without regard to case, spacing, underscores or how accents are encoded."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return " ".join(text.translate(_INVISIBLE).split())


def percent(share: float) -> str:
    """One decimal, unless that would pass a partial share off as 0% or 100%."""
    text = f"{100 * share:.1f}"
    if float(text) in (0, 100) and share not in (0, 1):
        text = f"{100 * share:.7g}" if share > 0.5 else f"{100 * share:.2g}"
    return f"{text}%"


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    cells = [list(header), *([figure(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    )


def html_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join("<tr>" + "".join(f"<td>{escape(figure(cell))}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
