"""One contract under several models."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import plain_contract, plain_optimum, plain_tvar, synthetic_claims, value_of

import cvxre as cr

QUOTES = [
    {"name": f"{line}{start}", "line": line, "attachment": start, "limit": start, "premium": 3 / start}
    for line in "ab"
    for start in (2, 4, 8)
]


def table(seed, years, names="ab", sigma=0.9):
    return pd.DataFrame(np.random.default_rng(seed).lognormal(0, sigma, (years, 2)), columns=list(names))


def plain_cost(frame, shares):
    frame = frame.rename(columns=str.lower)
    paid = np.column_stack([np.clip(frame[q["line"]] - q["attachment"], 0, q["limit"]) for q in QUOTES])
    return frame.sum(axis=1).to_numpy() + ([q["premium"] for q in QUOTES] - paid) @ shares


def robust_quotes():
    frames = [table(0, 900), table(1, 400, "BA", 1.1)]
    treaty, other = cr.Quotes(cr.Scenarios(frames[0]), QUOTES), cr.Scenarios(frames[1])
    cost = treaty.retained + treaty.quoted_premium
    goal = cp.maximum(1.3 * cr.tvar(cost, 0.98), cr.tvar(cr.under(cost, other), 0.98))
    return frames, cr.Problem(cp.Minimize(goal), views={"vendor": other})


def test_the_worse_of_two_tables_equals_the_plain_program(tmp_path):
    (frames, problem), shares = robust_quotes(), cp.Variable(6, bounds=[0, 1])
    first, second = (plain_tvar(plain_cost(f, shares), np.full(len(f), 1 / len(f)), 0.98) for f in frames)
    solution = problem.solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(plain_optimum(cp.maximum(1.3 * first, second), []), rel=1e-7)
    solution.save(tmp_path / "saved.json")
    for shown in (solution, cr.Solution.load(tmp_path / "saved.json")):
        assert shown.views["vendor"].loc["gross", "mean"] == pytest.approx(frames[1].sum(axis=1).mean())
        assert "under vendor" in str(shown)


def test_the_regret_table_has_each_views_own_optimum():
    (frames, problem), shares = robust_quotes(), cp.Variable(6, bounds=[0, 1])
    regrets = cr.regret(problem)
    for name, frame in zip(("base", "vendor"), frames, strict=True):
        own = 1.3 * plain_optimum(plain_tvar(plain_cost(frame, shares), np.full(len(frame), 1 / len(frame)), 0.98), [])
        assert regrets.loc[name, name] == pytest.approx(own, rel=1e-7)
        assert regrets[f"regret: {name}"].min() == regrets.loc[name, f"regret: {name}"] == 0
    assert regrets.loc["robust", "contract"] == problem.solve().contract


@pytest.mark.parametrize("admissible", ["monotone", "bounded"])
def test_different_beliefs_on_a_sample_equal_the_plain_program(admissible):
    x, ceded, limits = plain_contract(synthetic_claims(40))
    theirs = np.random.default_rng(0).dirichlet(np.full(40, 3.0))
    plain = plain_optimum(
        cp.var(x - ceded) + 1.2 * theirs @ ceded, limits if admissible == "monotone" else [ceded >= 0, ceded <= x]
    )
    treaty = cr.FreeForm(cr.Empirical(x), admissible)
    cost = cr.variance(treaty.retained) + 1.2 * cr.mean(cr.under(treaty.ceded, cr.Discrete(x, theirs)))
    solution = cr.Problem(cp.Minimize(cost)).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(plain, rel=1e-6)


def losses():
    law = stats.gamma(2, scale=3)
    return {
        "law": law,
        "sample": cr.Empirical(synthetic_claims(50)),
        "year": cr.Compound(cr.Poisson(3), law),
        "lines": cr.Lines({"a": law, "b": cr.Compound(cr.Poisson(1), stats.expon())}),
        "events": cr.Compound(cr.Poisson(2), law).simulate(150, 0),
        "scenarios": cr.Scenarios(table(0, 80)),
    }


@pytest.mark.parametrize("kind", losses())
def test_a_view_equal_to_the_loss_changes_nothing_and_a_scale_multiplies(kind):
    treaty, twin = cr.FreeForm(losses()[kind]), losses()[kind]
    found = [
        cr.Problem(cp.Minimize(cr.std(seen(treaty.retained)) + 0.4 * cr.mean(seen(treaty.ceded)))).solve().objective
        for seen in (lambda x: x, lambda x: cr.under(x, twin))
    ]
    assert found[0] == pytest.approx(found[1], rel=2e-7)
    for measure in (cr.std, lambda x: cr.tvar(x, 0.9), lambda x: cr.value_at_risk(x, 0.9), lambda x: cr.evar(x, 0.5)):
        assert value_of(measure, cr.scaled(twin, 1.1)) == pytest.approx(1.1 * value_of(measure, twin), rel=1e-6)


def test_views_may_differ_in_kind():
    model = cr.Compound(cr.Poisson(2), stats.lognorm(1))
    treaty, years = cr.FreeForm(model), model.simulate(300, 1)
    stress = cr.tvar(cr.under(treaty.retained, years), 0.9)
    solution = cr.Problem(cp.Minimize(cr.mean(treaty.ceded)), {"stress": stress <= 6}).solve()
    claims = years.to_frame()
    kept = (claims["loss"] - solution.contract(claims["loss"])).groupby(claims["year"]).sum()
    assert kept.nlargest(30).mean() == pytest.approx(6, rel=1e-6)
    assert list(solution.views) == ["view 1"]


def test_a_tower_keeps_its_prices_under_a_stress():
    loss = cr.Scenarios(table(2, 500))
    tower = cr.Tower(loss, lambda layer: 1.5 * cr.mean(layer), amounts=[2, 4, 8, 16])
    stressed = cr.under(tower.retained + tower.quoted_premium, cr.scaled(loss, 1.5))
    solution = cr.Problem(cp.Minimize(cr.tvar(stressed, 0.95))).solve()
    kept = sum(1.5 * own - solution.contract(1.5 * own, line) for line, own in table(2, 500).items())
    assert solution.objective == pytest.approx(kept.nlargest(25).mean() + 1.5 * solution.figures.loc["ceded", "mean"])


def test_a_view_in_a_file_changes_keys_of_the_loss(tmp_path):
    (tmp_path / "problem.toml").write_text(
        'loss = {distribution = "gamma", parameters = {a = 2, scale = 5}, '
        'count = {distribution = "poisson", mean = 3}}\n'
        "views = {often = {count = {mean = 4}}, both = {parameters = {a = 3}, scale = 2}, "
        'own = {distribution = "expon"}}\ntreaty = {form = "quota_share"}\n'
        """objective = {minimize = "max(mean(under(retained, 'often')), 2 * mean(ceded), min(1, 2))"}"""
    )
    solution = cr.load(tmp_path / "problem.toml").solve()
    assert [view.loc["gross", "mean"] for view in solution.views.values()] == pytest.approx([40, 90, 1])
    assert solution.objective == pytest.approx(24)


def test_refusals():
    treaty = cr.Quotes(cr.Scenarios(table(0, 50)), QUOTES)
    with pytest.raises(cr.InputError, match=r"other lines.*'a', 'c', against 'a', 'b'"):
        cr.under(treaty.retained, cr.Scenarios(table(0, 50, "ac")))
    with pytest.raises(cr.InputError, match="needs years of events"):
        cr.under(treaty.retained, losses()["lines"])
    with pytest.raises(cr.ModelError, match="mixes amounts under different models"):
        cr.mean(treaty.gross - cr.under(treaty.ceded, cr.Scenarios(table(1, 50))))
