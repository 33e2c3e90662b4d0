"""Seeded simulation of final wealth under any policy."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from cvxre._checks import Array
from cvxre._memory import require_room
from cvxre.dynamic.shocks.terms import Shocks
from cvxre.dynamic.simulation import SHOWN, Simulation, seeded


def simulate(model: Shocks, shares: Callable[[Array], Array], paths: int, seed: int) -> Simulation:
    paths, rng = seeded(paths, seed)
    horizon, shown = model.horizon, min(SHOWN, paths)
    times = np.linspace(0, horizon, 4001)
    income = (model.income - (1 - shares(times)) @ model.prices) * model.growth(times)
    # Everything is carried to the horizon, where it only has to be added up.
    certain = model.surplus * model.growth(0.0) + cumulative_trapezoid(income, times, initial=0)
    wealth, paid = np.full(paths, certain[-1]), np.zeros((len(times), shown))
    hit = [[line] for line in range(len(model.lines))] + [list(range(len(model.lines)))]
    for rate, lines in zip([*model.rates, model.shock_rate], hit, strict=True):
        require_room(rate * horizon * paths, 0, "simulated claims", most=2e9)
        step = max(int(2e6 / len(model.lines) / max(rate * horizon, 1)), 1)
        for first in range(0, paths, step):
            counts = rng.poisson(rate * horizon, min(step, paths - first))
            path, when = first + np.repeat(np.arange(len(counts)), counts), rng.uniform(0, horizon, counts.sum())
            kept = shares(when)
            amounts = model.growth(when) * sum(kept[:, i] * model.claims[i].sample(len(when), rng) for i in lines)
            wealth -= np.bincount(path, amounts, paths)
            np.add.at(paid, (np.searchsorted(times, when[path < shown]), path[path < shown]), amounts[path < shown])
    disutility = np.exp(-model.risk_aversion * (wealth - wealth.min()))
    value = wealth.min() - math.log(disutility.mean()) / model.risk_aversion
    error = disutility.std(ddof=1) / disutility.mean() / math.sqrt(paths) / model.risk_aversion
    surplus = (certain[:, None] - paid.cumsum(axis=0)) / model.growth(times)[:, None]
    return Simulation(float(value), float(error), pd.DataFrame(surplus[::10], pd.Index(times[::10], name="time")))
