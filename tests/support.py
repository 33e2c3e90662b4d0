"""Problems and plain, independent programs that several test files use."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import cvxre as cr

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the public data is not here")


def synthetic_claims(size=400, seed=0):
    return np.random.default_rng(seed).lognormal(0, 1, size)


def mean_variance(loss, budget, retained_mean, loading=0.3, **treaty_options):
    treaty = cr.FreeForm(loss, **treaty_options)
    premium = cr.std_premium(cr.per_claim(treaty.ceded), loading)
    return cr.Problem(
        cp.Minimize(cr.variance(treaty.retained)),
        {"budget": premium <= budget, "gain": cr.mean(cr.per_claim(treaty.retained)) == retained_mean},
        values={"premium": premium},
    )


def plain_contract(claims):
    """One variable for each sorted claim, with slopes in [0, 1]."""
    x = np.sort(claims)
    ceded = cp.Variable(len(x))
    steps = cp.diff(cp.hstack([0, ceded]))
    return x, ceded, [steps >= 0, steps <= np.diff(x, prepend=0)]


def plain_tvar(outcomes, p, level):
    threshold = cp.Variable()
    return threshold + p @ cp.pos(outcomes - threshold) / (1 - level)


def plain_optimum(objective, constraints, solver="CLARABEL"):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=solver, **({"mip_rel_gap": 1e-10} if problem.is_mixed_integer() else {}))
    assert problem.status == cp.OPTIMAL
    return problem.value


def value_of(measure, loss):
    """A measure of the gross loss."""
    return float(measure(cr.QuotaShare(loss).gross).value)
