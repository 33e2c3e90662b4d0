import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import mean_variance, plain_optimum, plain_tvar

import cvxre as cr

YEARS, CAPITAL = 1500, 2e8


@pytest.fixture(scope="module")
def world():
    rng = np.random.default_rng(0)
    losses = pd.DataFrame(rng.lognormal(15, 1, (YEARS, 2)), columns=["a", "b"])
    returns = pd.DataFrame(rng.normal([0.01, 0.05, 0.08], [0.002, 0.06, 0.15], (YEARS, 3)), columns=list("xyz"))
    returns["z"] -= 2e-9 * losses["a"]
    quotes = [
        cr.Quote(name=f"{line}{k}", line=line, attachment=5e6 * k, limit=5e6, premium=1.5e6 / k**1.5)
        for line in "ab"
        for k in (1, 2, 3)
    ]
    layers = np.column_stack([np.clip(losses[q.line] - q.attachment, 0, q.limit) - q.premium for q in quotes])
    return losses, returns, quotes, layers


def joint(world, returns=None):
    losses, own_returns, quotes, _ = world
    treaty, money = cr.Quotes(cr.Scenarios(losses), quotes), cp.Variable(3, nonneg=True)
    gain = treaty.portfolio(own_returns if returns is None else returns, money)
    cost = treaty.retained + treaty.quoted_premium - gain
    limits = {"invested": cp.sum(money) == CAPITAL, "yield": cr.mean(gain) >= 0.03 * CAPITAL}
    return cr.Problem(cp.Minimize(cr.tvar(cost, 0.98) + 0.5 * cr.std(cost)), limits), money


def test_joint_investment_equals_a_plain_full_size_program(world):
    losses, returns, _, layers = world
    shares, weights, p = cp.Variable(6, bounds=[0, 1]), cp.Variable(3, nonneg=True), np.full(YEARS, 1 / YEARS)
    cost = (losses.sum(axis=1).to_numpy() - layers @ shares - CAPITAL * returns.to_numpy() @ weights) / 1e7
    centre = cp.Variable()
    goal = plain_tvar(cost, p, 0.98) + 0.5 * cp.norm(cost - centre) / YEARS**0.5
    expected = 1e7 * plain_optimum(goal, [cp.sum(weights) == 1, returns.mean().to_numpy() @ weights >= 0.03])
    problem, money = joint(world, returns.sample(frac=1, random_state=1))
    solution = problem.solve()
    assert solution.objective == pytest.approx(expected, rel=1e-6)
    assert solution.value(money) / CAPITAL == pytest.approx(weights.value, abs=1e-3)


def test_returns_with_other_labels_are_refused(world):
    with pytest.raises(cr.InputError, match="same index"):
        joint(world, world[1].set_axis(range(1, YEARS + 1)))


def test_plain_problem_is_valid_by_itself_and_can_be_embedded(world):
    problem, money = joint(world)
    with pytest.warns(UserWarning, match="scaled copy"):
        best, plain = problem.solve(), problem.to_cvxpy()
    assert plain.problem.solve("CLARABEL") * plain.scale == pytest.approx(best.objective, rel=1e-6)
    assert problem.evaluate(plain.contract()).objective == pytest.approx(best.objective, rel=1e-6)
    more = [problem.treaty.share("a1") >= 0.9, plain.variable(money)[0] / CAPITAL <= 0.1]
    cp.Problem(plain.problem.objective, plain.problem.constraints + more).solve("CLARABEL")
    assert plain.contract().layers[0].share >= 0.9 - 1e-6
    assert plain.objective.value > best.objective * 1.001


def test_free_form_and_utility_can_be_exported():
    treaty = cr.QuotaShare(stats.gamma(3, scale=1e6))
    utility = cr.Problem(cp.Maximize(-cr.entropic(treaty.retained, 4e-7) - cr.variance_premium(treaty.ceded, 2e-7)))
    for problem in (mean_variance(stats.lognorm(1, scale=1e9), 9e8, 1.15e9), utility):
        plain, best = problem.to_cvxpy(), problem.solve()
        assert plain.problem.solve("CLARABEL") * plain.scale == pytest.approx(best.objective, rel=1e-6)
        assert plain.contract()(3e9) == pytest.approx(best.contract(3e9), rel=2e-3)


def test_a_ratio_has_no_plain_form():
    with pytest.raises(cr.ModelError, match="numerator"):
        cr.Problem(cp.Minimize(cr.cv(cr.QuotaShare(stats.expon()).retained))).to_cvxpy()


def test_covers_as_scenario_returns(world):
    losses, _, quotes, layers = world
    returns = cr.Quotes(cr.Scenarios(losses), quotes).scenario_returns(capital=CAPITAL)
    assert list(returns) == [quote.name for quote in quotes]
    assert returns.to_numpy() == pytest.approx(layers / CAPITAL)
