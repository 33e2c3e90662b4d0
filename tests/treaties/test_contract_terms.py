"""A contract of quotes prints, pays and saves by all its terms. It is compared with the solver's amounts."""

import dataclasses
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxre as cr

YEARS = 30
RNG = np.random.default_rng(4)
TABLE = pd.DataFrame({"event": RNG.integers(0, 70, 200), "line": RNG.choice(["fire", "wind"], 200)})
TABLE = TABLE.assign(year=TABLE["event"] % YEARS + 1, loss=RNG.lognormal(14, 1, 200), level=TABLE["event"] * 3.0)
TABLE["insured"] = TABLE["loss"] * RNG.uniform(1, 5, 200)
LAYER = {"attachment": 1e6, "limit": 3e6}
COVERS = {
    "franchise 2m": [{"franchise": 2e6, "limit": 5e6}],
    "surplus of 3 lines over 2m": [{"surplus_retention": 2e6, "surplus_lines": 3}],
    "on an index": [{"trigger": [100, 160], "limit": 4e6}],
    "event limit 4m": [LAYER | {"basis": "risk", "event_limit": 4e6}],
    "annual deductible 2m": [LAYER | {"aggregate_deductible": 2e6, "line": "fire"}],
    "1 @ 100%": [LAYER | {"reinstatements": [1.0]}],
    "corridor": [{"corridor": [0.5, 4.0], "line": ["fire", "wind"]}],
    "on the year's total": [{"basis": "year", "attachment": 1e7, "limit": 1e7}],
    "inuring 2": [{"line": "wind"}, LAYER | {"inuring": 2}],
}


def solved(terms):
    keys = {"column": "loss", "year": "year", "line": "line", "event": "event"}
    loss = cr.YearEvents(TABLE, YEARS, sum_insured="insured", trigger="level", **keys)
    fixed = {"premium": 1e6, "min_share": 0.6, "max_share": 0.6}
    treaty = cr.Quotes(loss, [cr.Quote(name=f"cover {at}", **fixed, **own) for at, own in enumerate(terms)])
    return treaty, cr.Problem(cp.Minimize(cr.mean(treaty.retained))).solve()


def paid(contract):
    given = {"year": "year", "event": "event", "sum_insured": "insured", "trigger": "level"}
    return contract(TABLE["loss"], TABLE["line"], **{key: TABLE[column] for key, column in given.items()})


@pytest.mark.parametrize("words", COVERS)
def test_it_prints_pays_and_saves_by_its_terms(words, tmp_path):
    treaty, solution = solved(COVERS[words])
    by_year = paid(solution.contract).groupby(TABLE["year"]).sum().reindex(range(1, YEARS + 1), fill_value=0)
    assert by_year.mean() == pytest.approx(solution.value(cr.mean(treaty.ceded)), rel=1e-12)
    assert by_year.std(ddof=0) == pytest.approx(solution.value(cr.std(treaty.ceded)), rel=1e-12)
    assert words in str(solution.contract)
    solution.save(tmp_path / "saved.json")
    copies = [cr.Solution.load(tmp_path / "saved.json").contract, pickle.loads(pickle.dumps(solution.contract))]
    for copy in [*copies, cr.Contract(dataclasses.replace(layer) for layer in solution.contract.layers)]:
        assert (copy, str(copy), copy.kind) == (solution.contract, str(solution.contract), solution.contract.kind)
        assert paid(copy).tolist() == paid(solution.contract).tolist()


@pytest.mark.parametrize(
    ("words", "missing"),
    [("surplus of 3 lines over 2m", "sum_insured="), ("on an index", "trigger="), ("event limit 4m", "event=")],
)
def test_the_call_asks_for_what_a_claim_alone_cannot_tell(words, missing):
    with pytest.raises(cr.InputError, match=missing):
        solved(COVERS[words])[1].contract([1e6, 9e6])


def test_without_years_the_recoveries_are_before_annual_terms_and_a_warning_says_so():
    contract = solved(COVERS["annual deductible 2m"])[1].contract
    with pytest.warns(UserWarning, match="year=years"):
        assert contract([3e6, 9e6]).tolist() == [1.2e6, 1.8e6]
    assert contract([3e6, 9e6], year=2026).sum() == pytest.approx(1.8e6)


def test_a_layer_alone_respects_its_franchise_and_equals_the_same_layer_typed():
    (layer,) = solved(COVERS["franchise 2m"])[1].contract.layers
    assert layer([1e6, 3e6]).tolist() == [0, 1.8e6]
    assert layer == cr.Layer(**dataclasses.asdict(layer))


def test_a_free_form_does_not_take_a_surplus_for_a_quota_share():
    _, solution = solved(COVERS["surplus of 3 lines over 2m"])
    assert (solution.contract.kind, "surplus" in solution.contract.to_frame()["wording"][0]) == ("surplus", True)
    with pytest.raises(cr.InputError, match="plain layers"):
        cr.Problem(cp.Minimize(cr.mean(cr.FreeForm(cr.Empirical([1.0, 2.0])).ceded))).evaluate(solution.contract)


def test_a_tower_on_the_sum_of_two_lines_pays_on_each():
    loss = cr.YearEvents(TABLE, YEARS, column="loss", year="year", line="line", event="event")
    tower = cr.Tower(loss, cr.mean, amounts=[2e6, 5e6], lines=[["fire", "wind"]], reinstatements=[1.0])
    solution = cr.Problem(cp.Minimize(cr.mean(tower.retained))).solve()
    assert paid(solution.contract).sum() / YEARS == pytest.approx(solution.value(cr.mean(tower.ceded)))
