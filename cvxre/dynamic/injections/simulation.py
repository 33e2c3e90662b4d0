"""Seeded simulation of the injections under any policy."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre.dynamic.injections.process import Process
from cvxre.dynamic.simulation import SHOWN, Simulation, seeded
from cvxre.errors import SolverError


class _Surplus:
    """Paths that each keep their own clock. A retention is chosen at the start of each short step and held."""

    def __init__(
        self, model: Process, retention: Callable[[Array], Array], paths: int, seed: int, surplus: float
    ) -> None:
        self._model, self._retention = model, retention
        paths, self._rng = seeded(paths, seed)
        self.x = np.full(paths, _checks.number(surplus, "surplus", least=0))
        self.injected = np.zeros(paths)
        self._span = model.safe_level or model.mean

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
        drift = model.interest * x + model.rate * model.mean * (b * theta - theta + eta)
        variance = model.rate * model.square * b**2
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
        drift = model.income(b) + model.interest * x
        reach = 0.1 * min(model.mean, self._span / 10) + np.where(x > self._span, 0.2, 0.02) * x
        limit = np.minimum(left, 1 / (np.abs(drift) / reach + 10 * model.discount + model.interest))
        wait = rng.standard_exponential(len(x)) / model.rate
        dt, hit = np.minimum(wait, limit), np.flatnonzero(wait < limit)
        x = x + drift * np.expm1(model.interest * dt) / model.interest
        needed = np.maximum(-x, 0) * np.exp(-model.discount * dt / 2)
        x, claims = np.maximum(x, 0), model.claim.sample(len(hit), rng)
        x[hit] -= b[hit] * claims if model.form == "quota_share" else np.minimum(claims, b[hit])
        return np.maximum(x, 0), needed + np.maximum(-x, 0) * np.exp(-model.discount * dt), dt


def simulate(
    model: Process, retention: Callable[[Array], Array], paths: int, seed: int, surplus: float, horizon: float | None
) -> Simulation:
    state, slow = _Surplus(model, retention, paths, seed, surplus), 1 / (model.interest + model.discount)
    end = 400 * slow if horizon is None else _checks.number(horizon, "horizon", above=0)
    history, totals, now = {0.0: state.x[:SHOWN].copy()}, [0.0], 0.0
    while now < end:
        then, now = now, min(now + min(slow / 20, 2 / model.rate) + now / 20, end)
        state.run(then, now)
        history[now] = state.x[:SHOWN].copy()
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
