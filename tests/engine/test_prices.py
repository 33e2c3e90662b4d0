"""The figures beside an optimum, against solving again: at corners, for given contracts, and among ties."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvxre as cr

LAW = stats.lognorm(1, scale=1e6)


def years(unit=1e6, count=600):
    return cr.Compound(cr.Poisson(2), stats.lognorm(1.2, scale=unit)).simulate(count, seed=2)


@pytest.mark.parametrize("unit", [1e-3, 1e9])
@pytest.mark.parametrize(
    "measure", [lambda x: cr.tvar(x, 0.9), lambda x: cr.distortion(x, lambda s: np.minimum(8 * s, 1))]
)
@pytest.mark.parametrize(("attachment", "limit"), [(15, 30), (26, 10), (3, 3)])
def test_where_years_tie_a_layer_enters_just_below_its_worth_and_its_break_even_premium(
    unit, measure, attachment, limit
):
    loss = years(unit)
    stop_loss = cr.Quote(name="stop", basis="year", attachment=6 * unit, limit=20 * unit, premium=unit)

    def solved(*premiums):
        more = [cr.Quote(name="new", attachment=attachment * unit, limit=limit * unit, premium=p) for p in premiums]
        treaty = cr.Quotes(loss, [stop_loss, *more])
        return cr.Problem(cp.Minimize(measure(treaty.retained + treaty.quoted_premium))).solve()

    worth = solved().worth(cr.Layer(1, attachment * unit, limit * unit))
    assert solved(1.01 * worth + 1e-6 * unit).contract.layers[1].share == 0
    assert worth < 1e-6 * unit or solved(0.99 * worth).contract.layers[1].share > 0
    assert solved(99 * unit).layers["break_even_premium"][1] == pytest.approx(worth, rel=2e-3, abs=1e-6 * unit)


def test_a_quota_share_values_a_layer_on_the_years_that_tie():
    table = pd.DataFrame({"a": [1e6, 5e6, 2e6, 9e6], "b": [4e6, 4e6, 1e6, 4e6]})
    treaty = cr.QuotaShare(cr.Scenarios(table))
    cost = cr.tvar(treaty.retained, 0.75) + 0.1 * cr.mean(treaty.ceded["a"]) + 9 * cr.mean(treaty.ceded["b"])
    solution = cr.Problem(cp.Minimize(cost)).solve()
    assert [layer.share for layer in solution.contract.layers] == [1, 0]
    assert solution.worth(cr.Layer(1, 5e6, 3e6, "b")) == 0
    assert solution.worth(cr.Layer(1, 3e6, 1e6, "b")) == pytest.approx(1e6, rel=1e-3)


def two_quotes(budget, twice=False):
    quotes = [cr.Quote(name=f"q{k}", attachment=3e6 * k, limit=3e6, premium=5e5) for k in (1, 2)]
    treaty = cr.Quotes(years(), quotes)
    spent = cr.mean(treaty.quoted_premium)
    limits = {"budget": spent <= budget} | ({"again": 2 * spent <= 2 * budget} if twice else {})
    return cr.Problem(cp.Minimize(cr.tvar(treaty.retained, 0.7)), limits)


@pytest.mark.parametrize("solver", [None, "HIGHS"])
@pytest.mark.parametrize("budget", [0, 5e5, 1e6])
def test_a_shadow_price_at_a_corner_is_the_rate_for_raising_the_limit(budget, solver):
    solution = two_quotes(budget).solve(solver)
    rate = (two_quotes(budget + 50).solve().objective - solution.objective) / 50
    assert solution.constraints["shadow_price"]["budget"] == pytest.approx(rate, rel=1e-3, abs=1e-6)


def test_raising_one_of_two_equal_limits_gains_nothing():
    prices = two_quotes(2e5, twice=True).solve().constraints["shadow_price"]
    assert prices.to_numpy() == pytest.approx([0, 0], abs=1e-5)


def test_with_no_budget_nothing_is_worth_a_premium():
    solution = two_quotes(0).solve()
    assert solution.worth(cr.Layer(1, 1e7, 3e6)) == 0
    assert solution.layers["break_even_premium"].tolist() == [0, 0]


@pytest.mark.parametrize("kind", [cr.FreeForm, cr.QuotaShare])
def test_the_variables_are_chosen_again_for_each_contract_beside_the_optimum(kind):
    treaty, capital = kind(LAW), cp.Variable()
    risk, rest = cr.tvar(treaty.retained, 0.99), cr.mean(treaty.retained) + 1.3 * cr.mean(treaty.ceded)
    contracts = {"none": cr.Contract(), "odd": cr.Contract([cr.Layer(0.7, 2e6, 5e6)])}
    limits = {"solvent": risk <= capital, "budget": cr.mean(treaty.ceded) <= 2e5}
    problem = cr.Problem(cp.Minimize(0.1 * capital + rest), limits, in_force=contracts["none"])
    right = {
        name: cr.Problem(cp.Minimize(0.1 * risk + rest)).evaluate(own).objective for name, own in contracts.items()
    }
    assert problem.evaluate(contracts["odd"]).objective == pytest.approx(right["odd"])
    solution = problem.compare(contracts)
    assert (solution.in_force.status, solution.in_force.objective) == ("feasible", pytest.approx(right["none"]))
    assert (solution.compare["odd"].status, solution.compare["odd"].objective) == (
        "infeasible",
        pytest.approx(right["odd"]),
    )
    assert "held at their present values" in problem.evaluate(cr.Contract()).notes[0]


def test_investments_are_chosen_again_for_the_contract_in_force():
    loss, rng = years(count=300), np.random.default_rng(0)
    returns = pd.DataFrame({"bonds": 0.01, "equities": rng.normal(0.07, 0.15, 300)}, index=loss.index)

    def problem(most, **more):
        treaty, mix = cr.QuotaShare(loss), cp.Variable(2, nonneg=True)
        net = treaty.retained + 1.1 * cr.mean(treaty.ceded) - treaty.portfolio(returns, 2e8 * mix)
        limits = [cr.tvar(net, 0.9) <= 2.5e7, cp.sum(mix) == 1, treaty.shares <= most]
        return cr.Problem(cp.Minimize(cr.mean(net)), limits, **more)

    held = problem(1, in_force=cr.Contract([cr.Layer(0.0)])).solve().in_force
    assert (held.status, held.objective) == ("feasible", pytest.approx(problem(0).solve().objective))


def test_a_contract_that_breaks_a_limit_under_a_view_has_an_infinite_regret():
    treaty, capital = cr.QuotaShare(LAW), cp.Variable()
    cost = 0.3 * cr.mean(treaty.ceded) + 0.01 * capital
    limits = [cr.tvar(treaty.retained, 0.9) <= capital, cr.std(treaty.retained) <= 1e6]
    table = cr.regret(cr.Problem(cp.Minimize(cost), limits, views={"worse": cr.scaled(LAW, 2)}))
    assert table.loc["base", "regret: worse"] == np.inf
    assert "breaks a constraint under worse" in table.loc["base", "message"]
    assert (table.loc["worse", "message"], table.loc["worse", "regret: base"] > 0) == ("", True)


@pytest.mark.parametrize("kind", ["quotes", "free form"])
def test_a_limit_on_value_at_risk_that_the_optimum_meets_keeps_the_proof(kind):
    quotes = [cr.Quote(name=f"q{k}", attachment=3e6 * k, limit=3e6, premium=6e5 / k) for k in (1, 2, 3)]
    treaty = cr.Quotes(years(count=8000), quotes) if kind == "quotes" else cr.FreeForm(cr.Compound(cr.Poisson(2), LAW))
    premium = treaty.quoted_premium if kind == "quotes" else 1.5 * cr.mean(treaty.ceded)
    objective = cp.Minimize(cr.mean(treaty.retained + premium) + 0.5 * cr.std(treaty.retained))
    free, quantile = cr.Problem(objective).solve(), cr.value_at_risk(treaty.retained, 0.95)
    limited = cr.Problem(objective, {"safe": quantile <= 1.01 * free.value(quantile)}).solve(time_limit=0)
    assert (limited.status, limited.objective) == ("optimal", pytest.approx(free.objective))
    assert limited.constraints["shadow_price"]["safe"] == 0


def test_an_idle_limit_that_has_no_bound_keeps_the_proof():
    table = cr.YearEvents(pd.DataFrame({"year": np.arange(2000) % 500 + 1, "loss": LAW.rvs(2000, random_state=0)}), 500)
    treaty = cr.FreeForm(table)
    objective = cp.Minimize(cr.std(cr.per_claim(treaty.retained)) + cr.mean(cr.per_claim(treaty.ceded)) / 2)
    assert cr.Problem(objective, [cr.tvar(treaty.retained, 0.9) <= 1e9]).solve().status == "optimal"


@pytest.mark.parametrize("kind", [cr.FreeForm, cr.QuotaShare])
@pytest.mark.parametrize("through_a_variable", [False, True])
def test_no_reinsurance_is_handed_out_where_it_is_as_good(kind, through_a_variable):
    treaty, own = kind(LAW), cp.Variable()
    risk = cr.tvar(treaty.retained, 0.9) + 1.2 * cr.mean(treaty.ceded)
    limits = [risk <= own, own <= 2e7] if through_a_variable else []
    solution = cr.Problem(cp.Minimize(cp.maximum(2e7, own if through_a_variable else risk)), limits).solve()
    assert (solution.status, solution.contract.kind) == ("optimal", "none")


def test_a_line_or_a_quote_that_changes_nothing_is_not_bought():
    treaty = cr.FreeForm(cr.Lines({"used": LAW, "idle": LAW}))
    solution = cr.Problem(cp.Minimize(cr.std(treaty.retained["used"]) + cr.mean(treaty.ceded["used"]))).solve()
    assert solution.contract.lines == ("used",)
    quotes = [
        cr.Quote(name="used", attachment=3e6, limit=3e6, premium=1e5),
        cr.Quote(name="idle", attachment=1e12, premium=0),
    ]
    treaty = cr.Quotes(years(), quotes)
    solution = cr.Problem(cp.Minimize(cr.std(treaty.retained) + cr.mean(treaty.quoted_premium))).solve()
    assert [layer.share for layer in solution.contract.layers] == [1, 0]


@pytest.mark.parametrize(
    ("price", "terms", "is_given"),
    [
        (lambda x: cr.std_premium(x, 0.3), {"commission": 0.25}, True),
        (lambda x: cr.wang(x, 0.4), {"minimum_rate_on_line": 0.02}, True),
        (lambda x: cr.exponential_premium(x, 1e-7), {}, False),
        (lambda x: 1.5 * cr.mean(x) + 1e5, {}, False),
        (lambda x: 1.5 * cr.mean(x), {"franchise": 3e6}, False),
        (lambda x: 1.5 * cr.mean(x), {"profit_commission": 0.4}, False),
    ],
)
def test_a_tower_without_annual_terms_never_beats_its_free_form_bound(price, terms, is_given):
    tower = cr.Tower(years(count=60), price, amounts=[1e6, 2e6, 5e6, 1e7, 1e8], **terms)
    solution = cr.Problem(cp.Minimize(cr.tvar(tower.retained + tower.quoted_premium, 0.8))).solve()
    assert (solution.free_form_bound is not None) == is_given
    assert not is_given or solution.free_form_bound <= solution.objective
