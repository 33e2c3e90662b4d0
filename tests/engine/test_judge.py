"""The judge's verdicts on given points, and problems whose terms differ greatly in size."""

import math

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvxre as cr
from cvxre.engine import optimum
from cvxre.engine.posing.point import Point

LAW = stats.lognorm(1, scale=1e6)


def status_of(constraint, share, treaty):
    problem = cr.Problem(cp.Minimize(cr.mean(treaty.ceded)), [constraint])
    return problem.evaluate(cr.Contract([cr.Layer(share)])).status


@pytest.mark.parametrize(
    "wrap",
    [
        lambda spent, budget: spent <= budget,
        lambda spent, budget: spent <= cp.minimum(budget + 1e-30 * spent, 1e15),
        lambda spent, budget: cp.max(cp.hstack([spent, -1e15])) <= budget,
        lambda spent, budget: cp.hstack([spent, 1e9 * spent]) <= np.array([budget, 1e20]),
        lambda spent, budget: cp.NonNeg(np.array([budget, 1e20]) - cp.hstack([spent, 1e9 * spent])),
        lambda spent, budget: cp.SOC(cp.Constant(budget), cp.hstack([spent])),
        lambda spent, budget: cp.bmat([[budget**2 * 1e-12, spent], [spent, 1e12]]) >> 0,
        lambda spent, budget: cp.ExpCone(spent / budget, cp.Constant(1.0), cp.Constant(math.e)),
        lambda spent, budget: cp.PowCone3D(cp.Constant(budget * 1e6), cp.Constant(budget / 1e6), spent, 0.5),
        lambda spent, budget: cp.pos(spent - budget) <= 0,
    ],
)
def test_a_constraint_is_judged_on_its_own_entry_and_its_active_branch(wrap):
    treaty = cr.QuotaShare(cr.Empirical([1e6, 3e6]))
    constraint = wrap(cr.mean(treaty.ceded), 1e6)
    assert status_of(constraint, 0.5 * (1 + 1e-10), treaty) == "feasible"
    assert status_of(constraint, 0.5 * (1 + 1e-6), treaty) == "infeasible"


def test_the_floor_is_a_billionth_of_the_gross_loss_and_never_replaces_a_stated_limit():
    treaty = cr.QuotaShare(cr.Empirical([1e6, 3e6]))
    assert status_of(cr.mean(treaty.ceded) == 0, 5e-10, treaty) == "feasible"
    assert status_of(cr.mean(treaty.ceded) == 0, 2e-9, treaty) == "infeasible"
    assert status_of(cr.variance(treaty.ceded) <= 0, 1e-8, treaty) == "infeasible"
    assert status_of(cr.mean(treaty.ceded) <= 1e-4, 5e-10, treaty) == "infeasible"


def test_a_variable_outside_its_own_bounds_is_not_feasible():
    treaty, weights = cr.QuotaShare(cr.Empirical([1e6, 3e6])), cp.Variable(2, bounds=[0, np.array([1e12, 1.0])])
    stated = cr.Problem(cp.Minimize(cr.mean(treaty.ceded) + cp.sum(weights)))._stated
    for fraction, status in ((1.0, "feasible"), (1.06, "infeasible")):
        point = Point(*stated.offer.locate(cr.Contract()), {weights: np.array([1e12, fraction])})
        assert stated.verdict(point, None, 1e-7, is_on_offer=True).status == status


@pytest.mark.parametrize("constant", [0, 1e12])
def test_the_gap_is_relative_to_the_terms_that_vary(constant):
    treaty = cr.QuotaShare(cr.Empirical([1e6, 3e6]))
    penalty = 1e9 * cp.pos(cr.mean(treaty.ceded) - 1e6)
    stated = cr.Problem(cp.Minimize(2 * (constant + cr.mean(treaty.retained)) + penalty))._stated
    point = Point(*stated.offer.locate(cr.Contract([cr.Layer(0.5)])), {})
    for short, status in ((0.1, "optimal"), (1.0, "feasible")):
        assert stated.verdict(point, 2 * constant + 2e6 - short, 1e-7, is_on_offer=True).status == status


@pytest.mark.parametrize("always", [False, True])
def test_an_answer_that_breaks_a_constraint_is_solved_again_and_never_handed_out(always, monkeypatch):
    treaty, honest, calls = cr.QuotaShare(cr.Empirical([1e6, 3e6])), optimum.find, []

    def overspending(*given):
        answer = honest(*given)
        calls.append(answer)
        is_wrong = always or len(calls) == 1
        return answer.at(Point(answer.space, answer.z * 1.001, {}), answer.cost) if is_wrong else answer

    monkeypatch.setattr(optimum, "find", overspending)
    problem = cr.Problem(cp.Minimize(cr.std(treaty.retained)), {"budget": cr.mean(treaty.ceded) <= 1e6})
    if always:
        with pytest.raises(cr.SolverError, match="breaks budget"):
            problem.solve()
    else:
        assert problem.solve().contract.layers[0].share == pytest.approx(0.5, abs=1e-7)


@pytest.mark.parametrize("ratio", [1e3, 1e6])
@pytest.mark.parametrize("unit", [1e-3, 1e5])
@pytest.mark.parametrize("through_a_variable", [False, True])
def test_a_variance_limit_beside_a_large_line(ratio, unit, through_a_variable):
    """A stop loss with mean m leaves an exponential line the variance 1 - m^2 + 2 m ln m."""
    treaty = cr.FreeForm(cr.Lines({"large": stats.gamma(2, scale=ratio * unit), "small": stats.expon(scale=unit)}))
    limit, variance, own = (1 - 0.4**2 + 0.8 * math.log(0.4)) * unit**2, cr.variance(treaty.retained), cp.Variable()
    limits = [variance <= own, own <= limit] if through_a_variable else [variance <= limit]
    solution = cr.Problem(cp.Minimize(cr.mean(treaty.ceded["small"])), limits).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.4 * unit, rel=1e-6))


@pytest.mark.parametrize("ratio", [1e4, 1e6])
@pytest.mark.parametrize("measure", [cr.variance, cr.std, lambda x: cr.tvar(x, 0.9), lambda x: cr.entropic(x, 0.3)])
def test_shares_of_a_large_line_are_those_of_the_same_line_in_a_small_unit(ratio, measure):
    """To keep a millionth of a line that is a million times as large is to keep the whole of the plain line."""
    table = pd.DataFrame(np.random.default_rng(1).gamma(3, 0.4, (200, 3)), columns=list("abc"))

    def solved(factor):
        treaty = cr.QuotaShare(cr.Scenarios(table * [factor, 1, 1]))
        income = sum(
            margin * cr.mean(treaty.retained[line]) for line, margin in zip("abc", (0.2, 0.3, 0.25), strict=True)
        )
        limit = 0.2 * measure(cr.QuotaShare(cr.Scenarios(table)).gross).value
        return cr.Problem(cp.Maximize(income), [measure(treaty.retained) <= limit]).solve()

    plain, large = solved(1), solved(ratio)
    assert plain.contract.layers[0].share > 0
    assert (large.status, large.objective) == ("optimal", pytest.approx(plain.objective, rel=1e-6))


@pytest.mark.parametrize("measure", [cr.variance, cr.std, cr.mean, lambda x: cr.tvar(x, 0.9), cr.max_paid])
@pytest.mark.parametrize("kind", [cr.FreeForm, cr.QuotaShare])
def test_a_limit_of_zero_and_an_optimum_of_zero_are_met_and_proven(kind, measure):
    treaty, top = kind(cr.Empirical(1e7 * np.random.default_rng(0).lognormal(size=30))), cp.Variable()
    risk, gross = measure(treaty.retained), cr.mean(treaty.gross).value
    limited = cr.Problem(cp.Minimize(cr.mean(treaty.ceded)), [risk <= 0]).solve()
    assert limited.objective == pytest.approx(gross, rel=1e-6) or measure in (cr.variance, cr.std)
    assert limited.value(risk) <= 1e-9 * gross
    assert cr.Problem(cp.Minimize(risk)).solve().status == "optimal"
    assert cr.Problem(cp.Minimize(top), [risk <= top]).solve().objective == pytest.approx(0, abs=1e-7 * gross)


def test_an_objective_of_variables_that_end_at_zero_is_proven():
    treaty, shortfall = cr.FreeForm(LAW), cp.Variable()
    limits = [shortfall >= 0, shortfall >= cr.std(treaty.retained) - 1e6]
    solution = cr.Problem(cp.Minimize(shortfall), limits).solve()
    assert (solution.status, solution.objective) == ("optimal", 0)


@pytest.mark.parametrize("weight", [1e3, 1e6])
@pytest.mark.parametrize("bend", [cp.pos, cp.abs, lambda x: cp.max(cp.hstack([x, 0]))])
def test_a_steep_penalty_has_the_optimum_of_the_hard_limit(weight, bend):
    treaty = cr.FreeForm(LAW)
    risk, premium = cr.std(treaty.retained), 1.2 * cr.mean(treaty.ceded)
    hard = cr.Problem(cp.Minimize(risk), [premium <= 5e5]).solve()
    soft = cr.Problem(cp.Minimize(risk + weight * bend(premium - 5e5))).solve()
    assert (soft.status, soft.objective) == ("optimal", pytest.approx(hard.objective, rel=1e-6))


@pytest.mark.parametrize("unit", [1e6, 1e11])
@pytest.mark.parametrize("bounds", [None, [-1e25, 1e25]])
def test_money_and_a_fraction_in_one_variable(unit, bounds):
    treaty, both = cr.QuotaShare(cr.Empirical(unit * np.array([1.0, 3.0]))), cp.Variable(2, bounds=bounds)
    cost = 0.1 * both[0] + 0.2 * cr.mean(treaty.ceded) - 0.01 * unit * both[1]
    solution = cr.Problem(cp.Minimize(cost), [cr.tvar(treaty.retained, 0.5) <= both[0], both[1] <= 1]).solve()
    assert solution.status == "optimal"
    assert solution.value(both) == pytest.approx([3 * unit, 1], rel=1e-7)


def test_a_conflict_on_a_small_line_is_found_beside_a_large_one():
    treaty = cr.FreeForm(cr.Lines({"large": stats.expon(scale=1e10), "small": stats.expon(scale=1e4)}))
    limits = {"steady": cr.variance(treaty.retained) <= 1e7, "budget": cr.mean(treaty.ceded["small"]) <= 1e3}
    with pytest.raises(cr.InfeasibleError) as caught:
        cr.Problem(cp.Minimize(cr.mean(treaty.ceded["small"])), limits).solve()
    assert caught.value.conflict == ("steady", "budget")
