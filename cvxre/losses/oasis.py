"""Oasis period loss tables: sample, moment, and the older pltcalc."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre.errors import InputError
from cvxre.losses.year_events import YearEvents, checked_years, pair_codes, weighted_years
from cvxre.tables.table import Table


class _Layout(NamedTuple):
    period: str
    event: str
    summary: str
    sample: str
    loss: str


_SAMPLES = _Layout("Period", "EventId", "SummaryId", "SampleId", "Loss")
_LAYOUTS = (
    _SAMPLES,
    _Layout("Period", "EventId", "SummaryId", "SampleType", "MeanLoss"),
    _Layout("period_no", "event_id", "summary_id", "type", "mean"),
)
_DATE_COLUMNS = ("Year", "Month", "Day", "Hour", "Minute", "occ_year", "occ_month", "occ_day")
_WEIGHT = "PeriodWeight"


def is_oasis(table: Table) -> bool:
    return any(table.has(*layout) for layout in _LAYOUTS)


def read_oasis(
    table: Table, years: int | None = None, samples: int | None = None, sample_type: str | None = None
) -> YearEvents:
    """`years` is the number of periods. A year of the result is one period of one sample."""
    layout = next(layout for layout in _LAYOUTS if table.has(*layout))
    ids = table.numbers(layout.sample, signed=True)
    kinds = (
        {"sampled": ids > 0, "analytical": ids == -1}
        if layout is _SAMPLES
        else {"sampled": ids == 2, "analytical": ids == 1}
    )
    kind = _checks.choice(sample_type or ("sampled" if kinds["sampled"].any() else "analytical"), kinds, "sample_type")
    if not kinds[kind].any():
        raise InputError(f"{table.name} has no {kind} losses. Set sample_type to the other kind.")
    by_sample = layout is _SAMPLES and kind == "sampled"
    if samples is not None and not by_sample:
        raise InputError("The key samples applies only to the sampled rows of a sample table. Remove it.")
    count = _checks.whole(samples or ids.max(), "samples", least=int(ids.max())) if by_sample else 1
    table.keep(kinds[kind])
    (sizes,) = table.amounts([layout.loss])
    periods = _whole(table, layout.period)
    within = _whole(table, layout.sample) - 1 if by_sample else 0
    weights = table.numbers(_WEIGHT) if table.has(_WEIGHT) else None
    span: int | tuple[pd.Index, Array]
    if weights is not None and np.ptp(weights) > 0:
        rows, labels, probabilities = weighted_years(table, periods, _WEIGHT, weights)
        checked_years(len(labels) * count)
        each = np.append(np.repeat(probabilities[: len(labels)] / count, count), probabilities[len(labels) :])
        rows, span, told = rows * count + within, (pd.RangeIndex(1, len(labels) * count + 1), each), "weighted"
    else:
        total = _period_count(table, years, None if weights is None else float(weights[0]), int(periods.max()))
        rows, span, told = (periods - 1) * count + within, checked_years(total * count), f"{total:,}"
    events = table.identifiers(layout.event)
    for column in _DATE_COLUMNS:  # an event can strike twice in one period
        if table.has(column):
            events, _ = pair_codes(pd.factorize(events)[0], table.identifiers(column))
    codes, names = table.labels(layout.summary)
    what = (
        f"{count:,} samples of each" if by_sample else f"each event at its {kind} mean, without secondary uncertainty"
    )
    note = f"{table.name}: an Oasis table of {told} periods, with {what}."
    return YearEvents.of_arrays(rows, sizes, span, codes, names, events, [*table.notes, note])


def _whole(table: Table, column: str) -> Array:
    values = table.numbers(column)
    wrong = (values < 1) | (values != np.round(values)) | (values > 1e12)
    if wrong.any():
        raise table.refusal(int(np.argmax(wrong)), column, "is not a whole number from 1", "Correct it.")
    return values.astype(np.int64)


def _period_count(table: Table, years: int | None, weight: float | None, last: int) -> int:
    """A weight has six decimals, so it tells the count only of a short run."""
    least, most = last, math.inf
    if weight is not None:
        least = max(last, math.ceil(1 / (weight + 5.0001e-7)))
        most = math.floor(1 / (weight - 5.0001e-7)) if weight > 6e-7 else math.inf
    if years is None and least == most:
        return least
    allowed = (
        f"at least {least:,}" if most == math.inf else f"{least:,}" if least == most else f"from {least:,} to {most:,}"
    )
    if least > most:
        raise InputError(
            f"{table.name} has period {last:,}, more than its weight of {weight:g} allows. Check the file."
        )
    if years is None or not least <= _checks.whole(years, "years") <= most:
        raise InputError(
            f"The number of periods in {table.name} is {allowed}; periods without a loss have no row. "
            "Give it as years = ..."
        )
    return int(years)
