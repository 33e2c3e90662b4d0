"""A large text file through pandas, for the same result as reading it cell by cell."""

import io
import mmap
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxre.tables import formatted
from cvxre.tables.delimited import SAMPLE_BYTES, Dialect, read_carefully
from cvxre.tables.numbers import is_missing, looks_numeric

_CHUNK = 1 << 18


class Parsed(NamedTuple):
    cells: pd.DataFrame
    #: The columns of formatted numbers, each with its currency.
    currencies: dict[int, str]


def _by_pandas(source: Path | io.BytesIO, dialect: Dialect, **settings: Any) -> pd.DataFrame:
    settings |= {"sep": dialect.separator, "header": None, "skiprows": dialect.header_line, "compression": None}
    with warnings.catch_warnings(action="error"):
        return pd.read_csv(
            source, keep_default_na=False, na_values=[""], skipinitialspace=dialect.is_padded, **settings
        )


class Original:
    """The text behind cells that were read quickly."""

    def __init__(self, contents: Callable[[], bytes], dialect: Dialect, name: str) -> None:
        self._contents, self._dialect, self._name = contents, dialect, name
        self._columns: dict[int, pd.Series] = {}

    def cells(self) -> pd.DataFrame:
        """All as text, with their true row numbers."""
        return read_carefully(self._contents(), self._dialect, self._name)

    def column(self, at: int) -> pd.Series:
        """As text, with the labels that the quick cells have."""
        if at not in self._columns:
            self._columns[at] = _by_pandas(io.BytesIO(self._contents()), self._dialect, usecols=[at], dtype=object)[at]
        return self._columns[at]

    @cached_property
    def pads_numbers(self) -> bool:
        """Whether any cell may start like 007 or +7."""
        data, separator = np.frombuffer(self._contents(), np.uint8), self._dialect.separator.encode()[-1]
        for start in range(0, len(data), _CHUNK):
            chunk = data[start : start + _CHUNK + 2]
            before, first, second = chunk[:-2], chunk[1:-1], chunk[2:]
            opens = (before == separator) | (before <= ord('"'))
            if np.any(opens & ((first == ord("0")) | (first == ord("+"))) & (second - np.uint8(ord("0")) < 10)):
                return True
        return False


def read_quickly(
    data: bytes | mmap.mmap, dialect: Dialect, decimal: str | None, path: Path | None = None, *, may_quote: bool = True
) -> Parsed | None:
    """None unless every row is one line that fits the header. Given a path, pandas may use several threads."""
    width, body = len(dialect.header), 0
    if len(data) < SAMPLE_BYTES or dialect.separator == " " or not dialect.sample:
        return None
    for _ in range(dialect.header_line):
        body = data.find(b"\n", body) + 1
    if not body or any(b"\r" in line[:-1] or line.count(b'"') % 2 for line in data[:body].split(b"\n")):
        return None
    columns = [[row[at] for row in dialect.sample if at < len(row)] for at in range(width)]
    dressed = [at for at, cells in enumerate(columns) if _is_formatted(cells)]
    repeating = [at for at, cells in enumerate(columns) if len(set(cells)) < len(cells) / 2]
    types = {at: "category" for at in repeating if not any(map(looks_numeric, columns[at]))}

    def all_but(left_out: Sequence[int]) -> pd.DataFrame:
        others = [at for at in range(width) if at not in left_out]
        chosen = {"usecols": others} if left_out else {}
        return _by_pandas(path or io.BytesIO(data), dialect, dtype=types, **chosen) if others else pd.DataFrame()

    try:
        numbers: dict[int, formatted.Column] = {}
        if dressed:
            with ThreadPoolExecutor(1) as pool:  # both readers release the interpreter
                pending = pool.submit(formatted.read_columns, data, body, dialect.separator, width, dressed, decimal)
                frame = all_but(dressed)
            numbers = pending.result()
        if not numbers:
            frame = all_but([])
        if frame.shape[1] != width - len(numbers) or (dialect.separator != "," and _may_be_in_thousands(frame)):
            return None
        for at, column in numbers.items():
            frame.insert(at, at, column.values)
    except (ValueError, Warning):
        return None
    if may_quote and not numbers and data.find(b'"', body) >= 0:
        lines = np.count_nonzero(np.frombuffer(data, np.uint8, offset=body) == 10) + (data[-1:] != b"\n")
        if len(frame) != lines:
            return None
    if frame[0].dtype.kind not in "iu" and frame[0].hasnans:
        # "NA" is an empty amount, and no empty row.
        has_text = np.any([column.has_text for column in numbers.values()], axis=0)
        frame = frame.loc[frame.notna().any(axis=1) | has_text]
    return Parsed(frame, {at: column.currency for at, column in numbers.items()})


def _is_formatted(cells: Sequence[str]) -> bool:
    """Numbers that pandas would take for text."""
    is_plain = all(not cell.strip("0123456789.eE+- ") for cell in cells)
    return not is_plain and any(map(looks_numeric, cells)) and all(is_missing(c) or looks_numeric(c) for c in cells)


def _may_be_in_thousands(frame: pd.DataFrame) -> bool:
    """As 1.250 may."""
    for column in (frame[at].to_numpy() for at in frame if frame[at].dtype.kind == "f"):
        thousandths = np.nan_to_num(column) * 1000
        if np.all((np.abs(thousandths) < 1e6) & (np.abs(thousandths - np.round(thousandths)) < 1e-6)):
            return True
    return False
