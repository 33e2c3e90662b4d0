"""Shares of 50 quoted layers on simulated years, beside the whole linear program written by hand.

Ten correlated lognormal lines with five layers each; TVaR 99% of the retained loss plus premium; a budget of
35% of all premiums. Every time runs from a Parquet file to the answer.
`pip install cvqp` adds that package to the comparison.
"""

import importlib.util
import sys
import tempfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse, stats
from timing import describe_machine, in_turns, peak_gigabytes, print_own_peak, report, timed

import cvxre as cr

LINES, LEVEL = [f"line {i}" for i in range(10)], 0.99
SIGMAS, MEDIAN = np.linspace(0.6, 1.3, 10), 1e6


def write_years(years, folder):
    rng, path = np.random.default_rng(0), Path(folder) / f"{years}.parquet"
    normal = 0.3**0.5 * rng.standard_normal((years, 1)) + 0.7**0.5 * rng.standard_normal((years, 10))
    columns = {
        "year": np.repeat(np.arange(1, years + 1), 10),
        "line": pd.Series(LINES).take(np.tile(np.arange(10), years)).to_numpy(),
        "loss": (MEDIAN * np.exp(SIGMAS * normal)).ravel(),
    }
    pd.DataFrame(columns).to_parquet(path)
    return path


def quote_sheet():
    quotes = []
    for line, sigma in zip(LINES, SIGMAS, strict=True):
        law = stats.lognorm(sigma, scale=MEDIAN)
        edges = law.isf([0.3, 0.12, 0.05, 0.02, 0.005, 0.0005])
        for k in range(5):
            expected = np.trapezoid(law.sf(x := np.linspace(edges[k], edges[k + 1], 200)), x)
            terms = {"attachment": edges[k], "limit": edges[k + 1] - edges[k], "premium": expected * (1.2 + 0.3 * k)}
            quotes.append({"name": f"{line}, layer {k + 1}", "line": line} | terms)
    return quotes


def with_cvxre(path, quotes, years):
    treaty = cr.Quotes(cr.YearEvents(path, years), quotes)
    budget = cr.mean(treaty.quoted_premium) <= 0.35 * sum(quote["premium"] for quote in quotes)
    solution = cr.Problem(cp.Minimize(cr.tvar(treaty.retained + treaty.quoted_premium, LEVEL)), [budget]).solve()
    assert solution.status == "optimal"
    return solution.objective


def matrices(path, quotes, years):
    """In millions, so that the solvers are well scaled."""
    losses = pd.read_parquet(path, columns=["loss"]).to_numpy().reshape(years, 10) / MEDIAN
    layers = [
        np.clip(losses[:, LINES.index(q["line"])] - q["attachment"] / MEDIAN, 0, q["limit"] / MEDIAN) for q in quotes
    ]
    return (
        losses.sum(axis=1),
        sparse.csr_array(np.column_stack(layers)),
        np.array([q["premium"] for q in quotes]) / MEDIAN,
    )


def by_hand(data, solver):
    gross, recoveries, premiums = matrices(*data)
    shares, threshold = cp.Variable(len(premiums), bounds=[0, 1]), cp.Variable()
    tail = threshold + cp.sum(cp.pos(gross - recoveries @ shares - threshold)) / (len(gross) * (1 - LEVEL))
    problem = cp.Problem(cp.Minimize(tail + premiums @ shares), [premiums @ shares <= 0.35 * premiums.sum()])
    return problem.solve(solver=solver) * MEDIAN


def with_cvqp(data):
    """The least t + premium with CVaR(retained - t) <= 0; a variable fixed at 1 carries the gross loss."""
    import cvqp

    gross, recoveries, premiums = matrices(*data)
    count = len(premiums)
    losses = np.column_stack([-recoveries.toarray(), gross, -np.ones(len(gross))])
    rows = sparse.csc_matrix(np.vstack([np.eye(count + 2)[:-1], np.append(premiums, [0, 0])]))
    lower, upper = np.append(np.zeros(count), [1, 0]), np.append(np.ones(count + 1), 0.35 * premiums.sum())
    found = cvqp.solve(None, np.append(premiums, [0, 1]), losses, rows, lower, upper, LEVEL, 0.0)
    shares = np.clip(found.x[:count], 0, 1)
    shares *= min(1, 0.35 * premiums.sum() / (premiums @ shares))
    worst = np.sort(gross - recoveries @ shares)[-round(len(gross) * (1 - LEVEL)) :]
    return (worst.mean() + premiums @ shares) * MEDIAN


def compare(folder):
    small, large = ((write_years(years, folder), quote_sheet(), years) for years in (100_000, 1_000_000))
    report("1,000,000 years, peak memory", peak_gigabytes(__file__, large[0]), "GB", at_most=1.5)
    works = [(lambda: by_hand(small, "HIGHS"), 1), (lambda: with_cvxre(*small), 7), (lambda: with_cvxre(*large), 1)]
    highs, (ours, objective), (million, _) = in_turns(works)
    report("100,000 years, cvxre", ours, "s")
    baselines = {"HiGHS": highs, "Clarabel": timed(lambda: by_hand(small, "CLARABEL"), 1)}
    for solver, (seconds, reference) in baselines.items():
        report(f"100,000 years, by hand in {solver}", seconds, "s")
        report("  speed-up", seconds / ours, "x", at_least=70 if solver == "HiGHS" else 25)
        report("  relative difference in the objective", abs(objective / reference - 1), at_most=1e-6)
    if importlib.util.find_spec("cvqp"):
        seconds, reached = timed(lambda: with_cvqp(small), 1)
        report("100,000 years, cvqp at its default settings", seconds, "s")
        report("  its objective above the optimum, relatively", reached / objective - 1)
    report("1,000,000 years, cvxre", million, "s")
    report("  against 100,000", million / ours, "x", at_most=8)


if __name__ == "__main__":
    if "--peak" in sys.argv:
        with_cvxre(sys.argv[-1], quote_sheet(), 1_000_000)
        print_own_peak()
        sys.exit()
    describe_machine()
    with tempfile.TemporaryDirectory() as scratch:
        compare(scratch)
