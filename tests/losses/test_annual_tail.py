"""The tail of a year's total, against series and sums that are known exactly, and against simulation."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import value_of

import cvxre as cr

COUNTS = [*map(stats.poisson, (0.01, 0.7, 40, 10_000)), stats.nbinom(3, 0.1), stats.binom(20, 0.9), stats.randint(2, 9)]
LARGE = cr.Compound(cr.Poisson(4), stats.lognorm(1.1, scale=1e6))


def numbers_of(count):
    numbers = np.arange(max(1, count.ppf(1e-16)), count.isf(1e-15) + 30)
    return numbers, count.pmf(numbers)


@pytest.mark.parametrize("unit", [1e-3, 1e11])
@pytest.mark.parametrize("count", COUNTS, ids=lambda count: f"{count.dist.name} {count.mean():g}")
def test_sums_of_gamma_claims(count, unit):
    (n, p), shape, loss = numbers_of(count), 0.4, cr.Compound(count, stats.gamma(0.4, scale=unit))
    var = optimize.brentq(lambda t: p @ stats.gamma.sf(t, shape * n) - 0.005, 0, 1e5, xtol=1e-13)
    tvar = p @ (shape * n * stats.gamma.sf(var, shape * n + 1)) / 0.005
    assert value_of(lambda x: cr.value_at_risk(x, 0.995), loss) == pytest.approx(var * unit, rel=1e-6)
    assert value_of(lambda x: cr.tvar(x, 0.995), loss) == pytest.approx(tvar * unit, rel=1e-7)


@pytest.mark.parametrize("claims", [0.01, 3, 10_000])
def test_sums_of_claims_with_no_mean(claims):
    (n, p), loss = numbers_of(stats.poisson(claims)), cr.Compound(cr.Poisson(claims), stats.levy())
    var = optimize.brentq(lambda t: p @ stats.levy.sf(t, scale=n**2) - 0.005, 1e-3, 1e15, rtol=1e-14)
    assert value_of(lambda x: cr.value_at_risk(x, 0.995), loss) == pytest.approx(var, rel=1e-6)
    assert value_of(lambda x: cr.tvar(x, 0.995), loss) == np.inf


@pytest.mark.parametrize("sizes", [(1e6, 3e6), (1e6, np.pi * 1e6)])
@pytest.mark.parametrize("claims", [0.01, 2, 10_000])
def test_sums_of_two_sizes(sizes, claims):
    small, large = (stats.poisson(claims * share) for share in (0.7, 0.3))
    i, j = (np.arange(max(law.ppf(1e-15), 0), law.isf(1e-15) + 9) for law in (small, large))
    exact = cr.Discrete((i[:, None] * sizes[0] + j * sizes[1]).ravel(), np.outer(small.pmf(i), large.pmf(j)).ravel())
    loss = cr.Compound(cr.Poisson(claims), cr.Discrete(sizes, [0.7, 0.3]))
    for measure in (cr.value_at_risk, cr.tvar):
        found, right = (value_of(lambda x, m=measure: m(x, 0.995), each) for each in (loss, exact))
        assert found == pytest.approx(right, rel=1e-5)


def test_distortions_and_gains():
    (n, p), loss = numbers_of(stats.poisson(5)), cr.Compound(cr.Poisson(5), stats.expon())
    right = integrate.quad(lambda t: (p @ stats.gamma.sf(t, n)) ** 0.7, 0, 200, limit=300)[0]
    assert value_of(lambda x: cr.proportional_hazard(x, 0.7), loss) == pytest.approx(right, rel=1e-6)
    upper = value_of(lambda x: cr.tvar(x, 0.2), loss)
    assert value_of(lambda x: cr.tvar(-x, 0.8), loss) == pytest.approx((0.8 * upper - 5) / 0.2, rel=1e-6)
    normal = cr.Lines({"a": stats.norm(1e6, 3e3), "b": stats.norm(-5, 4e3)})
    assert value_of(lambda x: cr.wang(x, 0.5), normal) == pytest.approx(1e6 - 5 + 2500, rel=1e-8)


def test_a_heavy_tail_under_a_distortion_equals_its_single_claim():
    claim = stats.lomax(2.2, scale=1e6)
    for measure in (lambda x: cr.wang(x, 0.6), lambda x: cr.proportional_hazard(x, 0.6)):
        assert value_of(measure, cr.Compound(cr.Binomial(1, 1), claim)) == pytest.approx(
            value_of(measure, claim), rel=1e-6
        )


def test_what_cannot_be_worked_out_is_refused():
    with pytest.raises(cr.ModelError, match="distribution of the claim count"):
        value_of(lambda x: cr.tvar(x, 0.99), cr.Compound(cr.Count(3, 4), stats.expon()))
    with pytest.raises(cr.ModelError, match="five digits"):
        value_of(lambda x: cr.proportional_hazard(x, 0.1), cr.Compound(cr.Poisson(3), stats.expon()))


def cost_of_capital(treaty, measure=cr.tvar):
    cost = treaty.retained + cr.expected_value_premium(treaty.ceded, 0.4)
    return cr.Problem(cp.Minimize(0.9 * cr.mean(cost) + 0.1 * measure(cost, 0.99)))


def test_the_best_retention_and_its_bound():
    problem = cost_of_capital(cr.FreeForm(LARGE))
    solution, rng = problem.solve(), np.random.default_rng(0)
    best = optimize.minimize_scalar(
        lambda d: problem.evaluate(cr.Contract([cr.Layer(1, d)])).objective, bounds=(1e6, 3e7), options={"xatol": 100}
    )
    assert (solution.status, solution.contract.kind) == ("optimal", "excess_of_loss")
    assert solution.objective == pytest.approx(best.fun, rel=1e-8)
    for _ in range(8):
        start, share = solution.contract.layers[0].attachment * rng.lognormal(0, 0.1), rng.uniform(0.9, 1)
        assert (
            problem.evaluate(cr.Contract([cr.Layer(share, start, 1e7 * rng.lognormal(3))])).objective >= solution.bound
        )
    years = cost_of_capital(cr.FreeForm(LARGE.simulate(300_000, 0))).evaluate(solution.contract)
    assert solution.figures.to_numpy() == pytest.approx(years.figures.to_numpy(), rel=0.04)
    assert cr.exceedance(solution, [10, 50]).to_numpy() == pytest.approx(
        cr.exceedance(years, [10, 50]).to_numpy(), rel=0.03
    )


def test_quota_shares_of_normal_lines_equal_a_cone_program():
    means, deviations, loadings = np.array([50.0, 30, 20]), np.array([4.0, 9, 6]), np.array([0.05, 0.5, 0.3])
    treaty = cr.QuotaShare(
        cr.Lines({name: stats.norm(m, s) for name, m, s in zip("abc", means, deviations, strict=True)})
    )
    solution = cr.Problem(
        cp.Minimize(cr.tvar(treaty.retained, 0.99)), [(1 + loadings) * means @ treaty.shares <= 30]
    ).solve()
    kept, factor = cp.Variable(3, bounds=[0, 1]), stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    goal = cp.Minimize(means @ kept + factor * cp.norm(cp.multiply(deviations, kept)))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(
        cp.Problem(goal, [(1 + loadings) * means @ (1 - kept) <= 30]).solve(), rel=1e-6
    )


def test_value_at_risk_is_searched_and_finds_a_limited_layer():
    treaty = cr.FreeForm(cr.Compound(cr.Poisson(0.2), stats.lognorm(1.2, scale=1e6)))
    problem = cost_of_capital(treaty, cr.value_at_risk)
    solution = problem.solve()
    assert (solution.status, solution.contract.layers[-1].limit is None) == ("feasible", False)
    assert solution.objective < problem.evaluate(cost_of_capital(treaty).solve().contract).objective


def test_the_largest_claim_of_a_year():
    table = cr.exceedance(cr.Compound(cr.Poisson(3), stats.expon()), [100])
    level = np.log(3 / -np.log(0.99))
    excess = integrate.quad(lambda x: -np.expm1(-3 * np.exp(-x)), level, 60)[0]
    assert list(table.loc[100, ["gross OEP", "gross OEP TVaR"]]) == pytest.approx(
        [level, level + 100 * excess], rel=1e-6
    )
