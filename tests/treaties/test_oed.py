import cvxpy as cp
import pandas as pd
import pytest

import cvxre as cr

LOSSES = pd.DataFrame({"year": [1, 1, 2], "line": ["fire", "wind", "wind"], "loss": [100.0, 400.0, 1000.0]})
COMMON = {"ReinsPeril": "AA1", "ReinsCurrency": "EUR", "CededPercent": 1.0, "PlacedPercent": 1.0}
SHARE = COMMON | {"ReinsNumber": 1, "ReinsName": "share", "ReinsType": "QS", "CededPercent": 0.4, "InuringPriority": 1}
LAYER = COMMON | {"ReinsNumber": 2, "ReinsName": "cat", "ReinsType": "CXL", "InuringPriority": 2, "ReinsPremium": 30}
LAYER |= {"CededPercent": 0.5, "PlacedPercent": 0.8, "OccAttachment": 100, "OccLimit": 150}
SCOPE = [{"ReinsNumber": 1}, {"ReinsNumber": 2, "LOB": "wind"}]


def treaty_of(layer=None, scope=SCOPE, **options):
    info = pd.DataFrame([SHARE, LAYER | (layer or {})])
    return cr.Quotes(cr.YearEvents(LOSSES, 2), info, scope=pd.DataFrame(scope), **options)


def test_terms_apply_between_the_ceded_and_the_placed_percent():
    treaty = treaty_of({"Reinstatement": 1, "ReinstatementCharge": 1.0})
    solution = cr.Problem(cp.Minimize(cr.mean(treaty.retained))).solve()
    paid = [min(max(0.5 * 0.6 * wind - 100, 0), 150) for wind in (400, 1000)]
    assert solution.contract == treaty.placed
    assert solution.value(cr.mean(treaty.ceded["cat"])) == pytest.approx(0.8 * sum(paid) / 2)
    assert solution.value(cr.mean(treaty.quoted_premium)) == pytest.approx(0.8 * 30 * (1 + sum(paid) / 2 / 150))


def test_a_freed_treaty_is_chosen_and_compared_with_its_placement(tmp_path):
    for name, rows in (("losses", LOSSES), ("info", [SHARE, LAYER]), ("scope", SCOPE)):
        pd.DataFrame(rows).to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "problem.toml").write_text(
        'loss = {file = "losses.csv", column = "loss", year = "year", line = "line", years = 2}\n'
        'treaty = {form = "quotes", quotes = "info.csv", scope = "scope.csv", free = ["cat"]}\n'
        'objective = {minimize = "mean(retained + quoted_premium)"}'
    )
    solution = cr.load(tmp_path / "problem.toml").solve()
    assert list(solution.layers["share"]) == [0.4, 1.0]
    assert list(solution.in_force.layers["share"]) == [0.4, 0.4]


def test_a_programme_in_force_stands_beside_other_quotes():
    offered = [{"name": "new", "attachment": 300, "premium": 10}]
    treaty = cr.Quotes(
        cr.YearEvents(LOSSES, 2), offered, in_force=pd.DataFrame([SHARE, LAYER]), scope=pd.DataFrame(SCOPE)
    )
    solution = cr.Problem(cp.Minimize(cr.mean(treaty.retained)), in_force=treaty.placed).solve()
    assert solution.objective == pytest.approx((400 + 300) / 2)
    assert solution.in_force.objective == pytest.approx((0.6 * 1500 - 0.8 * 170) / 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"layer": {"ReinsPeril": "WTC"}}, "ReinsPeril"),
        ({"layer": {"OccReverseFranchise": 5}}, "OccReverseFranchise"),
        ({"layer": {"AggPeriod": 72}}, "AggPeriod"),
        ({"layer": {"ReinsCurrency": "USD"}}, "second currency"),
        ({"layer": {"Novelty": 3}}, "Novelty"),
        ({"layer": {"Reinstatement": 3, "ReinstatementCharge": "1;0.5"}}, "ReinstatementCharge"),
        ({"scope": [SCOPE[0], {"ReinsNumber": 2, "CountryCode": "FR"}]}, "CountryCode"),
        ({"scope": [SCOPE[0], {"ReinsNumber": 2, "LOB": "marine"}]}, "marine"),
        ({"scope": [*SCOPE, {"ReinsNumber": "two", "LOB": "fire"}]}, "'two' is not a number"),
        ({"scope": SCOPE[:1]}, "no row in the scope"),
        ({"free": ["share"]}, "no ReinsPremium"),
    ],
)
def test_what_the_loss_cannot_tell_is_refused_by_name(changes, words):
    with pytest.raises(cr.InputError, match=words):
        treaty_of(**changes)
