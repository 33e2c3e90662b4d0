"""Designing towers on correlated lognormal lines, at the default amounts and with up to three layers for each line.

Layers have one paid reinstatement, and are priced by a proportional hazard. The objective is a cost of capital on
the TVaR 99%. Each time runs from the table in memory to the answer.
"""

import sys
import time

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import stats
from timing import describe_machine, peak_gigabytes, print_own_peak, report, timed
from tqdm import tqdm

import cvxre as cr


def table(years, lines):
    rng = np.random.default_rng(0)
    normal = 0.3**0.5 * rng.standard_normal((years, 1)) + 0.7**0.5 * rng.standard_normal((years, lines))
    losses = 1e6 * np.exp(np.linspace(0.6, 1.3, lines) * normal)
    return cr.Scenarios(pd.DataFrame(losses, columns=[f"line {i}" for i in range(lines)]))


def cost_of_capital(cost):
    return cr.Problem(cp.Minimize(0.8 * cr.mean(cost) + 0.2 * cr.tvar(cost, 0.99)))


def price(layer):
    return 1.05 * cr.proportional_hazard(layer, 0.85)


def designed(loss):
    tower = cr.Tower(loss, price, reinstatements=[1.0], minimum_rate_on_line=0.01)
    with tqdm(bar_format="{elapsed} {desc}", leave=False, disable=None) as bar:
        return cost_of_capital(tower.retained + tower.quoted_premium).solve(progress=bar.set_description_str)


def optimism(seed):
    """For a tower and a free form: by what part the objective on fresh years exceeds that on the years fitted."""
    model = cr.Compound(cr.Poisson(3), stats.lognorm(1.2, scale=1e6))
    fitted, fresh = model.simulate(1000, seed), model.simulate(200_000, 999)

    def problems(loss):
        tower, free = cr.Tower(loss, price, amounts=[1e6, 2e6, 3e6, 5e6, 1e7, 2e7, 5e7, 1e8]), cr.FreeForm(loss)
        premium = cr.expected_value_premium(free.ceded, 0.0)
        return cost_of_capital(tower.retained + tower.quoted_premium), cost_of_capital(free.retained + premium)

    return problems(fitted), problems(fresh)


if __name__ == "__main__":
    if "--peak" in sys.argv:
        loss, started = table(1_000_000, 10), time.perf_counter()
        solution = designed(loss)
        print(time.perf_counter() - started, solution.gap, file=open(sys.argv[-1], "w"))
        print_own_peak()
        sys.exit()
    describe_machine()
    loss = table(100_000, 4)
    seconds, solution = timed(lambda: designed(loss))
    assert solution.status == "optimal"
    report("four lines on 100,000 years, proven best", seconds, "s", at_most=10)
