"""Years simulated from claim counts and claim sizes."""

from collections.abc import Mapping

import numpy as np

from cvxre import _checks
from cvxre._memory import require_room
from cvxre.errors import InputError
from cvxre.losses.base import Distribution, Line
from cvxre.losses.calendar import ROW_BYTES, Calendar, checked_years
from cvxre.losses.counts import Count
from cvxre.losses.rows import Rows
from cvxre.losses.year_events import YearEvents


def simulate_lines(lines: Mapping[Line, tuple[Count | None, Distribution]], years: int, seed: int) -> YearEvents:
    """Independent lines. One without a count has exactly one claim a year."""
    count, rng = checked_years(years), np.random.default_rng(_checks.whole(seed, "seed", least=0))
    claims = sum(1.0 if number is None else number.mean for number, _ in lines.values())
    require_room(count, ROW_BYTES * claims, "years", f"of {claims:,.4g} claims")
    rows, sizes = [], []
    for number, claim in lines.values():
        rows.append(np.repeat(np.arange(count), 1 if number is None else number.sample(count, rng)))
        sizes.append(claim.sample(len(rows[-1]), rng).astype(float))
        if (sizes[-1] < 0).any():
            raise InputError(f"{claim!r} gave a negative claim. Use a distribution on [0, inf).")
    codes = np.repeat(np.arange(len(lines), dtype=np.min_scalar_type(len(lines))), list(map(len, rows)))
    notes = dict.fromkeys(note for _, claim in lines.values() for note in claim.notes)
    calendar = Calendar.numbered(np.concatenate(rows), count)
    loss = YearEvents.of_arrays(calendar, Rows(np.concatenate(sizes), codes, list(lines)), notes=list(notes))
    loss.is_annual = any(number is not None or claim.is_annual for number, claim in lines.values())
    return loss
