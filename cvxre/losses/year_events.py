"""Simulated or observed years, each with its events."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from cvxre import _checks
from cvxre._checks import Array
from cvxre._memory import MOST_YEARS, require_room
from cvxre.errors import InputError
from cvxre.losses.base import Line
from cvxre.losses.tabular import Claims, Tabular
from cvxre.tables.options import Options
from cvxre.tables.source import open_table
from cvxre.tables.table import Table

#: Bytes for each row and each year, through to the end of a solve with a few dozen quotes.
ROW_BYTES, YEAR_BYTES = 100, 200
_IF_PRESENT: Any = type("IfPresent", (), {"__repr__": lambda self: "<if present>"})()


class YearEvents(Tabular):
    """A year-event loss table, from a DataFrame or a file.

    Parameters
    ----------
    table
        A row for each loss. Rows of one year and event are one occurrence.
    years
        How many years the table covers. Years without a loss have no row, so it cannot be counted.
    column, year
        The columns of the loss, and of its year or date.
    line, event, weight
        Optional columns; by default those of these names, if there are any. `weight` is each year's
        probability, and takes the place of `years`: what is left of 1 is free of loss.
    **options
        For files: sheet, decimal, encoding, separator, total_row, drop.
    """

    def __init__(
        self,
        table: Any,
        years: int | None = None,
        *,
        column: str = "loss",
        year: str = "year",
        line: str | None = _IF_PRESENT,
        event: str | None = _IF_PRESENT,
        weight: str | None = _IF_PRESENT,
        **options: Any,
    ) -> None:
        count = None if years is None else checked_years(years)
        source = table if isinstance(table, Table) else open_table(table, [column, year], Options.of(options))
        line, event, weight = (
            (name if source.has(name) else None) if given is _IF_PRESENT else given
            for name, given in (("line", line), ("event", event), ("weight", weight))
        )
        require_room(len(source), ROW_BYTES, "rows")
        (sizes,) = source.amounts([column])
        if source.kind is None:
            sizes = sizes.copy()  # the user's DataFrame may change later
        labels = source.years(year, count if weight is None else None)
        if weight is not None:
            rows, index, probabilities = weighted_years(source, labels, weight, source.numbers(weight, rates=True))
            if count is not None and count < len(index):
                raise InputError(f"{source.name} has {len(index):,} years, more than years = {count:,}. Correct that.")
        elif count is None:
            raise InputError(
                f"Say how many years {source.name} covers with years = ..., since years without a loss have no row. "
                f"It has losses in {len(np.unique(labels)):,} years, from {labels.min()} to {labels.max()}."
            )
        else:
            earliest = int(labels.min())
            first = 1 if earliest > 1 and labels.max() <= count else earliest
            rows = np.subtract(labels, first, out=np.empty(len(labels), np.int32), casting="unsafe")
            index, probabilities = pd.RangeIndex(first, first + count), np.full(count, 1 / count)
        codes, names = (None, [None]) if line is None else source.labels(line)
        self.fill(rows, sizes, probabilities, index, codes, names, None if event is None else source.identifiers(event))
        self.notes = tuple(source.notes)

    @classmethod
    def of_arrays(
        cls,
        rows: Array,
        sizes: Array,
        years: int | tuple[pd.Index, Array],
        codes: Array | None = None,
        names: Sequence[Line] = (None,),
        events: Array | None = None,
        notes: Sequence[str] = (),
    ) -> Self:
        """From arrays that are already checked. `years` is their number, or their labels and probabilities."""
        index, p = (pd.RangeIndex(1, years + 1), np.full(years, 1 / years)) if isinstance(years, int) else years
        loss = cls.__new__(cls)
        loss.fill(rows, sizes.copy(), p, index, codes, names, events)
        loss.notes = tuple(notes)
        return loss

    def fill(
        self,
        rows: Array,
        sizes: Array,
        probabilities: Array,
        index: pd.Index,
        codes: Array | None,
        names: Sequence[Line],
        events: Array | None,
    ) -> None:
        super().__init__()
        self.lines, self.probabilities, self.index, self._observed = tuple(names), probabilities, index, len(index)
        occurrence = None
        if events is not None and len(rows):
            occurrence, count = pair_codes(rows, events)
            if count == len(rows):
                occurrence = None
            else:
                claim, claims = (occurrence, count) if codes is None else pair_codes(occurrence, codes)
                if claims < len(rows):
                    one = np.empty(claims, dtype=np.int64)
                    one[claim] = np.arange(len(rows))
                    sizes, rows, occurrence = np.bincount(claim, sizes), rows[one], occurrence[one]
                    codes = None if codes is None else codes[one]
        self._given: tuple[Any, ...] = (rows.astype(np.int32, copy=False), sizes, codes, occurrence)

    @cached_property
    def _rows(self) -> Claims:
        """Grouped by line, on first use. That takes the place of the table as it was given."""
        rows, sizes, codes, occurrence = self._given
        ends = [0, len(rows)]
        if codes is not None:
            # Turning a sparse matrix from rows to columns is a counting sort, several times as fast as argsort.
            places = np.arange(len(rows) + 1, dtype=np.int32 if len(rows) < 2**31 - 1 else np.int64)
            by_line = sparse.csr_array((sizes, codes, places), shape=(len(rows), len(self.lines))).tocsc()
            sizes, order, ends = by_line.data, by_line.indices, by_line.indptr.tolist()
            rows, occurrence = rows[order], None if occurrence is None else occurrence[order]
            codes = np.repeat(np.arange(len(self.lines), dtype=codes.dtype), np.diff(ends))
            self._given = (rows, sizes, codes, occurrence)
        return Claims(rows, sizes, dict(zip(self.lines, map(slice, ends, ends[1:]), strict=True)), occurrence)

    def all_claims(self) -> Claims:
        return self._rows

    def _claims(self, line: Line) -> tuple[Array, Array]:
        span = self._rows.spans[line]
        return self._rows.year[span], self._rows.size[span]

    def to_frame(self) -> pd.DataFrame:
        """A row for each line of each occurrence, by year."""
        year, size, spans, occurrence = self._rows
        columns = {"year": self.index[year], "event": np.arange(len(year)) if occurrence is None else occurrence}
        if self.lines != (None,):
            columns["line"] = np.repeat(list(map(str, spans)), [span.stop - span.start for span in spans.values()])
        if np.ptp(self.probabilities) > 0:
            columns["weight"] = self.probabilities[year]
        return pd.DataFrame(columns | {"loss": size}).sort_values("year", kind="stable", ignore_index=True)

    def __repr__(self) -> str:
        return f"YearEvents({len(self.index):,} years, {len(self._rows.size):,} losses, {len(self.lines)} lines)"


def checked_years(years: Any) -> int:
    count = _checks.whole(years, "years")
    require_room(count, YEAR_BYTES, "years", most=MOST_YEARS)
    return count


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


def weighted_years(source: Table, labels: Array, column: str, weights: Array) -> tuple[Array, pd.Index, Array]:
    """Each row's year, the years' labels, and their probabilities with the loss-free remainder last."""
    distinct, first, rows = np.unique(labels, return_index=True, return_inverse=True)
    probabilities = weights[first]
    differing = ~np.isclose(weights, probabilities[rows], rtol=1e-9, atol=0)
    if differing.any():
        raise source.refusal(
            int(np.argmax(differing)), column, "differs from the year's other rows", "Give each year one weight."
        )
    total = probabilities.sum()
    if total > 1 + 1e-9:
        raise InputError(
            f"{source.name}: the years' weights sum to {total:.10g}. They are probabilities, so divide them by "
            "their total."
        )
    return rows, pd.Index(distinct), probabilities / total if total > 1 - 1e-9 else np.append(probabilities, 1 - total)
