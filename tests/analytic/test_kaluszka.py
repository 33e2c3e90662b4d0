import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import cvxre as cr
from cvxre.analytic import kaluszka
from cvxre.analytic import kaluszka_examples as examples

GAMMA, COUNT = stats.gamma(1.5, scale=200), cr.Poisson(4)


def by_std(loading):
    return lambda mean, std: mean + loading * std


def test_published_figures():
    assert examples.example_2_1(1e6, 1e-4, 2.3, 14000, 40).contract(1e6) == pytest.approx(6e5)
    with pytest.raises(cr.InfeasibleError, match=r"13859\.3"):
        examples.example_2_1(1e6, 1e-4, 2.3, 13859, 40)
    (layer,) = examples.example_2_3(3.5, 2000, 0.01, 3000, 770).contract.layers
    assert (layer.share, layer.attachment) == pytest.approx((1, 5437.33), abs=0.01)


@pytest.mark.parametrize(("budget", "kind"), [(0.48, "quota_share"), (0.55, "change_loss"), (0.9, "excess_of_loss")])
def test_theorem_2_1_agrees_with_the_algebra_of_example_2_2(budget, kind):
    example = examples.example_2_2(1, 0.5, budget, 0.6)
    theorem = kaluszka.theorem_2_1(stats.expon(), lambda mean, std: mean + 0.5 * std**2, budget, 0.6)
    x = np.linspace(0, 5, 11)
    assert example.contract.kind == kind
    assert theorem.objective == pytest.approx(example.objective, rel=1e-10)
    assert theorem.contract(x) == pytest.approx(example.contract(x), abs=1e-9)


def test_example_3_5_on_bernoulli_claims_follows_the_corrected_formula():
    size, p, beta, alpha, rate, budget = 100, 0.3, 0.2, 0.5, 2, 12
    s = np.sqrt(p * (1 - p))
    r = budget / (p + beta * s)
    b = (size - r) * (s - beta * p * (1 + alpha * rate)) / (s + beta * (1 - p))
    optimum = examples.example_3_5(cr.Discrete([0, size], [1 - p, p]), beta, budget, alpha, cr.Poisson(rate))
    assert optimum.contract(size) == pytest.approx(cr.Layer(r / (size - b), b)(size), rel=1e-7)


@pytest.mark.parametrize(
    ("name", "closed_form"),
    [
        ("example_2_1", lambda: examples.example_2_1(1e6, 1e-4, 2.3, 15000, 40)),
        ("example_2_2", lambda: examples.example_2_2(1000, 0.001, 600, 700)),
        ("example_2_3", lambda: examples.example_2_3(3.5, 2000, 0.01, 3000, 770)),
        ("theorem_2_2", lambda: kaluszka.theorem_2_2(GAMMA, by_std(0.3), 100, 250, COUNT)),
        ("example_3_1", lambda: examples.example_3_1(GAMMA, by_std(0.1), 100, count=COUNT)),
        ("example_3_2", lambda: examples.example_3_2(GAMMA, by_std(0.3), 100, COUNT)),
        ("example_3_3", lambda: examples.example_3_3(GAMMA, 0.001, 100, 1400, COUNT)),
        ("example_3_4", lambda: examples.example_3_4(GAMMA, 0.3, 100, COUNT)[1]),
        ("example_3_5", lambda: examples.example_3_5(GAMMA, 0.15, 100, 0.4, COUNT)),
    ],
)
def test_each_example_file_reaches_its_closed_form(name, closed_form):
    solution = cr.load(ROOT / "problems" / "kaluszka" / f"{name}.toml").solve()
    assert solution.objective == pytest.approx(closed_form().objective, rel=1e-7)
    assert solution.analytic.objective == pytest.approx(closed_form().objective, rel=1e-9)


def test_closed_forms_do_not_import_cvxpy():
    code = "import sys, cvxre.analytic; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
