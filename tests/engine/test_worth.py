"""What a layer is worth, against the classical first-order conditions and against solving again."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, stats

import cvxre as cr

LAW = stats.expon(scale=1e6)


def expected(attachment, limit):
    return integrate.quad(LAW.sf, attachment, attachment + limit)[0]


def test_under_tvar_a_layer_is_worth_its_distorted_mean():
    treaty = cr.FreeForm(LAW)
    solution = cr.Problem(cp.Minimize(cr.tvar(treaty.retained, 0.9) + 1.5 * cr.mean(treaty.ceded))).solve()
    assert solution.worth(cr.Layer(1, 1e5, 2e5)) == pytest.approx(2e5)
    assert solution.worth(cr.Layer(0.3, 4e6, 1e6)) == pytest.approx(expected(4e6, 1e6) / 0.1)


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_under_a_budget_a_slice_is_bought_just_where_it_is_worth_its_price(unit):
    treaty = cr.FreeForm(stats.expon(scale=unit))
    budget = cr.expected_value_premium(treaty.ceded, 0.25) <= 0.5 * unit
    solution = cr.Problem(cp.Minimize(cr.variance(treaty.retained)), [budget]).solve()
    start = solution.contract.layers[0].attachment / unit

    def per_price(attachment):
        price = 1.25 * expected(attachment * 1e6, 1e5) * unit / 1e6
        return solution.worth(cr.Layer(1, attachment * unit, 0.1 * unit)) / price

    assert per_price(start / 2) < 0.9
    assert per_price(start + 0.5) == pytest.approx(1, abs=1e-5)


def test_a_quote_is_worth_its_break_even_premium():
    loss = cr.Compound(cr.Poisson(2), stats.lognorm(1, scale=1e6)).simulate(3000, seed=0)

    def solve(premium):
        quotes = [cr.Quote(name="low", attachment=2e6, limit=3e6, premium=9e5)]
        treaty = cr.Quotes(loss, [*quotes, cr.Quote(name="high", attachment=5e6, limit=5e6, premium=premium)])
        return cr.Problem(cp.Minimize(cr.tvar(treaty.retained + treaty.quoted_premium, 0.9))).solve()

    worth = solve(9e6).worth(cr.Layer(1, 5e6, 5e6, name="high"))
    assert solve(1.001 * worth).contract.layers[1].share == 0
    assert solve(0.999 * worth).contract.layers[1].share > 0
    assert solve(9e6).worth(cr.Layer(1, 5e6, 5e6)) == pytest.approx(worth)


def test_without_a_price_on_money_nothing_has_a_worth():
    treaty = cr.FreeForm(LAW)
    solution = cr.Problem(cp.Minimize(cr.variance(treaty.retained)), [cr.mean(treaty.ceded) <= 9e6]).solve()
    with pytest.raises(cr.ModelError, match="price on money"):
        solution.worth(cr.Layer(1, 1e6, 1e6))


def test_a_quota_share_values_a_layer_that_it_does_not_offer():
    x = np.random.default_rng(0).lognormal(13, 1, 500)
    treaty = cr.QuotaShare(cr.Empirical(x))
    solution = cr.Problem(cp.Minimize(cr.variance(treaty.retained) / 4e6 + 0.3 * cr.mean(treaty.ceded))).solve()
    retained, layer = x - solution.contract(x), np.clip(x - 1e6, 0, 2e6)
    saving = 2 * np.cov(retained, layer, bias=True)[0, 1] / 4e6
    assert solution.worth(cr.Layer(1, 1e6, 2e6)) == pytest.approx(saving, rel=1e-6)
