import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from support import ROOT, synthetic_claims

import cvxre as cr
from cvxre.analytic import classical, liang_guo

PRINCIPLES = {
    "variance": (cr.variance_premium, 1.5),
    "quadratic_utility": (cr.quadratic_utility_premium, 1.05),
    "exponential": (cr.exponential_premium, 1.5),
}


def two_criteria(law, principle, weight, aversion=1.0, level=0.95, parameter=None):
    treaty, (price, usual) = cr.QuotaShare(law), PRINCIPLES[principle]
    cost = treaty.retained + price(treaty.ceded, parameter or usual)
    goal = weight * cr.value_at_risk(cost, level) + (1 - weight) * aversion * cr.entropic(cost, aversion)
    return cr.Problem(cp.Minimize(goal)).solve()


def agrees(solution, source):
    assert solution.status == "optimal"
    assert source in solution.analytic.source
    assert solution.analytic.objective_error < 1e-7
    found, best = solution.contract.to_frame(), solution.analytic.contract.to_frame()
    columns = ["share", "attachment", "limit"]
    assert found[columns].to_numpy() == pytest.approx(best[columns].to_numpy(), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(("weight", "lemma"), [(1, "4.1"), (0, "4.2"), (0.5, "4.3")])
def test_lemmas(weight, lemma):
    agrees(cr.load(ROOT / "problems" / "liang_guo" / "example_4_6.toml", {"weight": weight}).solve(), f"Lemma {lemma}")


def test_lemmas_are_cases_of_the_theorem():
    general = liang_guo.theorem_3_4(stats.norm(3, 2), "variance", 1, 0.95, 3, 0.5)
    assert liang_guo.lemma_4_3(3, 2, 1, 0.95, 3, 0.5).objective == pytest.approx(general.objective, rel=1e-11)
    assert liang_guo.lemma_4_2(3, 2, 1, 3).contract(1.0) == pytest.approx(0.6)


def test_threshold():
    assert liang_guo.beta0(2, 1, 0.975) == pytest.approx(1.921, abs=1e-3)
    beta = liang_guo.beta0(2, 1, 0.95)
    assert beta == pytest.approx(1.3968, abs=1e-4)
    assert liang_guo.lemma_4_2(3, 2, 1, beta).contract(1.0) == pytest.approx(
        liang_guo.lemma_4_1(3, 2, 1, 0.95).contract(1.0)
    )


@pytest.mark.parametrize(("level", "parameter", "share"), [(0.3, 1.5, 0), (0.99, 0.1, 1)])
def test_boundaries(level, parameter, share):
    solution = two_criteria(stats.gamma(4, scale=0.5), "variance", 1, level=level, parameter=parameter)
    agrees(solution, "Theorem 3.4")
    assert solution.contract(1.0) == pytest.approx(share, abs=1e-8)


@pytest.mark.parametrize("principle", PRINCIPLES)
@pytest.mark.parametrize("aversion", [0.3, 1.8])
def test_theorems_3_4_to_3_6_on_the_optimiser(principle, aversion):
    def retention(weight):
        solution = two_criteria(stats.gamma(4, scale=0.5), principle, weight, aversion)
        agrees(solution, "Theorem 3.4")
        return 1 - solution.contract(1.0)

    var, near_var, both, near_utility, utility = map(retention, (1, 0.9999, 0.5, 0.0001, 0))
    assert min(var, utility) < both < max(var, utility)
    assert (near_var, near_utility) == pytest.approx((var, utility), abs=1e-3)


@pytest.mark.parametrize("count", [None, cr.Poisson(30), cr.NegativeBinomial(5, 6)])
@pytest.mark.parametrize("unit", [1e-3, 1e11])
def test_arrow(count, unit):
    claim = stats.lognorm(1.5, scale=unit)
    treaty = cr.FreeForm(cr.Compound(count, claim) if count else claim)
    cost = treaty.retained + cr.expected_value_premium(treaty.ceded, 0.3)
    agrees(cr.Problem(cp.Minimize(cr.entropic(cost, 0.05 / unit))).solve(), "Arrow")


def test_arrow_on_poisson_claims_is_explicit():
    (layer,) = classical.arrow(stats.lomax(3), 0.3, 0.05, cr.Poisson(9)).contract.layers
    assert layer.attachment == pytest.approx(np.log(1.3) / 0.05)


@pytest.mark.parametrize("claim", [stats.gamma(0.5, scale=1e9), cr.Empirical(1e9 * synthetic_claims())], ids=range(2))
def test_borch(claim):
    treaty = cr.FreeForm(cr.Compound(cr.Poisson(12), claim))
    cost = cr.entropic(treaty.retained, 1.5e-9) + cr.exponential_premium(treaty.ceded, 0.4e-9)
    agrees(cr.Problem(cp.Minimize(cost)).solve(), "Borch")


@pytest.mark.parametrize("law", [stats.lomax(2.5, scale=1e7), cr.Empirical(synthetic_claims(2999))], ids=range(2))
@pytest.mark.parametrize(
    "cost",
    [
        lambda t: cr.tvar(t.retained, 0.95) + 1.1 * cr.proportional_hazard(t.ceded, 0.45),
        lambda t: cr.value_at_risk(t.retained + cr.expected_value_premium(t.ceded, 0.2), 0.99),
        lambda t: cr.dual_power(t.retained, 4) + 1.2 * cr.wang(t.ceded, 0.3),
    ],
    ids=range(3),
)
def test_slice_rule(law, cost):
    agrees(cr.Problem(cp.Minimize(cost(cr.FreeForm(law)))).solve(), "slice")


def test_de_finetti():
    laws = {"a": stats.gamma(50, scale=1e5), "b": stats.lognorm(1, scale=2e6), "c": stats.lomax(3, scale=4e6)}
    treaty = cr.QuotaShare(cr.Lines(laws))
    cost = sum(loading * cr.mean(treaty.ceded[line]) for line, loading in zip(laws, (0.1, 0.2, 0.3), strict=True))
    agrees(cr.Problem(cp.Minimize(cr.std(treaty.retained)), [cost <= 6e5]).solve(), "de Finetti")
