"""Which columns of a table of joint outcomes are its lines."""

import numpy as np

from cvxre._text import fold
from cvxre.errors import InputError
from cvxre.tables.meaning.roles import Columns
from cvxre.tables.table import Table
from cvxre.tables.totals import names_a_total


def lines_among(table: Table, weight: str | None, *, may_weigh: bool) -> tuple[list[str], str | None]:
    """The lines, and the column of weights. A column is set aside only if its name and its values agree."""
    columns = Columns(table)
    if weight is not None:
        table.place(weight)
    lines = [name for name in table.columns if not table.ignores(name) and fold(name) != fold(weight or "")]

    def set_aside(name: str, why: str) -> None:
        lines.remove(name)
        table.notes.append(f"{table.name}: {name!r} {why}, so it is no line. The key columns lists the lines.")

    for name in [name for name in lines if columns.roles.get(name, "amount") != "amount"]:
        role, values = columns.roles[name], columns.values(name)
        if values is None or len(lines) == 1:
            continue
        is_whole = bool(np.all(values == np.round(values)))
        if role in ("year", "event", "identifier", "sample") and is_whole and len(values) > 1:
            if len(np.unique(values)) == len(values):
                set_aside(name, "numbers the rows")
            elif role in ("year", "sample"):
                raise InputError(
                    f"{table.name} has several rows for one {name!r}, and each row would count as a whole year. Read "
                    f'it as a year-event table, with year = "{name}", years and columns; or list the lines as columns.'
                )
        elif role == "weight" and may_weigh and weight is None and np.isclose(values.sum(), 1, rtol=1e-3):
            set_aside(name, "is taken as each row's probability")
            weight = name
        if name in lines and role != "other":
            table.notes.append(f"{table.name}: {name!r} is taken as a line of losses. If it is none, set columns.")
    for name in [name for name in lines if names_a_total(name) or "total" in fold(name)]:
        if columns.parts_of(name, lines):
            set_aside(name, "is the sum of the other columns")
    return lines, weight
