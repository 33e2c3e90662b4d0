"""The losses, lines and events of a table's rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxre._checks import Array
from cvxre._text import fold
from cvxre.errors import InputError
from cvxre.losses.base import Line
from cvxre.losses.labels import names_of
from cvxre.tables.meaning import guess
from cvxre.tables.meaning.standards import vendor_of
from cvxre.tables.numbers import is_missing
from cvxre.tables.table import Table
from cvxre.tables.totals import names_a_total


class Rows(NamedTuple):
    sizes: Array
    #: None if there is one line.
    codes: Array | None
    names: Sequence[Line]


def read_rows(source: Table, column: str, line: str | None) -> Rows:
    """Call this before reading other columns: it leaves out totals, and any rows that may be dropped."""
    (sizes,) = source.amounts([column])
    if line is None:
        return Rows(sizes, None, [None])
    codes, names = source.labels(line)
    for at, name in enumerate(names):
        if len(names) > 1 and names_a_total(name):
            is_own = codes == at
            if np.isclose(sizes[is_own].sum(), sizes[~is_own].sum(), rtol=1e-3):
                source.notes.append(f"{source.name}: left out the line {name!r}, which is the sum of the others.")
                source.keep(~is_own)
                return read_rows(source, column, line)
            source.notes.append(f"{source.name}: {name!r} is added to the other lines, since it is not their sum.")
        elif is_missing(name):
            source.notes.append(f"{source.name}: {name!r} is taken as the name of a line, not as a missing one.")
    return Rows(sizes, codes, names)


def checked_columns(columns: Any) -> list[str]:
    if not isinstance(columns, list | tuple) or not columns:
        raise InputError("columns must be a list of column names.")
    names_of(map(fold, columns), "columns")
    return list(columns)


def event_ids(source: Table, event: str) -> Array:
    ids = source.identifiers(event)
    if vendor_of(source) == "Verisk" and source.has("ModelCode"):  # each model numbers its own events
        return pair_codes(pd.factorize(source.identifiers("ModelCode"))[0], ids)[0]
    return ids


def completed(source: Table, stated: Mapping[str, Any], holds: Sequence[str]) -> dict[str, Any]:
    """The keys for a table that lacks a class's default column names. Any guess is noted."""
    found = guess.understand(source, {key: value for key, value in stated.items() if value is not None})
    if found.holds not in holds:
        raise InputError(f"{source.name} is {found.holds}. Read it with cr.read_loss, or name its columns.")
    found.guesses.pop("years", None)
    source.notes += [guess.guess_note(source.name, key, found.keys[key], why) for key, why in found.guesses.items()]
    return found.keys


def pair_codes(first: Array, second: Array) -> tuple[Array, int]:
    """A code for each distinct pair, and how many there are."""
    if second.min() < 0 or (float(second.max()) + 1) * (float(first.max()) + 1) > 4e18:
        second = pd.factorize(second)[0]
    keys = first.astype(np.int64) * (int(second.max()) + 1) + second.astype(np.int64)
    steps = np.diff(keys)
    if not len(steps) or steps.min() >= 0:  # already in order, as tables usually are
        codes = np.append(0, np.cumsum(steps > 0))
        return codes, int(codes[-1]) + 1
    codes, distinct = pd.factorize(keys)
    return codes, len(distinct)
