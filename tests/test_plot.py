import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import mean_variance

import cvxre as cr


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def test_contract_beside_its_closed_form(ax):
    solution = mean_variance(stats.expon(), 0.56, 0.6).solve()
    assert cr.plot.contract(solution, ax) is ax
    x, y = drawn(ax)["closed form"]
    assert y == pytest.approx(solution.contract(x), abs=1e-6)


def test_exceedance_of_a_loss_with_a_plain_count_is_per_claim(ax):
    solution = mean_variance(cr.Compound(cr.Count(3, 3), stats.expon()), 0.56, 0.6).solve()
    periods, gross = drawn(cr.plot.exceedance(solution, ax))["gross"]
    assert gross == pytest.approx(np.log(periods), abs=5e-3)
    assert "claim" in ax.get_ylabel()


def test_frontier_marks_points_without_a_contract(ax):
    table = cr.frontier(mean_variance(stats.expon(), 1, 0.6), "budget", [0.3, 0.55])
    assert list(drawn(cr.plot.frontier(table, ax))["no contract"][0]) == [0.3]


def test_convergence(ax):
    table = cr.convergence(mean_variance(stats.expon(), 0.56, 0.6), [4, 8])
    assert list(drawn(cr.plot.convergence(table, ax))["objective (relative)"][1]) == list(table["objective_error"])


def test_convergence_without_a_theorem_shows_the_gap(ax):
    treaty = cr.FreeForm(stats.expon())
    cost = cr.entropic(treaty.retained, 0.5) + cr.std(treaty.retained) + 1.9 * cr.mean(treaty.ceded)
    table = cr.convergence(cr.Problem(cp.Minimize(cost)), [4, 8])
    (shown,) = drawn(cr.plot.convergence(table, ax)).values()
    assert list(shown[1]) == list(table["gap"])


def test_slices_are_ceded_where_their_worth_is_above_their_price(ax):
    treaty = cr.FreeForm(stats.expon())
    solution = cr.Problem(cp.Minimize(cr.tvar(treaty.retained, 0.9) + 2 * cr.mean(treaty.ceded))).solve()
    lines = drawn(cr.plot.worth(solution, ax))
    (x, worth), (_, price) = lines["worth to the buyer"], lines["price"]
    assert np.array_equal(worth > price, x > np.log(2))
    assert price[x < 3] == pytest.approx(2 * np.exp(-x[x < 3]), rel=1e-2)


def test_exceedance_of_a_compound_loss_is_a_years(ax):
    solution = mean_variance(cr.Compound(cr.Binomial(3, 1), stats.expon()), 0.56, 0.6).solve()
    periods, gross = drawn(cr.plot.exceedance(solution, ax))["gross"]
    assert gross == pytest.approx(stats.gamma(3).isf(1 / periods), abs=5e-3)


@pytest.mark.parametrize("name", ["fit", "mean_excess", "tail_shape", "burning_cost", "claim_counts"])
def test_the_evidence_of_a_fit_is_drawn_with_labelled_axes(name, ax):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"year": rng.integers(2015, 2025, 400), "loss": 1e5 * (1 + rng.pareto(2.5, 400))})
    loss = cr.Experience(table, period=(2015, 2024), to=2026, tail={"above": 1.5e5})
    assert getattr(cr.plot, name)(loss, ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel()
