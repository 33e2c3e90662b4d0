import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import mean_variance, synthetic_claims

import cvxre as cr


def shares_of_equal_lines(years, seed):
    """Every line has the same distribution, so any preference among them is noise."""
    treaty = cr.QuotaShare(cr.Scenarios(np.random.default_rng(seed).lognormal(0, 1, (years, 12))))
    return cr.Problem(cp.Minimize(cr.tvar(treaty.retained, 0.9)), {"budget": cr.mean(treaty.ceded) <= 10})


def test_optimism_shrinks_as_the_sample_grows():
    fresh, estimated, true = shares_of_equal_lines(200_000, 99), [], []
    for years in (100, 3000):
        problems = [shares_of_equal_lines(years, seed) for seed in range(4)]
        rows = pd.DataFrame([cr.cross_validate(problem).loc["objective"] for problem in problems])
        estimated.append((rows["out_of_sample"] - rows["in_sample"]).mean())
        true.append(np.mean([fresh.evaluate(p.solve().contract).objective for p in problems] - rows["in_sample"]))
    assert estimated[0] > 5 * estimated[1] > 0
    assert true[0] > 5 * abs(true[1])
    assert estimated[0] == pytest.approx(true[0], rel=0.5)


def test_leave_one_out_by_hand():
    claims = np.array([1.0, 2, 4, 9])
    treaty = cr.QuotaShare(cr.Empirical(claims))
    table = cr.cross_validate(
        cr.Problem(cp.Minimize(cr.mean(treaty.retained)), {"budget": cr.mean(treaty.ceded) <= 1}), 4
    )
    spent = np.mean(claims / ((claims.sum() - claims) / 3))
    assert table.loc["budget", ["in_sample", "training", "held_out", "out_of_sample"]].tolist() == pytest.approx(
        [1, 1, spent, spent]
    )


def test_bootstrap_intervals_cover_the_truth_and_narrow():
    (truth,) = mean_variance(stats.lognorm(1), 0.85, 1.15).solve().contract.layers
    small, large = (
        cr.bootstrap(mean_variance(cr.Empirical(synthetic_claims(n, 5)), 0.85, 1.15), 16) for n in (2000, 100_000)
    )
    for term in ("share", "attachment"):
        assert small.loc[term, "lower"] < getattr(truth, term) < small.loc[term, "upper"]
        assert np.ptp(large.loc[term, ["lower", "upper"]]) < np.ptp(small.loc[term, ["lower", "upper"]]) / 2
    assert small.loc["exhaustion", "estimate"] == np.inf


def test_a_stated_distribution_cannot_be_resampled():
    with pytest.raises(cr.ModelError, match="observed claims"):
        cr.bootstrap(mean_variance(stats.expon(), 0.56, 0.6))


def test_a_thin_tail_is_warned_of():
    with pytest.warns(UserWarning, match="worst 10 of the scenarios"):
        assert "worst 10" in shares_of_equal_lines(100, 0).solve().notes[0]
    with warnings.catch_warnings(action="error"):
        assert shares_of_equal_lines(1000, 0).solve().notes == ()
