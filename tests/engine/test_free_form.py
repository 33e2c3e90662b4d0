import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, stats
from support import mean_variance, plain_contract, plain_optimum, plain_tvar, synthetic_claims

import cvxre as cr


def excess_moments(law, b):
    """By scipy's own quadrature, in the logarithm so that heavy tails converge."""

    def moment(k):
        def integrand(t):
            return k * np.exp(k * t + law.logsf(b + np.exp(t)))

        return sum(integrate.quad(integrand, t, t + 10, epsabs=0, epsrel=1e-11)[0] for t in range(-40, 140, 10))

    return moment(1), np.sqrt(moment(2) - moment(1) ** 2)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("unit", [1e-3, 1e11])
@pytest.mark.parametrize(
    ("family", "shapes"), [("lognorm", [2.5]), ("burr12", [2, 1.4]), ("lomax", [2.2]), ("gamma", [0.3])]
)
def test_finds_the_change_loss_that_the_constraints_were_built_from(family, shapes, unit):
    law = getattr(stats, family)(*shapes)
    share, b = 0.6, law.isf(0.2)
    mean, std = share * unit * np.array(excess_moments(law, b))
    scaled = getattr(stats, family)(*shapes, scale=unit)
    solution = mean_variance(scaled, mean + 0.3 * std, scaled.mean() - mean).solve()
    (layer,) = solution.contract.layers
    assert (solution.status, solution.contract.kind) == ("optimal", "change_loss")
    assert layer.share == pytest.approx(share, abs=1e-4)
    assert layer.attachment == pytest.approx(b * unit, rel=1e-4)
    assert solution.analytic.objective_error < 1e-7


@pytest.mark.parametrize("admissible", ["monotone", "bounded"])
@pytest.mark.parametrize("seed", range(3))
def test_equals_one_variable_for_each_claim(seed, admissible):
    claims = np.round(synthetic_claims(200, seed), seed) * (np.arange(200) % 3 > 0)
    x, ceded, monotone = plain_contract(claims)
    mean = x.mean() * 0.3
    limits = monotone if admissible == "monotone" else [ceded >= 0, ceded <= x]
    limits += [cp.sum(ceded) == 200 * mean, mean + 0.3 * cp.norm(ceded - mean) / 200**0.5 <= 1.6 * mean]
    expected = plain_optimum(cp.sum_squares(x - ceded - 0.7 * x.mean()) / 200, limits)
    solution = mean_variance(cr.Empirical(claims), 1.6 * mean, 0.7 * x.mean(), admissible=admissible).solve()
    assert solution.objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_unit_order_and_duplication_change_nothing(seed):
    rng, claims = np.random.default_rng(seed), synthetic_claims(seed=seed)
    unit = 10.0 ** rng.integers(-3, 12)
    m = claims.mean()
    first = mean_variance(cr.Empirical(claims), 0.5 * m, 0.7 * m).solve()
    other = cr.Empirical(unit * rng.permutation(np.tile(claims, 3)))
    second = mean_variance(other, 0.5 * m * unit, 0.7 * m * unit).solve()
    assert second.objective == pytest.approx(first.objective * unit**2, rel=1e-7)
    assert second.contract(unit * claims) / unit == pytest.approx(first.contract(claims), abs=1e-5)


def test_no_random_feasible_contract_beats_the_optimum():
    rng, claims = np.random.default_rng(1), synthetic_claims()
    m = claims.mean()
    best, tried = mean_variance(cr.Empirical(claims), 0.5 * m, 0.7 * m).solve(), 0
    for _ in range(3000):
        knots, slopes = np.append(0, np.sort(rng.choice(claims, 3))), rng.random(4)
        random = np.clip(claims[:, None] - knots, 0, np.append(np.diff(knots), np.inf)) @ slopes
        if random.mean() >= 0.3 * m:
            mix = rng.random()
            ceded = mix * random * 0.3 * m / random.mean() + (1 - mix) * best.contract(claims)
            if ceded.mean() + 0.3 * ceded.std() <= 0.5 * m:
                tried += 1
                assert np.var(claims - ceded) >= best.objective * (1 - 1e-9)
    assert tried > 500


def test_scs_gives_the_same_contract():
    problem = mean_variance(stats.expon(scale=1e6), 5.5e5, 6e5)
    (exact,), (rough,) = (problem.solve(solver).contract.layers for solver in ("CLARABEL", "SCS"))
    assert (rough.share, rough.attachment) == pytest.approx((exact.share, exact.attachment), rel=1e-3)


@pytest.mark.parametrize(("name", "index"), [("budget", 0), ("gain", 1)])
def test_shadow_prices_are_derivatives(name, index):
    limits, step = np.array([0.56, 0.6]), 1e-3 * np.eye(2)[index]
    up, down = (mean_variance(stats.expon(), *(limits + move)).solve().objective for move in (step, -step))
    price = mean_variance(stats.expon(), *limits).solve().constraints.loc[name, "shadow_price"]
    assert price == pytest.approx((up - down) / 2e-3, rel=1e-3)


def test_fixed_knots_are_kept():
    solution = mean_variance(stats.expon(), 0.56, 0.6, knots=[0.5, 2]).solve()
    assert {layer.attachment for layer in solution.contract.layers} <= {0, 0.5, 2}
    assert solution.objective > solution.analytic.objective * (1 + 1e-5)


def test_errors_shrink_with_the_number_of_knots():
    study = cr.convergence(mean_variance(stats.expon(), 0.56, 0.6), [4, 16, 128])
    assert study["objective_error"].is_monotonic_decreasing
    assert study.loc[128, "objective_error"] < 1e-5
    assert study.loc[128, "contract_error"] < study.loc[4, "contract_error"] / 10


def test_a_thin_feasible_set_is_solved():
    """Only min(x, c) has this mean at this price."""
    c = -np.log(0.6)
    cheapest = 0.4 + 0.3 * np.sqrt(2 * (1 - 0.6 * (1 + c)) - 0.16)
    contract = mean_variance(stats.expon(), cheapest * (1 + 1e-7), 0.6).solve().contract
    assert contract(np.array([0.3, 1, 3])) == pytest.approx([0.3, c, c], abs=5e-3)


@pytest.mark.parametrize("seed", range(10, 22))
def test_a_bounded_contract_on_a_small_table_is_proven_and_equals_the_plain_program(seed):
    rng = np.random.default_rng(seed)
    year, sizes = rng.integers(12, size=30), rng.lognormal(0, 0.8, 30)
    by_year, ceded = np.eye(12)[year].T, cp.Variable(30, bounds=[0, sizes])
    recovered, p = by_year @ ceded, np.full(12, 1 / 12)
    kept = by_year @ sizes - recovered
    plain = plain_optimum(cp.mean(kept) + 0.2 * cp.var(kept) + 1.1 * plain_tvar(recovered, p, 0.6), [])
    treaty = cr.FreeForm(cr.YearEvents({"year": year + 1, "loss": sizes}, 12), "bounded")
    risk = cr.mean(treaty.retained) + 0.2 * cr.variance(treaty.retained)
    solution = cr.Problem(cp.Minimize(risk + 1.1 * cr.tvar(treaty.ceded, 0.6))).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(plain, rel=1e-6)
