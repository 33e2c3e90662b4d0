"""A loss from a file, by the same keys as [loss] in a problem file."""

from collections.abc import Sequence
from typing import Any

from cvxre import _checks
from cvxre._text import fold
from cvxre.errors import InputError
from cvxre.losses.empirical import Empirical
from cvxre.losses.event_table import EventTable
from cvxre.losses.oasis import is_oasis, read_oasis
from cvxre.losses.scenarios import Scenarios
from cvxre.losses.year_events import YearEvents
from cvxre.tables import options as reading
from cvxre.tables.source import open_table
from cvxre.tables.table import Table

_FORMS = {
    "an event loss table": ("rate", "column", "deviations", "exposure", "line", "event"),
    "a year-event table": ("year", "column", "years", "line", "event", "weight"),
    "joint outcomes": ("columns", "weight"),
    "a claims listing": ("column", "weight"),
    "an Oasis table": ("years", "samples", "sample_type"),
}
FILE_KEYS = tuple(dict.fromkeys([*(key for keys in _FORMS.values() for key in keys), *reading.KEYS]))


def read_loss(file: Any, **keys: Any) -> Any:
    """Read a CSV or other text file, a workbook, Parquet or a DataFrame. The keys say what it holds.

    column [, weight]: a claims listing, as an `Empirical`.
    columns [, weight]: joint outcomes, as `Scenarios`.
    column, year, years [, line, event, weight]: a `YearEvents`.
    column, rate [, deviations, exposure, line, event]: an `EventTable`.
    None of those [, years, samples, sample_type]: an Oasis period loss table, as a `YearEvents`.

    sheet, decimal, encoding, separator and total_row override what is detected. drop=["empty", "negative"]
    leaves out such amounts instead of refusing them. The loss's `notes` say what was left out.
    """
    _checks.keys(keys, FILE_KEYS, "the keys of a loss file")
    given = {key: keys.pop(key) for key in reading.KEYS if key in keys}
    form = next((form for form, names in _FORMS.items() if names[0] in keys), "an Oasis table")
    for key in keys:
        if key not in _FORMS[form]:
            raise InputError(f"The key {key!r} does not go with {form}, which takes {', '.join(_FORMS[form])}.")
    if form in ("an event loss table", "a year-event table"):
        _checks.keys(keys, keys, form, required=["column"])
    if form == "an event loss table":
        return EventTable(file, **keys, **given)
    if form == "joint outcomes":
        return Scenarios(file, keys.get("weight"), columns=keys["columns"], **given)
    wanted = [keys[key] for key in ("column", "year", "line", "weight") if key in keys]
    table = open_table(file, wanted, reading.Options.of(given))
    if form == "a year-event table":
        loss = YearEvents(table, **{"line": None, "event": None, "weight": None} | keys)
        loss.notes += _unused(table, [key for key in ("event", "weight") if key not in keys], list(keys.values()))
        return loss
    if form == "a claims listing":
        (amounts,) = table.amounts([keys["column"]])
        listing = Empirical(amounts, table.numbers(keys["weight"], rates=True) if "weight" in keys else None)
        listing.notes = tuple(table.notes)
        return listing
    if not is_oasis(table):
        listed = ", ".join(map(repr, table.columns[:40]))
        raise InputError(
            f"{table.name} is not an Oasis period loss table, so name its column of losses: one of {listed}."
        )
    return read_oasis(table, **keys)


def _unused(table: Table, names: Sequence[str], used: Sequence[Any]) -> tuple[str, ...]:
    spare = [name for name in names if table.has(name) and name not in map(fold, used)]
    return tuple(
        f'{table.name} has a column {name!r} that is not used; {name} = "{name}" would use it.' for name in spare
    )
