"""Delimited text. A clean file goes through pandas; anything else is read cell by cell."""

import csv
import io
import mmap
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxre._memory import require_room
from cvxre.errors import InputError
from cvxre.tables import layout
from cvxre.tables.numbers import is_empty, looks_numeric

SAMPLE_BYTES = 300_000
#: Stands for "no separator": in a file of one column a comma belongs to the number.
WHOLE_LINE = "\x1f"


class Dialect(NamedTuple):
    separator: str
    header: list[str]
    #: The number of the header's last line.
    header_line: int
    sample: list[list[str]]


def _records(text: str, separator: str, name: str | None = None) -> Iterator[tuple[int, int, list[str]]]:
    """The first and last line of each row that is not empty. With a `name`, broken quoting is refused."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    first = 1
    try:
        for row in reader:
            if name is not None and reader.line_num > first:
                _check_quotes(row, separator, f"{name}, row {first}")
            if any(cell.strip() for cell in row):
                yield first, reader.line_num, row
            first = reader.line_num + 1
    except csv.Error as error:
        if name is not None:
            raise InputError(f"{name}, row {first}: {error}. Look for a quotation mark that is not closed.") from None


def _check_quotes(row: list[str], separator: str, where: str) -> None:
    """A quotation mark left open makes one cell of the rows after it."""
    for cell in row:
        lines = cell.split("\n")[1:]
        if any(line.count(separator) >= max(len(row) - 1, 1) and re.search(r"\d", line) for line in lines):
            raise InputError(f"{where}: a quotation mark is not closed, so the rows after it run together. Close it.")


def sniff(data: bytes, name: str, wanted: Sequence[str], separator: str | None) -> Dialect:
    text = data[:SAMPLE_BYTES].decode("utf-8", "ignore")
    if stated := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        separator, text = separator or stated[1], text[stated.end() :]
    readings = []
    for candidate in [separator] if separator else ["\t", ";", "|", ",", " "]:
        records = list(islice(_records(text, candidate), layout.HEADER_DEPTH))
        rows = [row for _, _, row in records]
        if not rows:
            raise InputError(f"{name} is empty: it has no header and no rows.")
        readings.append((candidate, records, rows, layout.named_header(rows, wanted)))
    named, scored = [reading for reading in readings if reading[-1] is not None], []
    for candidate, records, rows, at in named or readings:
        found = layout.likely_header(rows) if at is None else at
        below = rows[found + 1 :]
        dialect = Dialect(candidate, rows[found], records[found][1], below)
        width = layout.filled(rows[found])
        usual = Counter(map(len, below)).most_common(1)[0][0] if below else len(rows[found])
        fits = width > 1 and width <= usual <= len(rows[found]) + 1 and not any(map(looks_numeric, rows[found]))
        # Blanks split titles and names too, so they count as a separator only as a last resort.
        scored.append(((candidate != " ", width) if named else (fits and candidate != " ", 0), dialect))
    dialect = max(scored, key=lambda pair: pair[0])[1]
    if len(dialect.header) == 1 and not separator:
        return dialect._replace(separator=WHOLE_LINE)
    return dialect


def read_quickly(
    data: bytes | mmap.mmap, dialect: Dialect, path: Path | None = None, *, may_quote: bool = True
) -> pd.DataFrame | None:
    """None unless every row is one line that fits the header. Given a path, pandas may use several threads."""
    width, body = len(dialect.header), 0
    if len(data) < SAMPLE_BYTES or dialect.separator == " " or not dialect.sample:
        return None
    for _ in range(dialect.header_line):
        body = data.find(b"\n", body) + 1
    if not body or any(b"\r" in line[:-1] or line.count(b'"') % 2 for line in data[:body].split(b"\n")):
        return None
    columns = [[row[at] for row in dialect.sample if at < len(row)] for at in range(width)]
    repeating = [at for at, cells in enumerate(columns) if len(set(cells)) < len(cells) / 2]
    types = {at: "category" for at in repeating if not any(map(looks_numeric, columns[at]))}
    settings = {"sep": dialect.separator, "header": None, "skiprows": dialect.header_line, "dtype": types}
    try:
        with warnings.catch_warnings(action="error"):
            source = path or io.BytesIO(data)
            frame = pd.read_csv(source, compression=None, keep_default_na=False, na_values=[""], **settings)
    except (ValueError, Warning):
        return None
    if frame.shape[1] != width:
        return None
    if may_quote and data.find(b'"', body) >= 0:
        lines = np.count_nonzero(np.frombuffer(data, np.uint8, offset=body) == 10) + (data[-1:] != b"\n")
        if len(frame) != lines:
            return None
    for column in (frame[at].to_numpy() for at in frame if frame[at].dtype.kind == "f" and dialect.separator != ","):
        thousandths = np.nan_to_num(column) * 1000
        if np.all((np.abs(thousandths) < 1e6) & (np.abs(thousandths - np.round(thousandths)) < 1e-6)):
            return None  # 1.250 might be in thousands
    return frame.dropna(how="all") if frame[0].dtype.kind not in "iu" and frame[0].hasnans else frame


def read_carefully(data: bytes, dialect: Dialect, name: str) -> pd.DataFrame:
    """Every cell as text, indexed by line number."""
    require_room(data.count(b"\n"), 100 + 80 * len(dialect.header), "rows", f"of {name}")
    width, lines, rows = len(dialect.header), [], []
    last = max(at for at, cell in enumerate(dialect.header) if not is_empty(cell))
    for line, _, row in _records(data.decode("utf-8").removesuffix("\x1a"), dialect.separator, name):
        if line <= dialect.header_line:
            continue
        spill = [cell for cell in row[last + 1 :] if cell.strip()]
        if spill and (len(row) > width or (dialect.separator == "," and row[last + 1][:1].isdigit())):
            raise InputError(
                f"{name}, row {line} has more cells than the header; the first extra is {spill[0][:40]!r}. Name "
                f"every column, and put quotes around any number or text that holds a {dialect.separator!r}."
            )
        lines.append(line)
        rows.append(row[:width] + [""] * (width - len(row)))
    return pd.DataFrame(rows, index=lines, columns=range(width), dtype=object)
