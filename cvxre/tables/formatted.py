"""Long columns of numbers with thousands marks, decimal commas or currency signs, straight from a file's bytes.

With every digit replaced by 1, a million amounts have a few dozen shapes. The ordinary reader judges each
shape once, and that tells what each digit of the amounts of that shape is worth.
"""

import mmap
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from cvxre._checks import Array
from cvxre.tables.numbers import BadCell, first_currency, read_numbers

_WIDEST, _MOST_SHAPES, _CHUNK_BYTES = 64, 2000, 1 << 20
_HASH = np.random.default_rng(0).integers(2**63, size=_WIDEST // 8, dtype=np.uint64) | np.uint64(1)
_ZERO, _NEWLINE, _QUOTE = b'0\n"'
_WHOLE_CELL = re.compile(r'"([^"]*)"\r?|([^"\r]*)\r?')
#: For each length up to 8, the mask that keeps so many bytes of a word.
_MASKS = np.array([256**length - 1 for length in range(9)], dtype="<u8")


class Column(NamedTuple):
    values: Array
    has_text: Array
    currency: str


class _Unfit(Exception):
    """The file needs the ordinary reader."""


def read_columns(
    text: bytes | mmap.mmap, body: int, separator: str, width: int, wanted: Sequence[int], decimal: str | None
) -> dict[int, Column]:
    """From the byte `body` on. Empty unless every line has `width` cells, and every wanted one is a number or empty."""
    readers = {at: _Shapes() for at in wanted}
    try:
        for piece in _pieces(text, body):
            data = np.frombuffer(piece + bytes(_WIDEST), np.uint8)
            ends = _cell_ends(data[:-_WIDEST], separator, width)
            for at, reader in readers.items():
                starts = ends[:, at - 1] + 1 if at else np.append(0, ends[:-1, -1] + 1)
                reader.add(data, starts, ends[:, at] - starts)
        return {at: reader.column(decimal, comma_separated=separator == ",") for at, reader in readers.items()}
    except (_Unfit, BadCell, UnicodeError):
        return {}


def _pieces(text: bytes | mmap.mmap, start: int) -> Iterator[bytes]:
    """Whole lines, few enough at a time to stay in the cache. Blank lines at the end are left out."""
    last = len(text)
    while last > start and text[last - 1] in b"\r\n":
        last -= 1
    while end := text.find(b"\n", start + _CHUNK_BYTES, last) + 1:
        yield text[start:end]
        start = end
    yield text[start:last] + b"\n"


def _cell_ends(data: Array, separator: str, width: int) -> Array:
    """A row for each line."""
    if not separator.isascii():
        raise _Unfit
    is_newline = data == _NEWLINE
    marks, lines = (
        np.flatnonzero(is_newline | (data == ord(separator)) | (data == _QUOTE)),
        np.count_nonzero(is_newline),
    )
    is_quote = data.take(marks) == _QUOTE
    if is_quote.any():
        is_inside = (np.cumsum(is_quote, dtype=np.uint8) & 1).view(bool)
        marks = marks.compress(~(is_quote | is_inside))
    if len(marks) != lines * width or not np.all(data[marks[width - 1 :: width]] == _NEWLINE):
        raise _Unfit
    return marks.reshape(lines, width)


def _groups(words: Array) -> Array:
    """A number for each distinct row, through a hash that is then checked."""
    groups, distinct = pd.factorize(words @ _HASH[: words.shape[1]])
    one = np.empty(len(distinct), dtype=np.intp)
    one[groups] = np.arange(len(words))
    if len(distinct) > _MOST_SHAPES or not np.array_equal(words[one].take(groups, axis=0), words):
        raise _Unfit
    return np.asarray(groups)


class _Shapes:
    """One column, as the shape of each cell and the whole number that its digits make."""

    def __init__(self) -> None:
        self._known: dict[bytes, int] = {}
        self._codes: list[Array] = []
        self._wholes: list[Array] = []

    def _code(self, shape: bytes) -> int:
        if len(self._known) > _MOST_SHAPES:
            raise _Unfit
        return self._known.setdefault(shape, len(self._known))

    def add(self, data: Array, starts: Array, lengths: Array) -> None:
        size = 8 * (int(lengths.max()) // 8 + 1)
        if size > _WIDEST:
            raise _Unfit
        cells = sliding_window_view(data, size)[starts]
        words = cells.view("<u8")
        for at in range(size // 8):
            words[:, at] &= _MASKS[np.clip(lengths - 8 * at, 0, 8)]
        digits = cells - np.uint8(_ZERO)
        shapes = (cells - (digits - np.uint8(1)) * (digits < 10)).view("<u8")
        groups = _groups(shapes)
        codes, wholes = np.empty(len(cells), np.int16), np.empty(len(cells))
        order = np.argsort(groups.astype(np.int16), kind="stable")
        for rows in np.split(order, np.cumsum(np.bincount(groups))[:-1]):
            codes[rows], wholes[rows] = self._read(shapes[rows[0]].tobytes().rstrip(b"\0"), cells.take(rows, axis=0))
        self._codes.append(codes)
        self._wholes.append(wholes)

    def _read(self, shape: bytes, cells: Array) -> tuple[Array | int, Array | float]:
        if exponent := re.search(rb"(?<=[1.,])[eE][-+]?1", shape):  # its digits are part of the shape
            texts, at = [cell.tobytes().rstrip(b"\0") for cell in cells], exponent.start()
            return np.array([self._code(shape[:at] + text[at:]) for text in texts]), np.array(list(map(_whole, texts)))
        places = [at for at, byte in enumerate(shape) if byte == ord("1")]
        if not places:
            return self._code(shape), 0.0
        digits = cells[:, places] - np.uint8(_ZERO)
        wholes = digits @ 10.0 ** np.arange(len(places))[::-1]
        # 0,125 cannot be in thousands, as 1,125 can.
        from_zero = digits[:, 0] == 0
        if not from_zero.any():
            return self._code(shape), wholes
        led = self._code(shape.replace(b"1", b"0", 1))
        return led if from_zero.all() else np.where(from_zero, led, self._code(shape)), wholes

    def column(self, decimal: str | None, *, comma_separated: bool) -> Column:
        found = [_WHOLE_CELL.fullmatch(shape.decode().lstrip(" ")) for shape in self._known]
        if not all(found):
            raise _Unfit
        texts = [cell[1] or cell[2] or "" for cell in found if cell]
        values = read_numbers(texts, decimal=decimal, comma_separated=comma_separated)
        wholes = np.array([_whole(shape) for shape in self._known])
        with np.errstate(all="ignore"):
            # Dividing by an exact power of ten rounds as reading the digits does.
            divisors = np.where(values == 0, 1.0, np.sign(values) * 10.0 ** np.round(np.log10(wholes / abs(values))))
        codes = np.concatenate(self._codes)
        has_text = np.array([bool(text.strip()) for text in texts])
        return Column(np.concatenate(self._wholes) / divisors[codes] + 0.0, has_text[codes], first_currency(texts)[1])


def _whole(text: bytes) -> float:
    """The digits before any exponent."""
    return float(re.sub(rb"(?<=[\d.,])[eE][-+]?\d+|\D", b"", text) or 0)
