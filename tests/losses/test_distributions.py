import math

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from support import value_of

import cvxre as cr

LAWS = [
    stats.expon(scale=1e9),
    stats.gamma(0.05, scale=1e-3),
    stats.gamma(400),
    stats.lognorm(3.5, scale=1e6),
    stats.lomax(2.01, scale=1e11),
    stats.pareto(2.5, scale=100),
    stats.burr12(2, 1.1),
    stats.fisk(2.2),
    stats.weibull_min(0.3),
    stats.beta(0.5, 0.6),
    stats.triang(0.3, loc=5, scale=2),
    stats.invgauss(3),
    stats.genpareto(0.4),
    stats.norm(3, 2),
    stats.t(2.5, loc=4),
    stats.poisson(1e4),
    stats.nbinom(3, 0.01),
    stats.rv_discrete(values=([1, 5, 9], [0.2, 0.5, 0.3])),
    stats.rv_histogram(([1, 4, 2], [0.0, 1, 3, 9]), density=False),
]


@pytest.mark.parametrize("law", LAWS, ids=range(len(LAWS)))
def test_moments_match_scipy(law):
    assert value_of(cr.mean, law) == pytest.approx(law.mean(), rel=1e-9)
    assert value_of(cr.variance, law) == pytest.approx(law.var(), rel=1e-8)


@pytest.mark.parametrize(
    "law",
    [
        stats.Normal(mu=5, sigma=2),
        stats.exp(stats.Normal(mu=10, sigma=0.5)),
        1e6 * stats.make_distribution(stats.gamma)(a=2),
        stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=5, b=9)], weights=[0.9, 0.1]),
    ],
    ids=range(4),
)
def test_newer_distribution_classes(law):
    assert value_of(cr.std, law) == pytest.approx(float(law.standard_deviation()), rel=1e-7)


@pytest.mark.parametrize("law", [stats.lomax(2), stats.burr12(1, 1.9), stats.fisk(1.5), stats.cauchy()], ids=range(4))
def test_infinite_variance_is_not_cut_off(law):
    assert value_of(cr.variance, law) == math.inf


def test_compound_moments():
    loss = cr.Compound(cr.Count(mean=4, variance=9), cr.Discrete([1, 3], [0.5, 0.5]))
    assert value_of(cr.mean, loss) == pytest.approx(8)
    assert value_of(cr.variance, loss) == pytest.approx(4 * 1 + 9 * 4)


def test_weights_act_like_repeated_claims():
    assert value_of(cr.variance, cr.Empirical([5, 1, 9], [2, 1, 0])) == pytest.approx(np.var([5, 5, 1]))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: cr.Empirical([1, np.nan]), "position 1 is NaN"),
        (lambda: cr.Empirical([1, -2]), "negative"),
        (lambda: cr.Empirical([1, 1e300]), "position 1 .* past the limit"),
        (lambda: cr.Poisson(1e300), "at most 1e.100"),
        (lambda: cr.FreeForm(stats.expon(scale=1e300)), "spread of"),
        (lambda: cr.Empirical([]), "non-empty"),
        (lambda: cr.Empirical([1, 2], [1]), "one for each"),
        (lambda: cr.Discrete([0, 1], [0.7, 0.2]), "sum to 0.9"),
        (lambda: cr.NegativeBinomial(5, 4), "above its mean"),
        (lambda: cr.Poisson(-1), "above 0"),
        (lambda: cr.FreeForm(stats.gamma), "parameters"),
        (lambda: cr.FreeForm(stats.gamma(-1)), "not valid"),
        (lambda: cr.FreeForm([1, 2]), "Empirical"),
        (lambda: cr.FreeForm(stats.norm()), "negative"),
        (lambda: cr.FreeForm(stats.zipf(3)), "cutting its tail"),
    ],
)
def test_bad_losses_are_refused(build, words):
    with pytest.raises(cr.InputError, match=words):
        build()


def test_infinite_mean_leaves_the_tail_with_the_cedent():
    treaty = cr.FreeForm(stats.lomax(0.8))
    goal = cp.Minimize(cr.paid_at(treaty.retained, 10))
    solution = cr.Problem(goal, [cr.mean(treaty.ceded) <= 0.5]).solve()
    assert solution.contract.layers[-1].exhaustion == pytest.approx(10)
    assert solution.figures.loc["retained", "mean"] == math.inf
