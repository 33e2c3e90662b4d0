"""The least VaR 99.5% over shares of 32 quotes, beside a long run of simulated annealing."""

import cvxpy as cp
import numpy as np
from scipy import stats
from timing import describe_machine, report, timed
from towers import table

import cvxre as cr

LINES = 8


def quote_sheet():
    quotes = []
    for line, sigma in enumerate(np.linspace(0.6, 1.3, LINES)):
        law = stats.lognorm(sigma, scale=1e6)
        edges = law.isf([0.3, 0.1, 0.03, 0.008, 0.001])
        for k in range(4):
            expected = np.trapezoid(law.sf(x := np.linspace(edges[k], edges[k + 1], 200)), x)
            terms = {"attachment": edges[k], "limit": edges[k + 1] - edges[k], "premium": expected * (3.2 + 2.4 * k)}
            quotes.append({"name": f"{line}.{k}", "line": f"line {line}"} | terms)
    return quotes


def searched(loss):
    treaty = cr.Quotes(loss, quote_sheet())
    return cr.Problem(cp.Minimize(cr.value_at_risk(treaty.retained + treaty.quoted_premium, 0.995))).solve()


def annealed(loss, steps):
    """One share moves at a time. The temperature and the stride both fall geometrically."""
    rng, rank = np.random.default_rng(0), len(loss.index) // 200 + 1
    costs = [q["premium"] - np.clip(loss.totals(q["line"]) - q["attachment"], 0, q["limit"]) for q in quote_sheet()]
    shares = np.full(len(costs), 0.5)
    years = sum(map(loss.totals, loss.lines)) + shares @ costs
    best = value = np.partition(years, -rank)[-rank]
    for done in np.arange(steps) / steps:
        at = rng.integers(len(costs))
        share = np.clip(shares[at] + 0.3 * 0.03**done * rng.normal(), 0, 1)
        if share != shares[at]:
            moved = years + (share - shares[at]) * costs[at]
            tried = np.partition(moved, -rank)[-rank]
            if tried < value * (1 + 1e-3 * 0.003**done * rng.exponential()):
                shares[at], years, value, best = share, moved, tried, min(best, tried)
    return best


if __name__ == "__main__":
    describe_machine()
    for years, steps in ((10_000, 400_000), (50_000, 200_000), (100_000, 150_000)):
        loss = table(years, LINES)
        ours, solution = timed(lambda loss=loss: searched(loss), 1)
        theirs, reached = timed(lambda loss=loss, steps=steps: annealed(loss, steps), 1)
        report(f"{years:,} years", ours, "s")
        report(f"  against {steps:,} steps of annealing, in time", ours / theirs, "x", at_most=1)
        report("  above its value at risk", 100 * (solution.objective / reached - 1), "%", at_most=0.03)
        report("  proven gap", 100 * solution.gap, "%")
