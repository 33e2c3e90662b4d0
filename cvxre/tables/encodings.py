"""Bytes to text."""

import codecs
import re
from collections.abc import Sequence

from charset_normalizer import from_bytes

from cvxre._text import fold
from cvxre.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
)
_SAMPLE = 200_000
_STRAY = re.compile("[\udc80-\udcff]")


def decode(raw: bytes, name: str, encoding: str | None = None, expected: Sequence[str] = ()) -> tuple[str, str]:
    """The text and its encoding. `expected` are words that the text should hold, which tell code pages apart."""
    chosen = encoding or next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    if chosen is None and raw[:1000].count(0) > len(raw[:1000]) / 4:
        chosen = "utf-16-le" if raw[1:1000:2].count(0) > raw[0:1000:2].count(0) else "utf-16-be"
    try:
        return raw.decode(chosen or "utf-8").lstrip("\ufeff"), chosen or "utf-8"
    except UnicodeError:
        if chosen is not None:
            raise InputError(
                f"{name} is not valid {chosen} text. Save it as UTF-8 CSV, or name its encoding with the key encoding."
            ) from None
    # A UTF-8 file that another program added a few letters to.
    mixed = raw.decode("utf-8", "surrogateescape")
    stray = len(_STRAY.findall(mixed[:_SAMPLE]))
    if len(re.findall(r"[^\x00-\x7f]", mixed[:_SAMPLE])) >= 3 * stray:
        return _STRAY.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), mixed), "utf-8"
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = codecs.getincrementaldecoder(page)().decode(raw[:_SAMPLE])
        except UnicodeError:
            continue
    fitting = [page for page, text in readings.items() if all(fold(word) in fold(text[:20_000]) for word in expected)]
    pages = fitting or list(readings)
    # Western text has its accents one or two at a time; other scripts come in runs.
    if re.search(rb"[\x80-\xff]{3}", raw[:_SAMPLE]) or pages[0] != "cp1252":
        best = from_bytes(raw[:_SAMPLE], cp_isolation=pages).best()
        pages = pages if best is None else [best.encoding, *pages]
    for page in pages:
        try:
            return raw.decode(page), page
        except UnicodeError:
            continue
    raise InputError(f"Cannot tell the encoding of {name}. Save it as UTF-8, or name it with the key encoding.")
