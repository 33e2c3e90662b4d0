import pytest
from support import ROOT

import cvxre as cr

FILE = ROOT / "problems" / "kaluszka" / "example_2_2.toml"


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("9**9**9", "too large"),
        ("1" * 400, "finite"),
        ("mean(ceded) ** 1e9", "exponent"),
        ("(-1) ** 0.5", "undefined"),
        ("1 / 0", "zero"),
        ("1+" * 11000 + "1", "limit is 20,000"),
        ("-" * 100 + "1", "nested"),
        ("(" * 500 + "1" + ")" * 500, "nested"),
        ("retained.__class__", "not allowed"),
        ("__import__('os')", "Unknown function"),
        ("varance(retained)", "'variance'"),
        ("mean(retaned)", "'retained'"),
        ("std_premium(ceded)", "loading"),
        ("std_premium(ceded, -1)", "at least 0"),
        ("mean(3)", "Expected an amount"),
        ("retained", "inside a measure"),
        ("mean(ceded) ^ 2", r"\*\*"),
        ("mean(ceded['a'])", "no lines"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_formulas(formula, words):
    with pytest.raises(cr.CvxreError, match=f"objective.*{words}"):
        cr.load(FILE, {"objective.minimize": formula})


def test_definitions_cannot_explode_or_loop():
    doubling = {f"define.a{i + 1}": f"a{i} + a{i}" for i in range(30)} | {"define.a0": "mean(ceded)"}
    with pytest.raises(cr.InputError, match="terms"):
        cr.load(FILE, doubling)
    with pytest.raises(cr.InputError, match="circular"):
        cr.load(FILE, {"define.a": "b", "define.b": "a"})


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("treaty.admisible", "bounded", "'admissible'"),
        ("loss.parameters.scal", 1, "'scale'"),
        ("loss.distribution", "lognormal", "'lognorm'"),
        ("loss.count.mean", 3, "variance"),
        ("loss.column", "x", "does not go with"),
        ("objective.maximize", "1", "exactly one"),
        ("constraints.budget", "premium < 1", "one comparison"),
        ("budjet", 1, "'budget'"),
    ],
)
def test_bad_keys(key, value, words):
    with pytest.raises(cr.InputError, match=words):
        cr.load(FILE, {key: value})


@pytest.mark.parametrize(("budget", "kind"), [(390, "quota_share"), (600, "change_loss"), (850, "excess_of_loss")])
def test_a_limit_can_be_set(budget, kind):
    assert cr.load(FILE, {"budget": budget}).solve().contract.kind == kind
