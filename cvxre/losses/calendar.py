"""Which year each row of a table is in, and how likely the years are."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre._memory import MOST_YEARS, require_room
from cvxre.errors import InputError
from cvxre.tables.table import Table

#: Bytes for each row and each year, through to the end of a solve with a few dozen quotes.
ROW_BYTES, YEAR_BYTES = 100, 200
#: Of weights that were stored in single precision.
_SINGLE = 2e-7


class Calendar(NamedTuple):
    #: For each row of the table, its year's position.
    rows: Array
    index: pd.Index
    #: One more than `index` has, if the rest of the probability is free of loss.
    probabilities: Array

    @classmethod
    def numbered(cls, rows: Array, count: int, first: int = 1) -> "Calendar":
        return cls(rows, pd.RangeIndex(first, first + count), np.full(count, 1 / count))

    def in_samples(self, count: int, sample: Array | int) -> "Calendar":
        """Each year as `count` years, with each row in its own sample of them."""
        years = checked_years(len(self.index) * count)
        known, rest = np.split(self.probabilities, [len(self.index)])
        each = np.append(np.repeat(known / count, count), rest)
        return Calendar(self.rows.astype(np.int64) * count + sample, pd.RangeIndex(1, years + 1), each)


def checked_years(years: Any) -> int:
    count = _checks.whole(years, "years")
    require_room(count, YEAR_BYTES, "years", most=MOST_YEARS)
    return count


def read_calendar(source: Table, year: str, count: int | None, weight: str | None) -> Calendar:
    labels = source.years(year, count if weight is None else None)
    if weight is not None:
        calendar = weighted_years(source, labels, weight, source.numbers(weight, rates=True))
        if count is not None and count < len(calendar.index):
            raise InputError(
                f"{source.name} has {len(calendar.index):,} years, more than years = {count:,}. Correct that."
            )
        return calendar
    if count is None:
        raise InputError(
            f"Say how many years {source.name} covers with years = ..., since years without a loss have no row. "
            f"It has losses in {len(np.unique(labels)):,} years, from {labels.min()} to {labels.max()}."
        )
    earliest = int(labels.min())
    first = 1 if earliest > 1 and labels.max() <= count else earliest
    rows = np.subtract(labels, first, out=np.empty(len(labels), np.int32), casting="unsafe")
    return Calendar.numbered(rows, count, first)


def weighted_years(source: Table, labels: Array, column: str, weights: Array) -> Calendar:
    distinct, first, rows = np.unique(labels, return_index=True, return_inverse=True)
    probabilities = weights[first]
    differing = ~np.isclose(weights, probabilities[rows], rtol=1e-9, atol=0)
    if differing.any():
        raise source.refusal(
            int(np.argmax(differing)), column, "differs from the year's other rows", "Give each year one weight."
        )
    total = probabilities.sum()
    if total > 1 + _SINGLE + _rounding(probabilities):
        raise InputError(
            f"{source.name}: the years' weights sum to {total:.10g}. They are probabilities, so divide them by "
            "their total."
        )
    if total > 1 + _SINGLE:
        source.notes.append(f"{source.name}: the rounded weights sum to {total:.8g}, and were divided by that.")
    is_whole = total > 1 - _SINGLE
    return Calendar(
        rows, pd.Index(distinct), probabilities / total if is_whole else np.append(probabilities, 1 - total)
    )


def _rounding(weights: Array) -> float:
    """The most that rounding can have added to their sum, if they have from 3 to 9 decimals."""
    for decimals in range(3, 10):
        if np.allclose(weights, np.round(weights, decimals), rtol=_SINGLE, atol=0):
            return min(len(weights) * 10.0**-decimals / 2, 0.05)
    return 0.0
