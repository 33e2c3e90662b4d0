"""Seeded simulation of the surplus under any policy. It shares no numerical method with the solvers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from cvxre import _checks
from cvxre._checks import Array
from cvxre._memory import require_room
from cvxre.errors import SolverError

if TYPE_CHECKING:
    from cvxre.dynamic.common_shock import CommonShock
    from cvxre.dynamic.injections import CapitalInjections

_SHOWN = 20
_MOST_PATHS = 10_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """A policy's simulated value. `paths` has the surplus of the first few paths, a column each, by time."""

    value: float
    standard_error: float
    paths: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Simulation: {self.value:.6g}, standard error {self.standard_error:.2g}>"


def _start(paths: int, seed: int) -> tuple[int, np.random.Generator]:
    return _checks.whole(paths, "paths", least=2, most=_MOST_PATHS), np.random.default_rng(
        _checks.whole(seed, "seed", least=0)
    )


def of_shocks(model: "CommonShock", shares: Callable[[Array], Array], paths: int, seed: int) -> Simulation:
    paths, rng = _start(paths, seed)
    horizon, shown = model.horizon, min(_SHOWN, paths)
    times = np.linspace(0, horizon, 4001)
    income = (model.income - (1 - shares(times)) @ model._prices) * model._growth(times)
    # Everything is carried to the horizon, where it only has to be added up.
    certain = model.surplus * model._growth(0.0) + cumulative_trapezoid(income, times, initial=0)
    wealth, paid = np.full(paths, certain[-1]), np.zeros((len(times), shown))
    hit = [[line] for line in range(len(model.lines))] + [list(range(len(model.lines)))]
    for rate, lines in zip([*model._rates, model.shock_rate], hit, strict=True):
        require_room(rate * horizon * paths, 0, "simulated claims", most=2e9)
        step = max(int(2e6 / len(model.lines) / max(rate * horizon, 1)), 1)
        for first in range(0, paths, step):
            counts = rng.poisson(rate * horizon, min(step, paths - first))
            path, when = first + np.repeat(np.arange(len(counts)), counts), rng.uniform(0, horizon, counts.sum())
            kept = shares(when)
            amounts = model._growth(when) * sum(kept[:, i] * model._claims[i].sample(len(when), rng) for i in lines)
            wealth -= np.bincount(path, amounts, paths)
            np.add.at(paid, (np.searchsorted(times, when[path < shown]), path[path < shown]), amounts[path < shown])
    disutility = np.exp(-model.risk_aversion * (wealth - wealth.min()))
    value = wealth.min() - math.log(disutility.mean()) / model.risk_aversion
    error = disutility.std(ddof=1) / disutility.mean() / math.sqrt(paths) / model.risk_aversion
    surplus = (certain[:, None] - paid.cumsum(axis=0)) / model._growth(times)[:, None]
    return Simulation(float(value), float(error), pd.DataFrame(surplus[::10], pd.Index(times[::10], name="time")))


class _Surplus:
    """Paths that each keep their own clock. A retention is chosen at the start of each short step and held."""

    def __init__(self, model: "CapitalInjections", retention: Any, paths: int, seed: int, surplus: float) -> None:
        self._model, self._retention = model, retention
        paths, self._rng = _start(paths, seed)
        self.x = np.full(paths, _checks.number(surplus, "surplus", least=0))
        self.injected = np.zeros(paths)
        self._span = model.safe_level or model._mean

    def run(self, start: float, end: float) -> None:
        move = self._diffuse if self._model.process == "diffusion" else self._jump
        active, clock = np.arange(len(self.x)), np.full(len(self.x), start)
        while len(active):
            x = self.x[active]
            self.x[active], needed, elapsed = move(x, self._retention(x), end - clock)
            self.injected[active] += needed * np.exp(-self._model.discount * clock)
            clock = clock + elapsed
            going = clock < end * (1 - 1e-12)
            active, clock = active[going], clock[going]

    def _diffuse(self, x: Array, b: Array, left: Array) -> tuple[Array, Array, Array]:
        model, rng = self._model, self._rng
        theta, eta = model.reinsurer_loading, model.insurer_loading
        drift = model.interest * x + model.rate * model._mean * (b * theta - theta + eta)
        variance = model.rate * model._square * b**2
        reach = 0.02 * np.maximum(self._span, x)
        dt = np.minimum(
            left, 1 / (200 * (model.interest + model.discount) + variance / reach**2 + np.abs(drift) / reach)
        )
        change = (drift * dt + np.sqrt(variance * dt) * rng.standard_normal(len(x))) * (1 + model.interest * dt / 2)
        # The lowest point of the Brownian bridge, so that no dip below zero between steps is missed.
        lowest = (change - np.sqrt(change**2 + 2 * variance * dt * rng.standard_exponential(len(x)))) / 2
        needed = np.maximum(-(x + lowest), 0)
        return x + change + needed, needed * np.exp(-model.discount * dt / 2), dt

    def _jump(self, x: Array, b: Array, left: Array) -> tuple[Array, Array, Array]:
        model, rng = self._model, self._rng
        drift = model._income(b) + model.interest * x
        reach = 0.1 * min(model._mean, self._span / 10) + np.where(x > self._span, 0.2, 0.02) * x
        limit = np.minimum(left, 1 / (np.abs(drift) / reach + 10 * model.discount + model.interest))
        wait = rng.standard_exponential(len(x)) / model.rate
        dt, hit = np.minimum(wait, limit), np.flatnonzero(wait < limit)
        x = x + drift * np.expm1(model.interest * dt) / model.interest
        needed = np.maximum(-x, 0) * np.exp(-model.discount * dt / 2)
        x, claims = np.maximum(x, 0), model.claim.sample(len(hit), rng)
        x[hit] -= b[hit] * claims if model.form == "quota_share" else np.minimum(claims, b[hit])
        return np.maximum(x, 0), needed + np.maximum(-x, 0) * np.exp(-model.discount * dt), dt


def of_injections(
    model: "CapitalInjections", retention: Any, paths: int, seed: int, surplus: float, horizon: float | None
) -> Simulation:
    state, slow = _Surplus(model, retention, paths, seed, surplus), 1 / (model.interest + model.discount)
    end = 400 * slow if horizon is None else _checks.number(horizon, "horizon", above=0)
    history, totals, now = {0.0: state.x[:_SHOWN].copy()}, [0.0], 0.0
    while now < end:
        then, now = now, min(now + min(slow / 20, 2 / model.rate) + now / 20, end)
        state.run(then, now)
        history[now] = state.x[:_SHOWN].copy()
        totals.append(float(state.injected.mean()))
        error = float(state.injected.std(ddof=1)) / math.sqrt(len(state.x))
        # Nothing that matters was injected in the later half of the time so far.
        quiet = totals[-1] - np.interp(now / 2, list(history), totals) <= 0.2 * error + 1e-5 * totals[-1]
        if horizon is None and quiet and (now > 3 * slow or (totals[-1] > 10 * error and now * model.rate > 500)):
            break
    else:
        if horizon is None:
            raise SolverError(
                "Under this policy injections never die down, so their value is infinite. Give a horizon."
            )
    return Simulation(totals[-1], error, pd.DataFrame(list(history.values()), pd.Index(list(history), name="time")))
