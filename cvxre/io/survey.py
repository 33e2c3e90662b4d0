"""What a file of losses holds, as far as it can be told without a problem file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cvxre._checks import Array
from cvxre._files import plain
from cvxre._text import figure
from cvxre.io.loss_files import loss_of, open_for
from cvxre.losses.empirical import Empirical
from cvxre.losses.event_table import EventTable
from cvxre.losses.fitted.diagnostics import suggested_threshold
from cvxre.losses.year_events import YearEvents
from cvxre.tables import options as reading
from cvxre.tables.meaning import guess
from cvxre.tables.table import Table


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
    #: By key: why its value is only a guess.
    guesses: dict[str, str]
    loss: Any
    #: Before rows of one event and line were added up.
    table_rows: int
    #: For a fitted tail, if it is a listing with claims enough.
    threshold: float | None
    currency: str | None

    def to_dict(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"file": self.name, "format": self.format, "holds": self.holds}
        facts |= {"columns": self.columns, "keys": self.keys, "guesses": self.guesses, "rows": len(self.sizes)}
        years = self.years and dict(zip(("count", "first", "last"), self.years, strict=True))
        amounts = {"mean": self.sizes.mean(), "total": self.sizes.sum(), "largest": np.sort(self.sizes)[::-1][:5]}
        result: dict[str, Any] = plain(
            facts | {"years": years, "lines": self.lines, "threshold": self.threshold} | amounts | {"notes": self.notes}
        )
        return result

    def __str__(self) -> str:
        facts = self.to_dict()
        lines = [f"{name} ({count:,})" for name, count in self.lines.items()]
        rows = {
            "columns": ", ".join(self.columns),
            "read as": ", ".join(f"{key} = {value!r}" for key, value in self.keys.items()),
            "rows": f"{len(self.sizes):,}",
            "years": self.years and "{:,}, from {} to {}".format(*self.years),
            "lines": ", ".join(lines[:12]) + (f" and {len(lines) - 12} more" if len(lines) > 12 else ""),
            "mean": figure(facts["mean"]),
            "total": figure(facts["total"]),
            "largest": "; ".join(map(figure, facts["largest"])),
            "tail": self.threshold
            and f"try above = {self.threshold}, which has {np.sum(self.sizes > self.threshold):,} claims as listed",
        }
        body = [f"  {label:<9}{text}" for label, text in rows.items() if text]
        return "\n".join(
            [f"{self.name}: {self.holds} ({self.format})", *body, *(f"Note: {note}" for note in self.notes)]
        )


def survey(path: Path, given: Mapping[str, Any]) -> Survey:
    """`given` are keys of [loss] that settle what would otherwise be guessed."""
    table, stated = open_for(path, given)
    found = guess.understand(table, stated)
    keys, lines = found.keys, {}
    if "year" not in keys and "rate" not in keys and "line" in keys:
        table.amounts([keys["column"]])
        codes, names = table.labels(keys["line"])
        lines = dict(zip(names, np.bincount(codes).tolist(), strict=True))
        table.notes.append(f"{table.name} has no years, so the lines of {keys.pop('line')!r} are pooled.")
    # The figures are of the rows as they stand, before any secondary uncertainty is drawn.
    at_means = {
        key: keys[key] for key in keys if "year" not in keys or key not in ("deviations", "exposure", "samples", "seed")
    }
    if "year" in keys and "deviations" in keys:
        table.options = replace(table.options, ignore=(*table.options.ignore, *np.ravel(keys["deviations"])))
    loss = loss_of(table, at_means)
    sizes, counts, remarks = _rows(loss)
    guesses = [
        guess.guess_note(table.name, key, keys[key], f"{why}. --set {key}=... changes it")
        for key, why in found.guesses.items()
    ]
    return Survey(
        name=table.name,
        format=str(table.kind),
        holds=found.holds,
        columns=table.columns,
        keys={key: given[key] for key in reading.KEYS if key in given} | keys,
        sizes=sizes,
        years=_span(table, keys, loss),
        lines=lines or counts,
        notes=[*loss.notes, *remarks, *guesses],
        guesses=found.guesses,
        loss=loss,
        table_rows=len(table),
        threshold=suggested_threshold(sizes) if found.holds == guess.LISTING else None,
        currency=table.currency,
    )


def _rows(loss: Any) -> tuple[Array, dict[str, int], list[str]]:
    """The amounts, how many each line has, and remarks."""
    if isinstance(loss, Empirical):
        return loss.claims, {}, []
    if isinstance(loss, EventTable):
        sizes, codes, names = loss.rows[:3]
        counts = {} if codes is None else dict(zip(map(str, names), np.bincount(codes).tolist(), strict=True))
        return sizes, counts, [f"The events' rates add up to {figure(loss.rate)} a year."]
    claims = loss.all_claims()
    return claims.size, {line: int(span.stop - span.start) for line, span in claims.spans.items() if line}, []


def _span(table: Table, keys: Mapping[str, Any], loss: Any) -> tuple[int, int, int] | None:
    if not isinstance(loss, YearEvents):
        return None
    if "year" not in keys:
        return len(loss.index), 1, len(loss.index)
    labels = table.years(keys["year"], None if "weight" in keys else keys["years"])
    return len(loss.index), int(labels.min()), int(labels.max())
