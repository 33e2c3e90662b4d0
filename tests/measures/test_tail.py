from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from support import plain_contract, plain_optimum, plain_tvar, synthetic_claims, value_of

import cvxre as cr
from cvxre.losses.components import Outcomes
from cvxre.measures.ranking import tail_mean
from cvxre.measures.working_set import groups_at

UNSORTED = ([40, 0, 100, 10], [0.1, 0.4, 0.05, 0.45])


@pytest.mark.parametrize(
    "loss",
    [cr.Discrete(*UNSORTED), cr.Scenarios({"a": UNSORTED[0], "b": np.zeros(4)}, UNSORTED[1])],
    ids=["one claim", "table"],
)
@pytest.mark.parametrize(
    ("measure", "level", "expected"),
    [
        (cr.value_at_risk, 0.95, 40),
        (cr.value_at_risk, 0.951, 100),
        (cr.value_at_risk, 0.85, 10),
        (cr.value_at_risk, 0.4, 0),
        (cr.tvar, 0.9, 70),
        (cr.tvar, 0.95, 100),
        (cr.tvar, 0.999, 100),
        (lambda x, level: cr.value_at_risk(-x, level), 0.05, -100),
        (lambda x, level: cr.tvar(-x, level), 0.5, -2),
    ],
)
def test_atoms_and_thin_tails(loss, measure, level, expected):
    assert value_of(lambda x: measure(x, level), loss) == pytest.approx(expected, abs=1e-12)


def test_every_level_on_an_atom():
    loss = cr.Empirical(np.arange(1, 101))
    assert [value_of(lambda x, k=k: cr.value_at_risk(x, k / 100), loss) for k in range(1, 100)] == list(range(1, 100))


def test_a_percentage_is_refused_with_a_hint():
    with pytest.raises(cr.InputError, match=r"write 0\.995"):
        cr.tvar(cr.QuotaShare(stats.expon()).retained, 99.5)


@pytest.mark.parametrize(
    ("measure", "law", "expected"),
    [
        (lambda x: cr.wang(x, 0.5), stats.lognorm(2, scale=1e6), 1e6 * np.exp(2 + 1)),
        (lambda x: cr.wang(x, 0.5), stats.norm(-3, 2), -2),
        (lambda x: cr.proportional_hazard(x, 0.5), stats.lomax(2.1), 1 / 0.05),
        (lambda x: cr.proportional_hazard(x, 0.5), stats.lomax(2), np.inf),
        (lambda x: cr.proportional_hazard(x, 0.1), stats.expon(), 10),
        (lambda x: cr.dual_power(x, 3), stats.expon(), 1 + 1 / 2 + 1 / 3),
        (lambda x: cr.tvar(x, 0.99), stats.pareto(1.1), 11 * 100 ** (1 / 1.1)),
        (lambda x: cr.tvar(x, 0.975), stats.norm(), stats.norm.pdf(stats.norm.isf(0.025)) / 0.025),
        (lambda x: cr.distortion(x, lambda s: np.minimum(s / 0.03, 1)), stats.expon(), 1 - np.log(0.03)),
        (lambda x: cr.entropic(x, 0.999e-9), stats.gamma(3, scale=1e9), -3 * np.log(0.001) / 0.999e-9),
        (lambda x: cr.entropic(x, 1e-12), stats.expon(), 1),
        (lambda x: cr.entropic(x, 40), stats.norm(3, 2), 3 + 80),
        (lambda x: cr.entropic(x, 1), stats.expon(), np.inf),
        (lambda x: cr.entropic(x, 1e-9), stats.weibull_min(0.9), np.inf),
        (lambda x: cr.entropic(x, 1), cr.Empirical([0, 1e11]), 1e11 - np.log(2)),
        (lambda x: cr.entropic(x, 0.5), cr.Compound(cr.Poisson(7), stats.expon()), 14),
        (lambda x: cr.entropic(x, 0.2), cr.Compound(cr.NegativeBinomial(3, 6), stats.expon()), -15 * np.log(0.75)),
        (lambda x: cr.expected_utility(2 - x, 0.5), stats.expon(), -np.exp(-1) * 2 / 0.5),
    ],
)
def test_known_values(measure, law, expected):
    assert value_of(measure, law) == pytest.approx(expected, rel=1e-9)


def test_distortion_of_a_law_whose_sf_loses_its_tail():
    class Naive(stats.rv_continuous):
        def _pdf(self, x):
            return 3 * (1 + x) ** -4

        def _cdf(self, x):
            return 1 - (1 + x) ** -3

        def _ppf(self, q):
            return (1 - q) ** (-1 / 3) - 1

    assert value_of(lambda x: cr.proportional_hazard(x, 0.4), Naive(a=0)()) == pytest.approx(5, rel=1e-4)


@pytest.mark.parametrize(
    ("loss", "words"),
    [
        (cr.Compound(cr.Poisson(2), stats.expon()), "per_claim"),
        (cr.Lines({"a": stats.expon(), "b": stats.expon()}), "simulate"),
        (cr.Moments([1, 2], np.eye(2)), "only means and covariances"),
    ],
)
def test_a_total_that_the_loss_cannot_give_names_the_alternative(loss, words):
    with pytest.raises(cr.ModelError, match=words):
        cr.Problem(cp.Minimize(cr.measure(lambda x, p: cp.max(x))(cr.QuotaShare(loss).retained))).solve()


def test_value_at_risk_without_monotone_slopes_is_not_convex():
    with pytest.raises(cr.NotConvexError, match="tvar"):
        cr.Problem(cp.Minimize(cr.value_at_risk(cr.FreeForm(stats.expon(), "bounded").retained, 0.9))).solve()


@pytest.mark.parametrize("admissible", ["monotone", "bounded"])
def test_a_mix_of_measures_equals_a_plain_program(admissible):
    x, ceded, monotone = plain_contract(synthetic_claims(120))
    p = np.full(120, 1 / 120)
    limits = monotone if admissible == "monotone" else [ceded >= 0, ceded <= x]
    limits += [cp.log_sum_exp(0.5 * (x - ceded) + np.log(p)) / 0.5 <= 1.2]
    expected = plain_optimum(
        0.2 * plain_tvar(x - ceded, p, 0.9) + 1.5 * p @ ceded + 0.2 * plain_tvar(ceded, p, 0.95), limits
    )
    treaty = cr.FreeForm(cr.Empirical(1e8 * x), admissible)
    cost = 0.2 * cr.tvar(treaty.retained, 0.9) + 1.5 * cr.mean(treaty.ceded) + 0.2 * cr.tvar(treaty.ceded, 0.95)
    solution = cr.Problem(cp.Minimize(cost), [cr.entropic(treaty.retained, 0.5e-8) <= 1.2e8]).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(1e8 * expected, rel=1e-6)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(3)
    return pd.DataFrame(np.exp(rng.normal(size=(150, 4)) + rng.normal(size=(150, 1)) / 2), columns=list("abcd"))


@pytest.mark.parametrize("name", ["wang", "entropic", "steep entropic"])
def test_dependent_lines_equal_a_plain_program(table, name):
    share, x = cp.Variable(4, bounds=[0, 1]), table.to_numpy()
    weights = np.diff(stats.norm.cdf(stats.norm.ppf(np.linspace(0, 1, 151)) + 0.8))
    measure, plain = {
        "wang": (lambda y: cr.wang(y, 0.8), lambda y: cp.dotsort(y, weights)),
        "entropic": (lambda y: cr.entropic(y, 0.3), lambda y: (cp.log_sum_exp(0.3 * y) - np.log(150)) / 0.3),
        "steep entropic": (lambda y: cr.entropic(y, 50), lambda y: (cp.log_sum_exp(50 * y) - np.log(150)) / 50),
    }[name]
    expected = plain_optimum(plain(x @ (1 - share)), [x.mean(axis=0) @ share <= 3])
    treaty = cr.QuotaShare(cr.Scenarios(table))
    solution = cr.Problem(cp.Minimize(measure(treaty.retained)), [cr.mean(treaty.ceded) <= 3]).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(expected, rel=1e-6)


def test_free_form_on_dependent_lines_equals_a_plain_program(table):
    small, ceded, limits = table.iloc[:40, :2], 0, []
    for line in small:
        _, part, monotone = plain_contract(small[line].to_numpy())
        ceded, limits = ceded + part[np.argsort(np.argsort(small[line].to_numpy()))], limits + monotone
    p = np.full(40, 1 / 40)
    expected = plain_optimum(plain_tvar(small.sum(axis=1).to_numpy() - ceded, p, 0.8) + 2 * p @ ceded, limits)
    treaty = cr.FreeForm(cr.Scenarios(small))
    solution = cr.Problem(cp.Minimize(cr.tvar(treaty.retained, 0.8) + 2 * cr.mean(treaty.ceded))).solve()
    assert solution.objective == pytest.approx(expected, rel=1e-6)


def test_expected_utility_as_the_objective_though_it_is_tiny():
    treaty = cr.QuotaShare(stats.norm(3, 2))
    wealth = 30 - treaty.retained - cr.variance_premium(treaty.ceded, 1)
    solution = cr.Problem(cp.Maximize(cr.expected_utility(wealth, 3))).solve()
    assert solution.contract.layers[0].share == pytest.approx(0.6, abs=1e-4)


def test_a_curved_optimum_converges():
    """Variance against a proportional-hazard premium has no few-layer optimum."""
    law, treaty = stats.expon(), cr.FreeForm(stats.expon())
    solution = cr.Problem(cp.Minimize(cr.variance(treaty.retained) + cr.proportional_hazard(treaty.ceded, 0.8))).solve()
    assert solution.status == "optimal"
    assert len(solution.contract.layers) > 5
    grid = cr.Problem(
        cp.Minimize(
            cr.variance((fixed := cr.FreeForm(law, knots=300)).retained) + cr.proportional_hazard(fixed.ceded, 0.8)
        )
    )
    assert solution.objective <= grid.solve().objective * (1 + 1e-7)
    kinks = [layer.attachment for layer in solution.contract.layers]
    x = np.union1d(np.linspace(0, 60, 200001), kinks)
    net = x - solution.contract(x)
    variance = integrate.trapezoid(net**2 * law.pdf(x), x) - integrate.trapezoid(net * law.pdf(x), x) ** 2
    premium = integrate.trapezoid(solution.contract(x) * 0.8 * np.exp(-0.8 * x), x)
    assert solution.objective == pytest.approx(variance + premium, rel=1e-6)


@pytest.mark.parametrize("period", [1, 61])
def test_tail_of_a_very_long_table_equals_a_full_sort(period):
    x = np.random.default_rng(0).exponential(size=400_000).round(2)
    x[::period] *= 5
    assert tail_mean(x, np.full(len(x), 1 / len(x)), 0.98) == pytest.approx(np.sort(x)[-8000:].mean())


def test_a_working_set_is_exact_where_many_scenarios_are_level_with_the_quantile():
    rng = np.random.default_rng(0)
    outcomes = rng.permutation(np.concatenate([rng.uniform(2, 3, 50), np.full(460, 2.0), rng.uniform(0, 1, 1490)]))
    table = Outcomes([outcomes[:, None]], np.full(2000, 1 / 2000))
    site = SimpleNamespace(is_exported=False, state=lambda kind: kind(), components=table, branch=b"", at=np.ones(1))
    groups, _ = groups_at(site, table, lambda x: 0.78)
    assert len(groups.mass) < 200
    levels = groups.rows[:, 0]
    least = min(level + groups.mass @ np.maximum(levels - level, 0) / 0.22 for level in levels)
    assert least == pytest.approx(np.sort(outcomes)[-440:].mean(), rel=1e-12)


@pytest.mark.parametrize(("index", "shift"), [(1.03, 0.25), (1.08, 0.6), (1.3, 1.5)])
@pytest.mark.parametrize("sign", [1, -1])
def test_wang_on_a_tail_whose_index_is_near_one(index, shift, sign):
    """The integral of g(S(x)) is taken over y = ln(1 + x), in logarithms."""
    y = np.linspace(0, 150, 300_001) ** 2
    integrand = np.exp(special.log_ndtr(special.ndtri_exp(-index * y) + sign * shift) + y)
    found = value_of(lambda x: cr.wang(sign * x, shift), stats.lomax(index, scale=1e6))
    assert found == pytest.approx(sign * 1e6 * integrate.simpson(integrand, x=y), rel=1e-6)


def test_a_gain_with_a_heavy_tail_keeps_its_far_tail():
    """The worst of two draws of -X is minus the least of two, and the mirror of sqrt(s) is 1 - sqrt(1 - s)."""
    y = np.linspace(0, 25, 200_001) ** 2
    right = integrate.simpson(-np.expm1(0.5 * np.log1p(-np.exp(-1.05 * y[1:]))) * np.exp(y[1:]), x=y[1:])
    assert value_of(lambda x: cr.proportional_hazard(-x, 0.5), stats.lomax(1.05)) == pytest.approx(-right, rel=1e-4)
    assert value_of(lambda x: cr.dual_power(-x, 2), stats.lomax(1.05)) == pytest.approx(-1 / 1.1, rel=1e-6)


@pytest.mark.parametrize(
    ("measure", "law"),
    [
        (lambda x: cr.proportional_hazard(x, 0.1), stats.lognorm(3)),
        (lambda x: cr.distortion(x, lambda s: special.ndtr(special.ndtri(s) + 0.4)), stats.lomax(1.02)),
    ],
)
def test_a_distortion_that_rests_on_chances_which_underflow_is_refused(measure, law):
    with pytest.raises(cr.ModelError, match="rarer than"):
        value_of(measure, law)
