"""An event loss table: events with their annual rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre._memory import require_room
from cvxre.errors import InputError
from cvxre.losses.year_events import ROW_BYTES, YearEvents, checked_years
from cvxre.tables.options import Options
from cvxre.tables.source import open_table
from cvxre.tables.table import Table


class EventTable:
    """Events that each occur as a Poisson process. `simulate` turns them into years.

    Parameters
    ----------
    table
        A DataFrame or a file.
    rate, column
        The columns of the annual rate and of the mean loss.
    deviations, exposure
        For secondary uncertainty: one or more columns that add up to the loss's standard deviation (the
        independent and the correlated one), and the column of its maximum. The loss is then beta-distributed.
    line, event
        For events that hit several lines: a row for each, with the event's rate on all of them.
    """

    def __init__(
        self,
        table: Any,
        *,
        rate: str = "rate",
        column: str = "loss",
        deviations: str | Sequence[str] | None = None,
        exposure: str | None = None,
        line: str | None = None,
        event: str | None = None,
        **options: Any,
    ) -> None:
        source = open_table(table, [column, rate], Options.of(options))
        (self._means,) = source.amounts([column])
        rates = source.numbers(rate, rates=True)
        lines: tuple[Any, Any] = (None, [None]) if line is None else source.labels(line)
        self._codes, self._names = lines
        ids = np.arange(len(rates)) if event is None else source.identifiers(event)
        _, first, events, self._lengths = np.unique(ids, return_index=True, return_inverse=True, return_counts=True)
        self._rates, self._order = rates[first], np.argsort(events, kind="stable")
        differing = rates != self._rates[events]
        if differing.any():
            raise source.refusal(
                int(np.argmax(differing)), rate, "differs from the event's other rows", "Give it one rate."
            )
        if not self._rates.any():
            raise InputError(f"{source.name}: every rate is zero, so nothing ever happens. Check the column {rate!r}.")
        if (deviations is None) != (exposure is None):
            raise InputError("Secondary uncertainty needs both deviations and exposure. Give both, or neither.")
        self._beta = None if deviations is None or exposure is None else self._shapes(source, deviations, exposure)
        self.notes = tuple(source.notes)

    def _shapes(self, source: Table, deviations: str | Sequence[str], exposure: str) -> tuple[Array, Array]:
        """The exposures, and a + b of each beta distribution (infinite where the loss is certain)."""
        columns = list(deviations) if isinstance(deviations, list | tuple) else [str(deviations)]
        most, spread = source.numbers(exposure), sum(source.numbers(name) for name in columns) + np.zeros(len(source))
        room = self._means * (most - self._means)
        if (most < self._means).any():
            raise source.refusal(
                int(np.argmax(most < self._means)), exposure, "is below the row's mean loss", "Correct it."
            )
        wide = (spread > 0) & (spread**2 >= room)
        if wide.any():
            source.notes.append(
                f"{source.name}: in {wide.sum():,} of {len(wide):,} rows "
                f"(the first is row {source.row_name(int(np.argmax(wide)))}) "
                "the deviation is more than a loss between 0 and the exposure can have. Those losses keep their "
                "mean and are all or nothing."
            )
        shapes = np.divide(room, spread**2, out=np.full(len(most), np.inf), where=(spread > 0) & (room > 0)) - 1
        return most, np.maximum(shapes, 1e-6)

    def simulate(self, years: int, seed: int) -> YearEvents:
        count, rng = checked_years(years), np.random.default_rng(_checks.whole(seed, "seed", least=0))
        require_room(count, ROW_BYTES * float(self._rates @ self._lengths), "years", "of these events")
        total = self._rates.sum()
        year = np.repeat(np.arange(count), rng.poisson(total, count))
        events = rng.choice(len(self._rates), len(year), p=self._rates / total)
        lengths = self._lengths[events]
        occurrence = np.repeat(np.arange(len(year)), lengths)
        starts = (np.cumsum(self._lengths) - self._lengths)[events] - (np.cumsum(lengths) - lengths)
        rows = self._order[starts[occurrence] + np.arange(len(occurrence))]
        sizes = self._means[rows]
        if self._beta is not None:
            unsure = np.flatnonzero(np.isfinite(self._beta[1][rows]))
            most, shape = (part[rows[unsure]] for part in self._beta)
            sizes[unsure] = most * rng.beta(shape * sizes[unsure] / most, shape * (1 - sizes[unsure] / most))
        codes = None if self._codes is None else self._codes[rows]
        return YearEvents.of_arrays(year[occurrence], sizes, count, codes, self._names, occurrence, self.notes)

    def __repr__(self) -> str:
        return f"EventTable({len(self._rates):,} events, {self._rates.sum():g} a year)"
