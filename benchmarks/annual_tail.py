"""A per-claim contract for an annual TVaR, beside the same problem on simulated years; and the bootstrap's cover."""

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import optimize, stats
from timing import describe_machine, in_turns, report

import cvxre as cr

LAW, RATE, BUDGET = stats.genpareto(0.25, loc=1e5, scale=2e5), 60, 2e6


def solved(years=None):
    loss = cr.Compound(cr.Poisson(12), stats.lognorm(1.2, scale=1e6))
    treaty = cr.FreeForm(loss if years is None else loss.simulate(years, seed=0))
    cost = treaty.retained + cr.expected_value_premium(treaty.ceded, 0.4)
    return cr.Problem(cp.Minimize(0.9 * cr.mean(cost) + 0.1 * cr.tvar(cost, 0.99))).solve()


def covers(seed, truth):
    """Ten synthetic years with 5% inflation, reported above 150,000."""
    rng = np.random.default_rng(seed)
    year = np.repeat(np.arange(2015, 2025), rng.poisson(RATE, 10))
    table = pd.DataFrame({"year": year, "loss": LAW.rvs(len(year), random_state=rng) / 1.05 ** (2026 - year)})
    settings = {"period": (2015, 2024), "to": 2026, "inflation": 0.05, "reported_above": 1.5e5}
    treaty = cr.FreeForm(cr.Experience(table[table["loss"] > 1.5e5], tail={"above": 2.6e5}, **settings))
    problem = cr.Problem(cp.Minimize(cr.variance(treaty.retained)), [cr.mean(treaty.ceded) <= BUDGET])
    row = cr.bootstrap(problem, 39, level=0.9, seed=seed).loc["attachment"]
    return row["lower"] <= truth <= row["upper"]


if __name__ == "__main__":
    describe_machine()
    (ours, exact), (simulated, rough) = in_turns([(solved, 3), (lambda: solved(1_000_000), 1)], rounds=2)
    report("without simulation", ours, "s")
    report("on 1,000,000 simulated years", simulated, "s")
    report("  speed-up", simulated / ours, "x", at_least=10)
    report("  relative difference in the objective", abs(rough.objective / exact.objective - 1))
    true = optimize.brentq(lambda d: RATE * LAW.sf(d) * (2e5 + 0.25 * (d - 1e5)) / 0.75 - BUDGET, 1e5, 1e8)
    report(
        "90% intervals that cover the true attachment, of 60", 100 * np.mean([covers(s, true) for s in range(60)]), "%"
    )
