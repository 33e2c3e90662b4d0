import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import plain_optimum, plain_tvar

import cvxre as cr


def random_programme(seed, years=900, lines="ab"):
    rng = np.random.default_rng(seed)
    size = 3 * years
    columns = {"year": rng.integers(1, years + 1, size), "event": rng.integers(0, 4, size)}
    table = pd.DataFrame(columns | {"line": rng.choice(list(lines), size), "loss": rng.lognormal(2, 1, size)})
    quotes = []
    for at, (line, attachment) in enumerate(itertools.product(lines, (10, 20, 30, 60))):
        terms = {"attachment": attachment, "limit": rng.choice([10, 30]), "premium": rng.uniform(20, 60) / attachment}
        terms["reinstatements"] = [None, [], [1.0], [0.0, 0.5]][rng.integers(4)]
        quotes.append({"name": f"q{at}", "line": line, "aggregate_deductible": rng.choice([0, 0, 5])} | terms)
    return table, quotes


def by_hand(table, quotes, years):
    """Gross totals, and each quote's recoveries and premiums, one event at a time."""
    events = table.groupby(["year", "event", "line"])["loss"].sum()
    recoveries, premiums = np.zeros((2, years, len(quotes)))
    for at, quote in enumerate(quotes):
        for (year, _, line), loss in events.items():
            if line == quote["line"]:
                recoveries[year - 1, at] += min(max(loss - quote["attachment"], 0), quote["limit"])
        rates = quote["reinstatements"]
        cap = np.inf if rates is None else (len(rates) + 1) * quote["limit"]
        recoveries[:, at] = np.clip(recoveries[:, at] - quote["aggregate_deductible"], 0, cap)
        used = recoveries[:, at] / quote["limit"]
        premiums[:, at] = quote["premium"] * (1 + sum(r * np.clip(used - k, 0, 1) for k, r in enumerate(rates or [])))
    return np.bincount(table["year"] - 1, table["loss"], years), recoveries, premiums


def plain_shares(quotes):
    shares = cp.Variable(len(quotes), bounds=[0, 1])
    covers = [
        [q["line"] == line and q["attachment"] <= x < q["attachment"] + q["limit"] for q in quotes]
        for line in "ab"
        for x in range(5, 100, 10)
    ]
    return shares, [np.array(covers, dtype=float) @ shares <= 1]


def problem_of(table, quotes, years=900, unit=1.0, **options):
    treaty = cr.Quotes(cr.YearEvents(table, years), quotes, **options)
    cost = treaty.retained + treaty.quoted_premium
    goal = cr.tvar(cost, 0.98) + 0.3 * cr.tvar(treaty.retained["a"], 0.9)
    return cr.Problem(cp.Minimize(goal), {"budget": cr.mean(treaty.quoted_premium) <= 6 * unit})


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_equals_the_plain_full_size_program(seed, integer):
    table, quotes = random_programme(seed)
    gross, recoveries, premiums = by_hand(table, quotes, 900)
    (shares, limits), p = plain_shares(quotes), np.full(900, 1 / 900)
    own = by_hand(table[table["line"] == "a"], quotes, 900)
    if integer:
        on = cp.Variable(len(quotes), boolean=True)
        limits += [shares <= on, shares >= 0.7 * on, cp.sum(on) <= 3]
    goal = plain_tvar(gross + (premiums - recoveries) @ shares, p, 0.98) + 0.3 * plain_tvar(
        own[0] - own[1] @ shares, p, 0.9
    )
    expected = plain_optimum(goal, [*limits, p @ premiums @ shares <= 6], "HIGHS")
    solution = problem_of(
        table, [q | {"min_line": 0.7 * integer} for q in quotes], max_covers=3 if integer else None
    ).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(expected, rel=1e-7))
    assert solution.gap < 1e-7


def test_minimum_lines_with_a_variance_equal_the_best_of_all_subsets():
    table, quotes = random_programme(4, 200, "a")
    gross, recoveries, premiums = by_hand(table, quotes, 200)
    best = np.inf
    for on in map(np.array, itertools.product([0, 1], repeat=4)):
        shares, limits = plain_shares(quotes)
        net = gross - gross.mean() - (recoveries - recoveries.mean(axis=0)) @ shares
        limits += [shares <= on, shares >= 0.6 * on, premiums.mean(axis=0) @ shares <= 3]
        best = min(best, cp.Problem(cp.Minimize(cp.sum_squares(net) / 200), limits).solve("CLARABEL"))
    treaty = cr.Quotes(cr.YearEvents(table, 200), [quote | {"min_line": 0.6} for quote in quotes])
    solution = cr.Problem(cp.Minimize(cr.variance(treaty.retained)), [cr.mean(treaty.quoted_premium) <= 3]).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=1e-6))


def test_order_and_money_unit_change_nothing():
    table, quotes = random_programme(5)
    first = problem_of(table, quotes).solve()
    money = ("attachment", "limit", "premium", "aggregate_deductible")
    scaled = [quote | {key: 1e9 * quote[key] for key in money} for quote in reversed(quotes)]
    second = problem_of(
        table.sample(frac=1, random_state=0).eval("loss = 1e9 * loss"), pd.DataFrame(scaled), unit=1e9
    ).solve()
    assert second.objective == pytest.approx(1e9 * first.objective, rel=1e-9)
    assert second.layers["share"].to_numpy()[::-1] == pytest.approx(first.layers["share"].to_numpy(), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_recoveries_never_exceed_the_gross_loss(seed):
    rng, (table, _) = np.random.default_rng(seed), random_programme(seed, 60)
    quotes = [
        cr.Quote(
            name=f"q{at}",
            premium=1,
            attachment=rng.choice([0, 8, 30]),
            limit=rng.choice([8, 30, None]),
            line=rng.choice(["a", "b", None]),
            basis=str(rng.choice(["event", "year"])),
            inuring=2,
        )
        for at in range(8)
    ]
    quotes.append(cr.Quote(name="first", premium=1, limit=5, aggregate_limit=8, min_share=0.5, max_share=0.5))
    treaty = cr.Quotes(cr.YearEvents(table, 60), quotes)
    solution = cr.Problem(cp.Maximize(cr.mean(treaty.ceded))).solve()
    assert solution.value(cr.tvar(treaty.ceded - treaty.gross, 0.999)) < 1e-6
    by_line = sum(solution.value(cr.mean(treaty.ceded[line])) for line in "ab")
    assert by_line == pytest.approx(solution.objective)


@pytest.mark.parametrize("min_line", [0, 0.5])
def test_break_even_premium_is_where_a_quote_enters(min_line):
    table, quotes = random_programme(1)
    quotes = [quote | {"min_line": min_line} for quote in quotes]
    layers = problem_of(table, quotes).solve().layers
    waiting = layers[layers["break_even_premium"] > 0]
    assert len(waiting) >= 2
    for at, row in waiting.iterrows():
        for factor in (0.99, 1.01):
            changed = [*quotes[:at], quotes[at] | {"premium": factor * row["break_even_premium"]}, *quotes[at + 1 :]]
            assert (problem_of(table, changed).solve().contract.layers[at].share > 1e-7) == (factor < 1)


def test_facts_of_a_quote():
    table = pd.DataFrame({"year": [1, 1, 2, 3], "loss": [250, 300, 150, 50]})
    quote = cr.Quote(name="xl", premium=10, attachment=100, limit=100, reinstatements=[1], min_share=0.5, max_share=0.5)
    treaty = cr.Quotes(cr.YearEvents(table, 4), [quote])
    facts = cr.Problem(cp.Minimize(cr.mean(treaty.retained))).solve().layers.iloc[0]
    expected = {"rate_on_line": 0.1, "premium": 5 * (1 + 1.5 / 4), "expected_recovery": 125 / 4}
    expected |= {"attachment_chance": 0.5, "exhaustion_chance": 0.25, "annual_exhaustion_chance": 0.25}
    assert facts[list(expected)].to_dict() == pytest.approx(expected)


def test_inuring_also_when_evaluating_another_share():
    quotes = [
        cr.Quote(name="xl", premium=0, attachment=50, limit=50, inuring=2),
        cr.Quote(name="qs", premium=0, min_share=0.4, max_share=0.4),
    ]
    treaty = cr.Quotes(cr.YearEvents({"year": [1], "loss": [150]}, 1), quotes)
    problem = cr.Problem(cp.Minimize(cr.mean(treaty.retained)))
    assert problem.solve().objective == pytest.approx(50)
    assert problem.evaluate(treaty.contract({"xl": 1, "qs": 0.2})).objective == pytest.approx(120 - 50)
    assert problem.evaluate(cr.Contract()).objective == pytest.approx(150)


def test_pure_premium_published_with_gemact():
    loss = cr.Compound(cr.Poisson(0.5), stats.pareto(1.2, scale=100)).simulate(1_000_000, seed=1)
    terms = {"attachment": 100, "limit": 100, "aggregate_deductible": 100, "reinstatements": [1, 1]}
    treaty = cr.Quotes(loss, [cr.Quote(name="xl", premium=4.3194, **terms)])
    treaty.shares.value = np.ones(1)
    margin = treaty.quoted_premium - treaty.ceded
    assert abs(cr.mean(margin).value) < cr.std(margin).value / 1000


@pytest.mark.parametrize(
    ("quotes", "words"),
    [
        (pd.DataFrame({"name": ["a"], "premium": [1], "atachment": [1]}), "unknown column 'atachment'.*'attachment'"),
        ([{"name": "a", "premium": 1, "line": "c"}], "line of quote 'a'"),
        ([{"name": "a", "premium": 1, "max_share": 50}], "fraction"),
        ([{"name": "a", "premium": 1, "reinstatements": [1]}], "with a limit"),
        ([{"name": "a", "premium": 1}] * 2, "unique"),
        ([{"name": name, "premium": 1, "min_share": 0.6} for name in "xy"], "overlap"),
        ([{"name": "a", "premium": 1}, {"name": "b", "premium": 1, "inuring": 2}], "fixed share"),
    ],
)
def test_bad_quotes(quotes, words):
    with pytest.raises(cr.InputError, match=words):
        cr.Quotes(cr.YearEvents(random_programme(0, 10)[0], 10), quotes)


def least_var(limit=None, years=150):
    table, quotes = random_programme(2, years)
    treaty = cr.Quotes(cr.YearEvents(table, years), quotes)
    var, premium = cr.value_at_risk(treaty.retained + treaty.quoted_premium, 0.96), cr.mean(treaty.quoted_premium)
    goal, limits = (var, [premium <= 6]) if limit is None else (premium, {"var": var <= limit})
    return cr.Problem(cp.Minimize(goal), limits)


def test_value_at_risk_is_optimal_only_when_proven():
    table, quotes = random_programme(2, 150)
    gross, recoveries, premiums = by_hand(table, quotes, 150)
    (shares, limits), var, above = plain_shares(quotes), cp.Variable(), cp.Variable(150, boolean=True)
    limits += [gross + (premiums - recoveries) @ shares <= var + (gross + 50) @ cp.diag(above), cp.sum(above) <= 6]
    expected = plain_optimum(var, [*limits, premiums.mean(axis=0) @ shares <= 6], "HIGHS")
    searched, proven = least_var().solve(time_limit=0), least_var().solve()
    assert (searched.status, np.isnan(searched.gap)) == ("feasible", True)
    assert expected * (1 - 1e-7) <= searched.objective < expected * 1.03
    assert (proven.status, proven.objective) == ("optimal", pytest.approx(expected, rel=1e-7))


def test_value_at_risk_as_a_constraint():
    reachable = least_var().solve(time_limit=0).objective
    solution = least_var(reachable * 1.01).solve(time_limit=0)
    assert solution.constraints.loc["var", "slack"] > -1e-6
    with pytest.raises(cr.SolverError, match="cannot rule one out"):
        least_var(20).solve(time_limit=0)
    with pytest.raises(cr.InfeasibleError, match="var must be at least"):
        least_var(20).solve()


@pytest.mark.parametrize(("annual_limit", "premium"), [(30, 10), (60, 15), (80, 20), (100, 22.5), (None, 25)])
def test_only_an_amount_that_restores_cover_is_charged(annual_limit, premium):
    quote = cr.Quote(name="xl", limit=40, aggregate_limit=annual_limit, reinstatements=[1, 0.5], premium=10)
    treaty = cr.Quotes(cr.YearEvents({"year": [1] * 4, "loss": 99.0}, 1), [quote])
    assert (
        cr.Problem(cp.Minimize(cr.mean(treaty.quoted_premium))).evaluate(treaty.contract({"xl": 1})).objective
        == premium
    )
