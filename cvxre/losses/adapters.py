"""Losses from other actuarial libraries, read from their objects without importing them."""

from typing import Any

import numpy as np

from cvxre import _checks
from cvxre.errors import InputError
from cvxre.losses.empirical import Discrete
from cvxre.losses.labels import names_of
from cvxre.losses.year_events import YearEvents, checked_years

#: More probability than this beyond a library's grid is a cut tail, not rounding.
_MOST_MISSING = 1e-6


def from_aggregate(model: Any) -> Discrete:
    """The annual total of an `aggregate` Aggregate or Portfolio."""
    try:
        table = model.density_df
        values, probabilities = table["loss"], table["p_total"]
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError("Expected an updated Aggregate or Portfolio, whose density_df has loss and p_total.") from None
    return _on_grid(values, probabilities, "aggregate", "log2 or bs")


def from_gemact(model: Any) -> Discrete:
    """The annual total of a GEMAct LossModel, after the terms of its first layer."""
    try:
        values, probabilities = model.dist[0].nodes, model.dist[0].pmf
    except (AttributeError, IndexError, TypeError):
        raise InputError("Expected a LossModel whose distribution is computed: set aggr_loss_dist_method.") from None
    return _on_grid(values, probabilities, "GEMAct", "n_aggr_dist_nodes or sev_discr_step")


def _on_grid(values: Any, probabilities: Any, library: str, settings: str) -> Discrete:
    p = _checks.amounts(probabilities, f"{library}'s probabilities", signed=True)
    missing = 1 - p.sum()
    if abs(missing) > _MOST_MISSING or p.min() < -1e-9:
        raise InputError(
            f"{library}'s probabilities sum to {p.sum():.8g}, and the least is {p.min():.1g}: its grid cuts off the "
            f"tail. Raise {settings}."
        )
    kept = p > 0  # a Fourier transform leaves noise around zero
    loss = Discrete(np.asarray(values, dtype=float)[kept], p[kept] / p[kept].sum())
    if abs(missing) > 1e-10:
        loss.notes = (f"{library}'s grid misses a probability of {missing:.1e}, which was spread over the rest.",)
    return loss


def from_pal(sims: Any) -> YearEvents:
    """Simulated claims of the Proteus Actuarial Library: one FreqSevSims, or a dictionary of them by line."""
    by_line = sims if isinstance(sims, dict) else {None: sims}
    names = names_of(by_line, "lines") if isinstance(sims, dict) else (None,)
    try:
        counts = {int(line.n_sims) for line in by_line.values()}
        rows = [np.asarray(line.sim_index, dtype=np.int64) for line in by_line.values()]
        sizes = np.concatenate([np.asarray(line.values, dtype=float) for line in by_line.values()])
    except (AttributeError, TypeError):
        raise InputError("Expected FreqSevSims, with sim_index, values and n_sims, or a dictionary of them.") from None
    year, years = np.concatenate(rows), checked_years(max(counts))
    _checks.amounts(sizes, "claims")
    if len(counts) > 1 or len(year) != len(sizes) or year.min() < 0 or year.max() >= years:
        raise InputError(
            "The lines must have the same n_sims, and each claim a sim_index below it. Simulate them together."
        )
    codes = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    # In that library, values on one and the same index belong to the same events.
    coupled = len(rows) > 1 and all(np.array_equal(rows[0], other) for other in rows)
    return YearEvents.of_arrays(
        year, sizes, years, codes, names, np.tile(np.arange(len(rows[0])), len(rows)) if coupled else None
    )
