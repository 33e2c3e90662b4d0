"""Delimited text: telling its dialect, and reading it cell by cell. `quick.py` has the way for large files."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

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
    #: Blanks follow its separators. Skipping them slows pandas down.
    is_padded: bool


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
        dialect = Dialect(candidate, rows[found], records[found][1], below, f"{candidate} " in text)
        width = layout.filled(rows[found])
        usual = Counter(map(len, below)).most_common(1)[0][0] if below else len(rows[found])
        fits = width > 1 and width <= usual <= len(rows[found]) + 1 and not any(map(looks_numeric, rows[found]))
        # Blanks split titles and names too, so they count as a separator only as a last resort.
        scored.append(((candidate != " ", width) if named else (fits and candidate != " ", 0), dialect))
    dialect = max(scored, key=lambda pair: pair[0])[1]
    if len(dialect.header) == 1 and not separator:
        return dialect._replace(separator=WHOLE_LINE)
    return dialect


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
