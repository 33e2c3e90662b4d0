import json

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from support import ROOT, mean_variance

import cvxre as cr
from cvxre.cli import main


def test_equals_separate_solves_through_every_regime():
    budgets = [0.42, 0.47, 0.5, 0.53, 0.56, 0.59, 0.62, 0.65, 0.7]
    table = cr.frontier(mean_variance(stats.expon(), 1, 0.6), "budget", budgets)
    assert list(table["status"]) == ["infeasible"] + 8 * ["optimal"]
    assert "budget must be at least" in table["message"].iloc[0]
    for budget in budgets[1:]:
        alone = mean_variance(stats.expon(), budget, 0.6).solve()
        assert table.loc[budget, "objective"] == pytest.approx(alone.objective, rel=1e-7)
        assert table.loc[budget, "contract"].kind == alone.contract.kind


def test_weight_between_two_objectives_including_both_ends():
    treaty, weight = cr.QuotaShare(stats.expon(scale=1e8)), cp.Parameter(name="w")
    goal = weight * cr.variance(treaty.retained) + (1 - weight) * cr.variance(treaty.ceded)
    table = cr.frontier(cr.Problem(cp.Minimize(goal)), "w", np.linspace(0, 1, 11))
    assert [contract(1.0) for contract in table["contract"]] == pytest.approx(np.linspace(0, 1, 11), abs=1e-5)
    assert weight.value is None


def test_a_level_can_be_swept():
    treaty, level = cr.FreeForm(stats.expon()), cp.Parameter(value=0.9)
    problem = cr.Problem(cp.Minimize(cr.value_at_risk(treaty.retained, level) + 1.2 * cr.mean(treaty.ceded)))
    table = cr.frontier(problem, level, [0.9, 0.95, 0.99, 2])
    assert [c.layers[0].exhaustion for c in table["contract"].iloc[:3]] == pytest.approx(np.log([10, 20, 100]))
    assert table["status"].iloc[3] == "invalid"


def test_command(capfd):
    file = str(ROOT / "problems" / "liang_guo" / "example_4_8.toml")
    assert main(["frontier", file, "--vary", "beta=1:3:3", "--set", "weight=0", "--json"]) == 0
    out, err = capfd.readouterr()
    assert [point["layers"][0]["share"] for point in json.loads(out)["points"]] == pytest.approx([1 / 3, 1 / 2, 3 / 5])
    assert err == ""  # progress shows only on a terminal
