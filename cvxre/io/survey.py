"""What a file of losses holds, as far as it can be told without a problem file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre._files import plain
from cvxre._text import figure, fold
from cvxre.errors import InputError
from cvxre.io.loss_files import FILE_KEYS
from cvxre.losses.oasis import is_oasis, read_oasis
from cvxre.tables import options as reading
from cvxre.tables.numbers import is_empty, looks_numeric
from cvxre.tables.source import open_table
from cvxre.tables.table import Table

_AMOUNTS = (
    "total",
    "ultimate",
    "incurred",
    "loss",
    "amount",
    "paid",
    "size",
    "cost",
    "mean",
    "schaden",
    "betrag",
    "montant",
)
_YEAR = re.compile(r"\b(year|date|datum|jahr|ann[ée]e|fecha|trial ?(id)?|period|uy|ay|dol)\b|datum$|jahr$")
_LINE = re.compile(r"\b(line|lob|class|segment|peril|sparte|branche)\b")
_IDENTIFIER = re.compile(r"(\b|(?<=event)|(?<=claim))(id|no|nr|number|ref|sequence|rate|weight)\b")


@dataclass(frozen=True)
class Survey:
    name: str
    format: str
    holds: str
    columns: list[str]
    #: The keys of [loss] that read it this way.
    keys: dict[str, Any]
    sizes: Array
    #: The number of years, and the first and the last.
    years: tuple[int, int, int] | None
    lines: dict[str, int]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"file": self.name, "format": self.format, "holds": self.holds}
        facts |= {"columns": self.columns, "keys": self.keys, "rows": len(self.sizes)}
        years = self.years and dict(zip(("count", "first", "last"), self.years, strict=True))
        amounts = {"mean": self.sizes.mean(), "total": self.sizes.sum(), "largest": np.sort(self.sizes)[::-1][:5]}
        result: dict[str, Any] = plain(facts | {"years": years, "lines": self.lines} | amounts | {"notes": self.notes})
        return result

    def __str__(self) -> str:
        facts = self.to_dict()
        lines = [f"{name} ({count:,})" for name, count in self.lines.items()]
        rows = {
            "columns": ", ".join(self.columns),
            "read as": ", ".join(f"{key} = {value!r}" for key, value in self.keys.items()),
            "rows": f"{len(self.sizes):,}",
            "years": self.years and "{:,}, from {} to {}".format(*self.years),
            "lines": ", ".join(lines[:12]) + f" and {len(lines) - 12} more" * (len(lines) > 12),
            "mean": figure(facts["mean"]),
            "total": figure(facts["total"]),
            "largest": "; ".join(map(figure, facts["largest"])),
        }
        body = [f"  {label:<9}{text}" for label, text in rows.items() if text]
        return "\n".join(
            [f"{self.name}: {self.holds} ({self.format})", *body, *(f"Note: {note}" for note in self.notes)]
        )


def survey(path: Path, given: Mapping[str, Any]) -> Survey:
    """`given` are keys of [loss] that settle what would otherwise be guessed."""
    keys = dict(given)
    _checks.keys(keys, [key for key in FILE_KEYS if key not in ("columns", "weight", "event")], "--set")
    options = reading.Options.of({key: keys[key] for key in reading.KEYS if key in keys})
    table = open_table(path, [keys[key] for key in ("column", "year") if key in keys], options)
    found: dict[str, Any] = {"name": table.name, "format": table.kind, "columns": table.columns, "keys": keys}
    if is_oasis(table) and "column" not in keys:
        loss = read_oasis(table, *(keys.get(key) for key in ("years", "samples", "sample_type")))
        _, sizes, spans, _ = loss.all_claims()
        lines = {str(line): int(span.stop - span.start) for line, span in spans.items()}
        years = (len(loss.index), 1, len(loss.index))
        return Survey(**found, holds="an Oasis table", sizes=sizes, years=years, lines=lines, notes=list(loss.notes))
    notes = [] if "column" in keys else _guess_amounts(table, keys)
    (sizes,) = table.amounts([keys["column"]])
    if "rate" in keys or (table.has("rate") and not any(_YEAR.search(fold(name)) for name in table.columns)):
        total = table.numbers(keys.setdefault("rate", "rate"), rates=True).sum()
        notes.append(f"The events' rates add up to {figure(total)} a year.")
        return Survey(
            **found, holds="an event loss table", sizes=sizes, years=None, lines={}, notes=table.notes + notes
        )
    span, counts = _years(table, keys, notes), {}
    line = keys.get("line") or next((name for name in table.columns if _LINE.search(fold(name))), None)
    if line is not None and ("line" in keys or not table.column(line).map(is_empty).any()):
        codes, names = table.labels(keys.setdefault("line", line))
        counts = dict(zip(names, np.bincount(codes).tolist(), strict=True))
    return Survey(**found, holds="a claims listing", sizes=sizes, years=span, lines=counts, notes=table.notes + notes)


def _guess_amounts(table: Table, keys: dict[str, Any]) -> list[str]:
    def rank(name: str) -> int:
        return next((at for at, word in enumerate(_AMOUNTS) if word in fold(name)), len(_AMOUNTS))

    numeric = [
        name
        for at, name in enumerate(table.header)
        if name and table.cells[at].iloc[:200].map(looks_numeric).mean() > 0.5 and not _YEAR.search(fold(name))
    ]
    if any(map(looks_numeric, table.columns)) or not numeric:
        raise InputError(
            f"{table.name} has no named column of amounts; its header reads {table.columns[:20]}. "
            "Give each column a name in a header row, or choose one with --set column=NAME."
        )
    likely = sorted([name for name in reversed(numeric) if not _IDENTIFIER.search(fold(name))] or numeric, key=rank)
    keys["column"] = likely[0]
    others = ", ".join(map(repr, likely[1:]))
    return [f"{likely[0]!r} is taken as the loss. For another ({others}), use --set column=NAME."] * bool(others)


def _years(table: Table, keys: dict[str, Any], notes: list[str]) -> tuple[int, int, int] | None:
    name = keys.get("year") or next((name for name in table.columns if _YEAR.search(fold(name))), None)
    if name is None:
        return None
    try:
        labels = table.years(name, _checks.whole(keys["years"], "years") if "years" in keys else None)
    except InputError as error:
        if "year" in keys or "years" in keys:
            raise
        notes.append(f"The column {name!r} is not used for years. {error}")
        return None
    first, last = int(labels.min()), int(labels.max())
    if "years" not in keys:
        notes.append("The years are counted from the first loss to the last. If there were more, use --set years=N.")
    keys["year"] = name
    return keys.setdefault("years", last - first + 1), first, last
