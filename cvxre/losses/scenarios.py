"""Joint outcomes of dependent lines."""

from typing import Any

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre.errors import InputError
from cvxre.losses.base import Line
from cvxre.losses.labels import names_of
from cvxre.losses.tabular import Claims, Tabular


class Scenarios(Tabular):
    """A DataFrame with a column for each line and a row for each joint outcome.

    `weights` are relative: the name of a column, a Series with the same index, or a list in the rows' order.
    """

    def __init__(self, table: Any, weights: Any = None) -> None:
        super().__init__()
        try:
            frame = pd.DataFrame(table)
        except (TypeError, ValueError) as error:
            raise InputError(f"Scenarios takes a DataFrame ({error}). For a file, use cr.read_loss.") from None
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

    def _all_claims(self) -> Claims:
        count = len(self.index)
        rows = np.tile(np.arange(count, dtype=np.int32), len(self.lines))
        spans = {line: slice(at * count, (at + 1) * count) for at, line in enumerate(self.lines)}
        return Claims(rows, np.concatenate(list(self._columns.values())), spans, rows)

    def __repr__(self) -> str:
        return f"Scenarios({len(self.index):,} rows, {len(self.lines)} lines)"
