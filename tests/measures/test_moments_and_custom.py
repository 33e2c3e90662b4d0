import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import plain_contract, plain_optimum, synthetic_claims

import cvxre as cr
from cvxre.engine.solving import solvers


@cr.measure(degree=2)
def excess_square(x, p):
    return p @ cp.square(cp.pos(x))


@pytest.mark.parametrize(
    ("measure", "formula"),
    [
        (cr.second_moment, lambda m, s: m**2 + s**2),
        (cr.cv, lambda m, s: s / m),
        (lambda x: cr.expected_value_premium(x, 0.2), lambda m, s: 1.2 * m),
        (lambda x: cr.std_premium(x, 0.2), lambda m, s: m + 0.2 * s),
        (lambda x: cr.variance_premium(x, 0.2), lambda m, s: m + 0.2 * s**2),
        (lambda x: cr.modified_variance_premium(x, 0.2), lambda m, s: m + 0.2 * s**2 / m),
        (lambda x: cr.mixed_premium(x, 0.1, 0.2), lambda m, s: m + 0.1 * s + 0.2 * s**2),
        (cr.mean_value_premium, np.hypot),
        (lambda x: cr.quadratic_utility_premium(x, 3), lambda m, s: m + 3 - np.sqrt(9 - s**2)),
    ],
)
def test_value_on_a_contract_and_as_a_budget(measure, formula):
    claims, contract = synthetic_claims(), cr.Contract([cr.Layer(0.7, 1, 4)])
    treaty = cr.QuotaShare(cr.Empirical(claims))
    ceded = contract(claims)
    problem = cr.Problem(cp.Minimize(cr.std(treaty.retained)))
    assert problem.evaluate(contract).value(measure(treaty.ceded)) == pytest.approx(formula(ceded.mean(), ceded.std()))
    if measure is not cr.cv:
        budget = formula(0.4 * claims.mean(), 0.4 * claims.std())
        solution = cr.Problem(problem.objective, [measure(treaty.ceded) == budget]).solve()
        assert solution.contract.layers[0].share == pytest.approx(0.4, abs=1e-7)


def test_sums_multiples_and_shifts_on_either_side():
    treaty = cr.QuotaShare(cr.Empirical([1, 3]))
    treaty.shares.value = np.array([0.25])
    premium = cr.std_premium(treaty.ceded, 1)
    assert cr.mean(premium + treaty.retained / 3 - 2 * treaty.gross + 1).value == pytest.approx(0.75 + 0.5 - 4 + 1)
    assert cr.variance(10 - treaty.retained - premium).value == pytest.approx(0.75**2)


@pytest.mark.parametrize(("size", "loading"), [(150, 0.2), (900, 0)])
def test_custom_measure_equals_a_plain_program(size, loading):
    x, ceded, limits = plain_contract(synthetic_claims(size))
    limits += [cp.sum(ceded) / size + (loading and loading * cp.sum_squares(ceded / size**0.5)) <= 0.4]
    expected = plain_optimum(cp.sum_squares(cp.pos(x - ceded - 2)) / size, limits)
    treaty = cr.FreeForm(cr.Empirical(1e7 * x))
    budget = cr.mean(treaty.ceded) + loading * 1e-7 * cr.second_moment(treaty.ceded) <= 0.4e7
    solution = cr.Problem(cp.Minimize(excess_square(treaty.retained - 2e7)), [budget]).solve()
    assert solution.objective == pytest.approx(1e14 * expected, rel=1e-6)


def test_custom_constraint_on_a_continuous_loss_holds_exactly():
    treaty = cr.QuotaShare(stats.expon(scale=1e6))
    limit = 2 * 0.6e6**2 * np.exp(-1 / 0.6)
    solution = cr.Problem(cp.Minimize(cr.mean(treaty.ceded)), [excess_square(treaty.retained - 1e6) <= limit]).solve()
    assert solution.contract.layers[0].share == pytest.approx(0.4, abs=1e-7)


def test_a_premium_may_stand_inside_a_rising_custom_measure():
    x = synthetic_claims(100)
    share = cp.Variable(bounds=[0, 1])
    cost = (1 - share) * x + share * x.mean() + 0.3 * x.var() * cp.square(share) - 2
    treaty = cr.QuotaShare(cr.Empirical(x))
    goal = excess_square(treaty.retained + cr.variance_premium(treaty.ceded, 0.3) - 2)
    expected = plain_optimum(cp.sum_squares(cp.pos(cost)) / 100, [])
    assert cr.Problem(cp.Minimize(goal)).solve().objective == pytest.approx(expected, rel=1e-5)


def test_a_false_degree_is_refused():
    with pytest.raises(cr.ModelError, match="not homogeneous"):
        cr.measure(degree=1)(lambda x, p: p @ cp.square(x))(cr.FreeForm(stats.expon()).retained)


def test_constraints_on_the_contract_itself():
    treaty = cr.FreeForm(stats.expon(scale=100))
    limits = [
        cr.paid_at(treaty.ceded, 50) == 0,
        cr.max_share(treaty.ceded) <= 0.8,
        cr.max_paid(treaty.ceded) <= 200,
    ]
    (layer,) = cr.Problem(cp.Minimize(cr.mean(treaty.retained)), limits).solve().contract.layers
    assert (layer.share, layer.attachment, layer.limit) == pytest.approx((0.8, 50, 250), rel=1e-5)


@pytest.mark.parametrize(
    "above",
    [
        lambda x, p: p @ cp.pos(x - p @ x),
        lambda x, p: p @ cp.pos(x - cp.mean(x)),
        lambda x, p: p @ cp.pos(x - p @ cp.minimum(x, 3)),
        lambda x, p: p @ cp.maximum(x, p @ x),
    ],
)
def test_outcomes_beside_one_number_stay_sparse_and_equal_a_plain_program(above, monkeypatch):
    losses, p = np.random.default_rng(0).lognormal(0, 1, (300, 2)), np.full(300, 1 / 300)
    shares = cp.Variable(2, bounds=[0, 1])
    best = cp.Problem(cp.Minimize(above(losses @ (1 - shares), p)), [p @ losses @ shares <= 1]).solve("HIGHS")
    entries, run = [], solvers.run
    monkeypatch.setattr(solvers, "run", lambda conic, *rest: entries.append(conic.A.nnz) or run(conic, *rest))
    treaty = cr.QuotaShare(cr.Scenarios(pd.DataFrame(losses)))
    problem = cr.Problem(cp.Minimize(cr.measure(above)(treaty.retained)), [cr.mean(treaty.ceded) <= 1])
    solution = problem.solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=1e-7))
    assert max(entries) < 20 * 300
    plain = problem.to_cvxpy()
    plain.problem.solve("CLARABEL")
    assert problem.evaluate(plain.contract()).objective == pytest.approx(best, rel=1e-6)


def test_a_variable_of_your_own_less_its_mean():
    targets, spend = np.linspace(1e6, 3e6, 40), cp.Variable(40)
    treaty = cr.QuotaShare(cr.Empirical([1e6, 3e6]))
    cost = cp.norm1(spend - targets) + 0.5 * cp.norm1(spend - cp.mean(spend)) + cr.std(treaty.retained)
    solution = cr.Problem(cp.Minimize(cost), [cr.mean(treaty.ceded) <= 1e6]).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(0.5 * np.abs(targets - 2e6).sum() + 5e5, rel=1e-7)
