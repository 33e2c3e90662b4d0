import numpy as np
import pytest
from scipy import optimize, stats
from support import ROOT, synthetic_claims

import cvxre as cr
from cvxre.dynamic import CommonShock, Policy, ShockLine

FILE = ROOT / "problems" / "dynamic" / "kim_ri_theorem_2.toml"


def model(unit=1.0, interest=0.08, claim=None):
    lines = {
        "a": ShockLine(claim or stats.gamma(2, scale=0.5 * unit), 2, 0.25),
        "b": ShockLine(cr.Empirical(0.4 * unit * synthetic_claims()), 1, 0.3),
        "c": ShockLine(stats.uniform(0, unit), 0.5, 0.01),
    }
    terms = {"shock_rate": 1, "horizon": 3, "income": 6 * unit, "surplus": 2 * unit}
    return CommonShock(lines, risk_aversion=0.15 / unit, interest=interest, **terms)


@pytest.fixture(scope="module")
def policy():
    return model().solve()


def test_theorem_2_with_both_switches():
    solved = cr.load(FILE).solve()
    first, second = solved.analytic.switches
    assert solved.analytic.objective_error < 1e-7
    assert solved.analytic.retention_error < 1e-4
    assert [int((solved(time) > 1 - 1e-9).sum()) for time in (first - 0.01, first + 0.01, second + 0.01)] == [0, 1, 2]


@pytest.mark.parametrize("time", [0, 1.234, 3])
def test_each_time_minimises_g(policy, time):
    v, claims = 0.15 * np.exp(0.08 * (3 - time)), 0.4 * synthetic_claims()
    rates, prices = np.array([2, 1, 0.5]), np.array([1.25 * 3, 1.3 * 2 * claims.mean(), 1.01 * 1.5 * 0.5])

    def g(q):
        t = v * q + 1e-12
        m = np.array([(1 - 0.5 * t[0]) ** -2, np.exp(t[1] * claims).mean(), np.expm1(t[2]) / t[2]])
        return v * prices @ (1 - q) + rates @ m + m.prod()

    best = optimize.minimize(g, np.full(3, 0.5), jac="3-point", bounds=[(0, 1)] * 3, tol=1e-14).x
    assert policy(time).to_numpy() == pytest.approx(best, abs=1e-4)


def test_simulation_agrees_and_no_constant_is_better(policy):
    simulated = model().simulate(policy, 100_000, seed=1)
    assert abs(simulated.value - policy.objective) < 3 * simulated.standard_error
    assert simulated.paths.iloc[0].to_numpy() == pytest.approx(2)
    for constant in (0.0, 0.5, 1.0, {"c": 0, "b": 0.7, "a": 0.7}):
        other = model().simulate(constant, seed=2)
        assert other.value < policy.objective + 3 * other.standard_error


@pytest.mark.parametrize("unit", [1e-3, 1e11])
def test_money_unit_changes_nothing(policy, unit):
    scaled = model(unit).solve()
    assert scaled.objective == pytest.approx(policy.objective * unit, rel=1e-7)
    assert scaled(1.0).to_numpy() == pytest.approx(policy(1.0).to_numpy(), abs=1e-5)


def test_without_interest_the_retention_is_constant():
    assert np.ptp(model(interest=0).solve().to_frame().to_numpy(), axis=0) == pytest.approx(0, abs=1e-6)


def test_own_constraints_hold_at_every_time(policy):
    limited = model(1e9)
    solved = limited.solve([limited.retention >= 0.2, limited.premium <= 1.2e9])
    shares = solved(np.linspace(0, 3, 50)).to_numpy()
    assert shares.min() == pytest.approx(0.2)
    assert ((1 - shares) @ limited._prices).max() == pytest.approx(1.2e9)
    assert solved.objective < 1e9 * policy.objective
    with pytest.raises(cr.InfeasibleError):
        limited.solve([limited.retention <= 0.1, limited.premium <= 1e9])


def test_a_claim_without_a_generating_function_is_refused_by_name():
    with pytest.raises(cr.InfiniteMomentError, match=r"line 'a', lognorm\(1\)"):
        model(claim=stats.lognorm(1))


def test_saved_policy_opens_whole(policy, tmp_path):
    policy.save(tmp_path / "p.json")
    loaded = Policy.load(tmp_path / "p.json")
    assert loaded.to_dict() == policy.to_dict()
    assert loaded.value(1.5, 7) == policy.value(1.5, 7)
