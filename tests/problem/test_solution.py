import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import mean_variance, synthetic_claims

import cvxre as cr
from cvxre.dynamic import Policy


@pytest.fixture(scope="module")
def solution():
    problem = mean_variance(stats.expon(), 0.56, 0.6)
    problem.title, problem.in_force = "<script>", cr.Contract([cr.Layer(0.4)])
    return problem.solve()


def test_market_words():
    layers = [cr.Layer(0.65015, 2.58917), cr.Layer(0.99999, 5e6, 1e7, line="fire"), cr.Layer(0.25)]
    assert list(map(str, layers)) == [
        "65.0% of unlimited xs 2.589",
        "fire: 99.999% of 10,000,000 xs 5,000,000",
        "25.0% quota share",
    ]
    assert str(cr.Contract()) == "no reinsurance"


def test_immutable(solution):
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.objective = 0
    with pytest.raises(TypeError):
        solution.values["premium"] = 0
    table = solution.constraints
    table.loc["budget", "value"] = 0
    assert solution.constraints.loc["budget", "value"] == pytest.approx(0.56)


def test_saved_solution_opens_whole(solution, tmp_path):
    solution.save(tmp_path / "s.json")
    for copy in (cr.Solution.load(tmp_path / "s.json"), pickle.loads(pickle.dumps(solution))):
        assert copy.to_dict() == solution.to_dict()
        assert (copy.contract, str(copy)) == (solution.contract, str(solution))


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (cr.Solution, "solution_1_free_form"),
        (cr.Solution, "solution_1_quotes"),
        (cr.Solution, "solution_1_tower_with_views"),
        (cr.Solution, "solution_1_comparison"),
        (cr.Solution, "solution_1_market"),
        (Policy, "policy_1_common_shock"),
        (Policy, "policy_1_injections"),
    ],
)
def test_files_of_released_formats_open_whole(kind, name):
    path = Path(__file__).parent / "saved" / f"{name}.json"
    saved = json.loads(path.read_text())
    result = kind.load(path)
    assert saved["title"] in str(result)
    loaded = result.to_dict()
    assert {key: loaded[key] for key in saved} == saved


@pytest.mark.parametrize(
    ("change", "words"),
    [({"version": 99}, "Upgrade"), ({"layers": 3}, "damaged"), ({"format": "x"}, "not a saved")],
)
def test_foreign_files_are_refused(solution, tmp_path, change, words):
    (tmp_path / "s.json").write_text(json.dumps(solution.to_dict() | change))
    with pytest.raises(cr.InputError, match=words):
        cr.Solution.load(tmp_path / "s.json")


def test_in_force_is_shown_beside_it(solution):
    assert solution.in_force.objective == pytest.approx(0.36)
    assert "in force" in str(solution)


def test_html_keeps_text_as_text(solution):
    assert "&lt;script&gt;" in solution._repr_html_()
    assert "<script>" not in solution._repr_html_()


def test_any_contract_can_be_evaluated():
    claims = synthetic_claims()
    contract = cr.Contract([cr.Layer(0.5, 1, 2), cr.Layer(0.25, 2)])
    result = mean_variance(cr.Empirical(claims), 0.01, 1).evaluate(contract)
    assert result.status == "infeasible"
    assert result.objective == pytest.approx(np.var(claims - contract(claims)))
    assert result.figures.loc["ceded", "mean"] == pytest.approx(contract(claims).mean())
