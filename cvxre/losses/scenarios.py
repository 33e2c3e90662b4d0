"""Joint outcomes of dependent lines."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre._text import fold
from cvxre.errors import InputError
from cvxre.losses.base import Line
from cvxre.losses.labels import names_of
from cvxre.losses.tabular import Claims, Tabular
from cvxre.tables.options import Options
from cvxre.tables.source import open_table


class Scenarios(Tabular):
    """A DataFrame or a file with a row for each joint outcome. The lines are `columns`; by default, all.

    `weights` are relative: the name of a column, a Series with the same index, or a list in the rows' order.
    """

    def __init__(
        self, table: Any, weights: Any = None, *, columns: Sequence[str] | None = None, **options: Any
    ) -> None:
        super().__init__()
        if columns is not None and (not isinstance(columns, list | tuple) or not columns):
            raise InputError("columns must be a list of column names.")
        if columns or options or isinstance(table, str | os.PathLike):
            named = [weights] if isinstance(weights, str) else []
            source = open_table(table, [*(columns or ()), *named], Options.of(options))
            columns = columns or [name for name in source.columns if fold(name) not in map(fold, named)]
            names_of(map(fold, columns), "columns")
            table = pd.DataFrame(
                dict(zip(columns, source.amounts(columns), strict=True)),
                source.cells.index if source.kind is None else None,
            )
            weights, self.notes = source.numbers(weights, rates=True) if named else weights, tuple(source.notes)
        try:
            frame = pd.DataFrame(table)
        except (TypeError, ValueError) as error:
            raise InputError(f"Scenarios takes a DataFrame or the path of a file ({error}).") from None
        if isinstance(weights, str):
            _checks.choice(weights, list(frame.columns), "weight column")
            frame, weights = frame.drop(columns=weights), frame[weights]
        elif isinstance(weights, pd.Series) and not weights.index.equals(frame.index):
            if not (weights.index.is_unique and frame.index.is_unique and set(weights.index) == set(frame.index)):
                raise InputError("The weights and the scenarios have different labels. Give them the same index.")
            weights = weights.reindex(frame.index)
        self.lines = names_of(frame.columns, "lines")
        self._columns: dict[Line, Array] = {
            name: np.array(_checks.amounts(frame.iloc[:, at], f"line {name!r}")) for at, name in enumerate(self.lines)
        }
        mass = _checks.weights(weights, len(frame))
        self.probabilities, self.index, self._observed = mass / mass.sum(), frame.index, len(frame)

    def _claims(self, line: Line) -> tuple[None, Array]:
        return None, self._columns[line]

    def all_claims(self) -> Claims:
        count = len(self.index)
        rows = np.tile(np.arange(count, dtype=np.int32), len(self.lines))
        spans = {line: slice(at * count, (at + 1) * count) for at, line in enumerate(self.lines)}
        return Claims(rows, np.concatenate(list(self._columns.values())), spans, rows)

    def __repr__(self) -> str:
        return f"Scenarios({len(self.index):,} rows, {len(self.lines)} lines)"
