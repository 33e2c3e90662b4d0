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


def plain_digits(value: float, digits: int) -> str:
    """With so many significant digits, or all whole ones, and never an exponent."""
    if not value or not math.isfinite(value):
        return figure(value)
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def money(amount: float, digits: int = 5) -> str:
    """As a broker writes it: 15m, 750k, 1.25bn."""
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if max(size, 1e4) <= abs(float(f"{amount:.{digits}g}")) < math.inf:
            return plain_digits(amount / size, digits) + suffix
    return plain_digits(amount, digits)


def brief(amount: float) -> str:
    """For a figure that is an estimate."""
    return money(amount, 3)


def rounded(amount: float) -> float:
    """To two significant digits; an int if it is whole."""
    short = float(f"{amount:.2g}")
    return int(short) if short.is_integer() and short < 1e15 else short


def fold(name: Any) -> str:
    """A name as it is compared: without regard to case, spacing, underscores or how accents are encoded."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return " ".join(text.translate(_INVISIBLE).split())


def label_key(label: Any) -> str:
    """A line's or a quote's name as it is compared: a last point makes no difference either."""
    return fold(label).rstrip(" .,;:")


def header_key(header: Any) -> str:
    """A column's name without any spaces, so that "Event ID" is EventId."""
    return fold(header).replace(" ", "")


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


def shortened(text: str, most: int) -> str:
    """Text on one line, with its middle left out if it has more than `most` characters."""
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[: most // 2 - 3]} ... {text[3 - most // 2 :]}"


def quoted(value: Any) -> str:
    """Whatever a user gave, as a message quotes it."""
    return shortened(repr(value), 120)
