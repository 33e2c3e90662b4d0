"""Designing towers on correlated lognormal lines, at the default amounts and with up to three layers for each line.

Layers have one paid reinstatement, and are priced by a proportional hazard. The objective is a cost of capital on
the TVaR 99%. Each time runs from the table in memory to the answer.
"""

import gc

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import stats
from timing import describe_machine, own_peak, report, timed
from tqdm import tqdm

import cvxre as cr


def table(years, lines):
    rng = np.random.default_rng(0)
    normal = 0.3**0.5 * rng.standard_normal((years, 1)) + 0.7**0.5 * rng.standard_normal((years, lines))
    losses = 1e6 * np.exp(np.linspace(0.6, 1.3, lines) * normal)
    return cr.Scenarios(pd.DataFrame(losses, columns=[f"line {i}" for i in range(lines)]))


def cost_of_capital(cost, constraints=()):
    return cr.Problem(cp.Minimize(0.8 * cr.mean(cost) + 0.2 * cr.tvar(cost, 0.99)), constraints)


def price(layer):
    return 1.15 * cr.proportional_hazard(layer, 0.78)


def designed(loss, budget=None):
    tower = cr.Tower(loss, price, reinstatements=[1.0], minimum_rate_on_line=0.01)
    limits = [] if budget is None else [cr.mean(tower.quoted_premium) <= budget]
    with tqdm(bar_format="{elapsed} {desc}", leave=False, disable=None) as bar:
        problem = cost_of_capital(tower.retained + tower.quoted_premium, limits)
        return problem.solve(progress=bar.set_description_str)


def optimism(seed):
    """Of a tower and of a free form: how much worse, in per cent, the objective is on years that were held out."""
    loss = cr.Compound(cr.Poisson(3), stats.lognorm(1.2, scale=1e6)).simulate(3000, seed)
    tower, free = cr.Tower(loss, lambda layer: 1.8 * cr.mean(layer)), cr.FreeForm(loss)
    costs = (tower.retained + tower.quoted_premium, free.retained + 1.8 * cr.mean(free.ceded))
    rows = [cr.cross_validate(cost_of_capital(cost)).loc["objective"] for cost in costs]
    return [100 * (row["out_of_sample"] / row["in_sample"] - 1) for row in rows]


if __name__ == "__main__":
    describe_machine()
    loss = table(100_000, 4)
    for words, budget in (("", None), (", on a budget", 2e6)):
        seconds, solution = timed(lambda budget=budget: designed(loss, budget))
        assert solution.status == "optimal"
        report(f"four lines on 100,000 years{words}, proven best", seconds, "s", at_most=10)
    for name, mean in zip(("tower", "free form"), np.mean([optimism(seed) for seed in range(8)], axis=0), strict=True):
        report(f"optimism of the {name} on 3,000 years, the mean of 8 tables", mean, "%")
    loss = table(1_000_000, 10)
    for words, budget in (("", None), (", on a budget", 5e6)):
        seconds, solution = timed(lambda budget=budget: designed(loss, budget), 1)
        report(f"ten lines on 1,000,000 years{words}", seconds, "s")
        report("  gap", 100 * solution.gap, "%", at_most=0.1)
        del solution
        gc.collect()
    report("peak memory", own_peak(), "GB", at_most=4)
