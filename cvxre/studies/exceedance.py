"""Occurrence and aggregate exceedance tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre.errors import InputError, ModelError
from cvxre.losses.tabular import Claims, Tabular
from cvxre.measures import ranking
from cvxre.problem.evidence import evidence_of
from cvxre.problem.solution import Solution, result_of

_USUAL = (2, 5, 10, 20, 25, 50, 100, 200, 250, 500, 1000, 5000, 10_000)


def exceedance(
    subject: Any, return_periods: Iterable[float] | None = None, *, convention: str = "quantile"
) -> pd.DataFrame:
    """The largest occurrence (OEP) and the year's total (AEP) at each return period, with their TVaRs.

    `subject` is a table of years, for the gross figures, or a solution on one, for gross and net. By default
    the loss at T years is `value_at_risk` at 1 - 1 / T. With `convention="oasis"` the k-th largest of N
    years has the return period N / k, one rank higher, and other periods are interpolated.
    """
    offer = evidence_of(result_of(subject)).statement.offer if isinstance(subject, Solution) else None
    loss = subject if offer is None else offer.loss
    if not isinstance(loss, Tabular):
        raise ModelError("Exceedance tables need years of events. Use cr.YearEvents, or loss.simulate(years, seed).")
    read = {"quantile": _by_quantile, "oasis": _by_rank}[
        _checks.choice(convention, ("quantile", "oasis"), "convention")
    ]
    p, claims = loss.probabilities, loss.all_claims()
    longest = (1 + 1e-9) / p[p > 0].min()
    periods = [t for t in _USUAL if t <= max(longest, 2)] if return_periods is None else list(return_periods)
    if _checks.amounts(periods, "return periods").min() <= 1:
        raise InputError("A return period is a number of years above 1, such as 200.")
    sides = {"gross": claims.size}
    if offer is not None:
        sides["net"] = offer.net_sizes(subject.contract)
    columns = {}
    for side, sizes in sides.items():
        for name, outcomes in (
            ("OEP", _largest(claims, sizes, len(p))),
            ("AEP", np.bincount(claims.year, sizes, len(p))),
        ):
            columns[f"{side} {name}"], columns[f"{side} {name} TVaR"] = zip(
                *(read(outcomes, p, t) for t in periods), strict=True
            )
    return pd.DataFrame(columns, index=pd.Index(periods, name="return period"))


def _largest(claims: Claims, sizes: Array, years: int) -> Array:
    totals = sizes if claims.occurrence is None else np.bincount(claims.occurrence, sizes)[claims.occurrence]
    largest = np.zeros(years)
    np.maximum.at(largest, claims.year, totals)
    return largest


def _by_quantile(x: Array, p: Array, period: float) -> tuple[float, float]:
    return ranking.quantile(x, p, 1 - 1 / period), ranking.tail_mean(x, p, 1 - 1 / period)


def _by_rank(x: Array, p: Array, period: float) -> tuple[float, float]:
    order, _ = ranking.worst(x, p, 1 - 1 / period, spare=1)
    order = order[p[order] > 0]
    sizes, chances = x[order], p[order]
    periods = 1 / np.cumsum(chances)
    loss = float(np.interp(-period, -periods, sizes))
    beyond = min(int(np.sum(periods > period * (1 + 1e-9))), len(order) - 1)
    return loss, float(np.average(np.append(sizes[:beyond], loss), weights=chances[: beyond + 1]))
