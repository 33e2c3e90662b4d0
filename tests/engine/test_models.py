"""Measures combined with CVXPY's own atoms, variables and parameters, in real money."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import cvxre as cr

UNIT = 1e9


@pytest.fixture
def treaty():
    return cr.QuotaShare(stats.expon(scale=UNIT))


def share(problem):
    return problem.solve().contract.layers[0].share


def test_own_variable_in_squared_money(treaty):
    t = cp.Variable()
    problem = cr.Problem(cp.Minimize(t), [cr.variance(treaty.retained) <= t, 4 * cr.variance(treaty.ceded) <= t])
    assert share(problem) == pytest.approx(1 / 3, abs=1e-7)
    assert t.value == pytest.approx(4 / 9 * UNIT**2, rel=1e-7)


def test_bounded_variable(treaty):
    spend = cp.Variable(bounds=[0, 0.25 * UNIT])
    assert share(cr.Problem(cp.Minimize(cr.std(treaty.retained)), [cr.mean(treaty.ceded) <= spend])) == pytest.approx(
        0.25
    )


def test_atoms(treaty):
    worst = cp.maximum(cr.std(treaty.retained), 3 * cr.mean(treaty.ceded))
    assert share(cr.Problem(cp.Minimize(cp.square(worst) + 1e30))) == pytest.approx(0.25, abs=1e-6)
    logs = cp.log(cr.mean(treaty.retained)) + 3 * cp.log(cr.mean(treaty.ceded))
    assert share(cr.Problem(cp.Maximize(logs))) == pytest.approx(0.75, abs=1e-4)


def test_cone_and_vector_constraints(treaty):
    both = cp.hstack([cr.mean(treaty.ceded), cr.mean(treaty.ceded)])
    goal = cp.Minimize(cr.variance(treaty.retained))
    assert share(cr.Problem(goal, [cp.SOC(cp.Constant(UNIT), both)])) == pytest.approx(0.5**0.5)
    solution = cr.Problem(goal, {"cap": both <= np.array([0.6, 0.2]) * UNIT}).solve()
    assert solution.constraints["shadow_price"].to_dict() == pytest.approx({"cap[0]": 0, "cap[1]": -1.6 * UNIT})


def test_parameters_are_read_at_each_solve_and_frozen_in_the_solution(treaty):
    loading = cp.Parameter(value=1.0)
    premium = cr.std_premium(treaty.ceded, loading)
    problem = cr.Problem(cp.Minimize(cr.std(treaty.retained)), [premium <= UNIT])
    first = problem.solve()
    loading.value = 3.0
    assert share(problem) == pytest.approx(0.25)
    assert first.value(premium) == pytest.approx(UNIT)
    assert premium.value == pytest.approx(UNIT)


def test_shadow_price_of_a_lower_limit_when_maximising(treaty):
    solution = cr.Problem(cp.Maximize(-cr.variance(treaty.retained)), [cr.mean(treaty.retained) >= 0.5 * UNIT]).solve()
    assert solution.constraints.iloc[0].to_dict() == pytest.approx(
        {"value": 0.5 * UNIT, "limit": 0.5 * UNIT, "slack": 0, "shadow_price": -UNIT}, rel=1e-6, abs=10
    )


def test_ratio_objectives(treaty):
    profit = cr.mean(treaty.retained) - 0.2 * UNIT
    assert share(cr.Problem(cp.Minimize(cr.variance(treaty.retained) / profit))) == pytest.approx(0.6, abs=1e-4)
    assert share(cr.Problem(cp.Maximize(2 * profit / cr.variance(treaty.retained)))) == pytest.approx(0.6, abs=1e-4)


def test_ratio_constraint():
    treaty = cr.FreeForm(stats.expon(scale=UNIT))
    solution = cr.Problem(cp.Minimize(cr.mean(treaty.ceded)), [cr.cv(treaty.retained) <= 0.5]).solve()
    assert solution.contract.kind == "excess_of_loss"
    assert solution.value(cr.cv(treaty.retained)) == pytest.approx(0.5, rel=1e-7)


def test_a_ratio_with_no_least_value_is_not_called_optimal():
    treaty = cr.FreeForm(stats.expon())
    solution = cr.Problem(cp.Minimize(cr.cv(treaty.retained))).solve()
    assert solution.status == "feasible"
    assert "0 / 0" in solution.notes[0]


def test_a_zero_weight_switches_off_an_infinite_term():
    treaty = cr.QuotaShare(stats.lomax(1.5))
    weight = cp.Parameter(value=0.0)
    assert share(cr.Problem(cp.Minimize(weight * cr.variance(treaty.retained) + cr.mean(treaty.ceded)))) == 0
