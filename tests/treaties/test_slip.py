"""Every term of a quote, against a plain loop over years, events and risks."""

import itertools
from collections import defaultdict

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import plain_optimum, plain_tvar

import cvxre as cr

YEARS = 40


def risks(seed, unit=1.0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"year": rng.integers(1, YEARS + 1, 300), "event": rng.integers(0, 3, 300)})
    table["line"], table["loss"] = rng.choice(list("abc"), 300), unit * rng.lognormal(2, 1, 300)
    table["insured"] = unit * rng.uniform(5, 90, 300)
    table["index"] = rng.uniform(0, 100, (YEARS + 1, 3))[table["year"], table["event"]]
    return table


def as_loss(table):
    return cr.YearEvents(table, YEARS, sum_insured="insured", trigger="index")


def random_quote(rng, name, unit=1.0, triggers=True):
    quote = {"name": name, "premium": unit * rng.uniform(10, 40), "basis": rng.choice(["event", "risk", "year"]).item()}
    options = [
        {"line": rng.choice(list("abc"), rng.integers(1, 3), replace=False).tolist()},
        {"surplus_retention": 20 * unit, "surplus_lines": 2},
        {"franchise": 9 * unit},
        {"attachment": unit * rng.uniform(2, 12)},
        {"limit": unit * rng.uniform(8, 30)},
        {"aggregate_deductible": 4 * unit},
        {"corridor": [0.3, 0.7], "corridor_share": 0.6},
        {"aggregate_limit": 35 * unit},
        {"commission": [0.2, [[0.3, 0.4], [0.6, 0.3], [1.0, 0.1]]][rng.integers(2)]},
        {"profit_commission": 0.25, "profit_expenses": 0.3},
    ]
    for option in options:
        quote |= option if rng.random() < 0.45 else {}
    if quote["basis"] == "risk" and rng.random() < 0.5:
        quote["event_limit"] = 15 * unit
    if "limit" in quote and quote["basis"] != "year" and rng.random() < 0.6:
        quote["reinstatements"] = [1.0, 0.5]
    elif rng.random() < 0.3:
        quote |= {"swing_factor": 1.25, "min_premium": 5 * unit, "max_premium": 30 * unit}
    if triggers and "limit" in quote and rng.random() < 0.3:
        kept = {k: v for k, v in quote.items() if k not in ("attachment", "franchise", "event_limit", "basis")}
        return {k: v for k, v in kept.items() if not k.startswith("surplus")} | {"trigger": [50, rng.choice([50, 80])]}
    return quote


def year_by_hand(rows, quote):
    """The recovery and the premium net of commissions, for 100%."""
    term, limit, premium = quote.get, quote.get("limit", np.inf), quote["premium"]
    events, index = defaultdict(list), {}
    for row in rows:
        if row["line"] in term("line", "abc"):
            retention = term("surplus_retention", 0)
            ceded = min(max(row["insured"] - retention, 0), term("surplus_lines", 0) * retention) / row["insured"]
            events[row["event"]].append(row["loss"] * (ceded if retention else 1))
            index[row["event"]] = row["index"]

    def layer(loss):
        return min(max(loss - term("attachment", 0), 0), limit) if loss >= term("franchise", 0) else 0

    if "trigger" in quote:
        low, high = quote["trigger"]
        paid = sum(
            limit * (x >= low if low == high else np.clip((x - low) / (high - low), 0, 1)) for x in index.values()
        )
    elif term("basis") == "risk":
        paid = sum(min(sum(map(layer, losses)), term("event_limit", np.inf)) for losses in events.values())
    else:
        totals = [sum(losses) for losses in events.values()]
        paid = layer(sum(totals)) if term("basis") == "year" else sum(map(layer, totals))
    paid = max(paid - term("aggregate_deductible", 0), 0)
    low, high = term("corridor", (0, 0))
    paid -= term("corridor_share", 1) * min(max(paid - low * premium, 0), (high - low) * premium)
    rates = term("reinstatements")
    cap = min(term("aggregate_limit", np.inf), np.inf if rates is None else (len(rates) + 1) * limit)
    paid, due = min(paid, cap), premium
    for k, rate in enumerate(rates or []):
        due += premium * rate * np.clip(min(paid, cap - limit) / limit - k, 0, 1)
    if "swing_factor" in quote:
        due = np.clip(quote["swing_factor"] * paid, quote["min_premium"], quote["max_premium"])
    rate = term("commission", 0)
    due -= premium * (np.interp(paid / premium, *np.transpose(rate)) if isinstance(rate, list) else rate)
    return paid, due - term("profit_commission", 0) * max(premium * (1 - term("profit_expenses", 0)) - paid, 0)


def by_hand(table, quotes):
    years = [table[table["year"] == year].to_dict("records") for year in range(1, YEARS + 1)]
    return np.moveaxis([[year_by_hand(rows, quote) for quote in quotes] for rows in years], 2, 0)


@pytest.mark.parametrize("seed", range(6))
def test_random_slips_equal_a_plain_loop_whatever_the_order_of_rows(seed):
    rng, unit = np.random.default_rng(seed), 10.0 ** (3 * seed - 3)
    table, quotes = risks(seed, unit), [random_quote(rng, f"q{k}", unit) for k in range(25)]
    recoveries, premiums = by_hand(table, quotes)
    for rows in (table, table.sample(frac=1, random_state=seed)):
        gains = cr.Quotes(as_loss(rows), quotes).scenario_returns().sort_index().to_numpy()
        assert gains == pytest.approx(recoveries - premiums, abs=1e-9 * unit)


@pytest.mark.parametrize("seed", range(6))
def test_no_indemnity_programme_recovers_more_than_the_loss(seed):
    rng, table = np.random.default_rng(seed), risks(seed)
    quotes = [random_quote(rng, f"q{k}", triggers=False) for k in range(12)]
    treaty = cr.Quotes(as_loss(table), quotes)
    solution = cr.Problem(cp.Maximize(cr.mean(treaty.ceded))).solve()
    recovered = by_hand(table, quotes)[0] @ solution.layers["share"].to_numpy()
    assert solution.objective == pytest.approx(recovered.mean())
    assert np.all(recovered <= np.bincount(table["year"] - 1, table["loss"], YEARS) * (1 + 1e-7))


@pytest.mark.parametrize("seed", range(3))
def test_the_step_of_an_inuring_cover_is_the_best_of_all_steps(seed):
    table, steps = risks(seed), [0, 0.2, 0.4, 0.6]
    share = {"name": "qs", "premium": 135.0, "commission": [[0.5, 0.35], [1.0, 0.15]]}
    above = [
        {"name": "first", "attachment": 15, "limit": 25, "premium": 14.0, "reinstatements": [1.0], "inuring": 2},
        {"name": "second", "attachment": 40, "limit": 90, "premium": 9.0, "inuring": 2},
    ]
    gross, found = np.bincount(table["year"] - 1, table["loss"], YEARS), []
    for step in steps:
        (own, own_due), (paid, due) = (
            by_hand(table, [share]),
            by_hand(table.assign(loss=table["loss"] * (1 - step)), above),
        )
        shares = cp.Variable(2, bounds=[0, 1])
        cost = gross + step * (own_due - own)[:, 0] + (due - paid) @ shares
        found.append(plain_optimum(0.6 * cp.mean(cost) + 0.4 * plain_tvar(cost, np.full(YEARS, 1 / YEARS), 0.8), []))
    treaty = cr.Quotes(as_loss(table), [share | {"steps": steps}, *above])
    cost = treaty.retained + treaty.quoted_premium
    solution = cr.Problem(cp.Minimize(0.6 * cr.mean(cost) + 0.4 * cr.tvar(cost, 0.8))).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(min(found), rel=1e-7)
    assert solution.contract.layers[0].share == steps[np.argmin(found)]


def test_too_many_combinations_of_steps_are_refused():
    stepped = [{"name": line, "line": line, "premium": 1, "steps": np.linspace(0, 1, 7).tolist()} for line in "abc"]
    with pytest.raises(cr.InputError, match="343 combinations"):
        cr.Quotes(as_loss(risks(0)), [*stepped, {"name": "top", "attachment": 9, "premium": 1, "inuring": 2}])


def test_each_cover_has_its_figures_and_its_part_of_the_change():
    table, rng = risks(1), np.random.default_rng(5)
    quotes = [random_quote(rng, line) | {"line": [line], "min_share": 0.5, "max_share": 0.5} for line in "abc"]
    treaty = cr.Quotes(as_loss(table), quotes)
    problem = cr.Problem(cp.Minimize(cr.tvar(treaty.retained + treaty.quoted_premium, 0.9)))
    solution, (recoveries, premiums) = problem.solve(), by_hand(table, quotes)
    layers = solution.layers
    assert list(layers["full_margin"]) == pytest.approx((premiums - recoveries).mean(axis=0))
    assert list(layers["premium"] - layers["commission"]) == pytest.approx(0.5 * premiums.mean(axis=0))
    assert list(layers["multiple"]) == pytest.approx(premiums.mean(axis=0) / recoveries.mean(axis=0))
    change = solution.objective - problem.evaluate(cr.Contract()).objective
    assert layers["objective_change"].sum() == pytest.approx(change)


def test_a_split_by_line_is_each_lines_mean_in_the_tail_or_its_covariance():
    table, quote = risks(2), {"name": "xl", "line": ["a"], "attachment": 10, "premium": 1.0}
    treaty = cr.Quotes(as_loss(table), [quote])
    solution = cr.Problem(cp.Minimize(cr.mean(treaty.retained))).solve()
    gross = table.pivot_table("loss", "year", "line", "sum", fill_value=0).reindex(range(1, YEARS + 1), fill_value=0)
    for side, lines in (("gross", gross), ("net", gross.assign(a=gross["a"] - by_hand(table, [quote])[0][:, 0]))):
        total = lines.sum(axis=1)
        assert dict(solution.split(cr.tvar, 0.9)[side]) == pytest.approx(
            dict(lines.loc[total.nlargest(4).index].mean())
        )
        assert dict(solution.split(cr.variance)[side]) == pytest.approx(dict(lines.cov(ddof=0).sum()))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ({"layer": "15m xs 10m", "rate_on_line": "8%"}, {"limit": 15e6, "attachment": 10e6, "premium": 1.2e6}),
        ({"layer": "unlimited xs 750k", "premium": "1.5m"}, {"attachment": 75e4, "premium": 1.5e6}),
        ({"limit": "5", "premium": "1", "reinstatements": "2 @ 100%"}, {"reinstatements": (1.0, 1.0)}),
        ({"premium": "9", "commission": "35% at 50%; 20% at 70%"}, {"commission": ((0.5, 0.35), (0.7, 0.2))}),
        ({"premium": "9", "corridor": "70% to 80%", "line": "a + B"}, {"corridor": (0.7, 0.8), "line": ("a", "b")}),
        ({"premium": "9", "steps": "0; 25%; 50%", "commission": "30%"}, {"steps": (0, 0.25, 0.5), "commission": 0.3}),
        ({"swing_factor": "100/80", "max_premium": "2m", "basis": "per risk"}, {"swing_factor": 1.25, "basis": "risk"}),
        ({"limit": "5", "premium": "1", "trigger": "20bn"}, {"trigger": (2e10, 2e10)}),
    ],
)
def test_terms_are_read_as_people_type_them(typed, meant, tmp_path):
    pd.DataFrame([{"name": "one"} | typed]).to_csv(tmp_path / "quotes.csv", index=False)
    for source in ([{"name": "one"} | typed], tmp_path / "quotes.csv"):
        (quote,) = cr.Quotes(as_loss(risks(0)), source).quotes
        assert {key: getattr(quote, key) for key in meant} == meant


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"commission": "20% at 70%; 35% at 50%"}, "out of order.*rising loss ratio"),
        ({"event_limit": 5}, 'Set basis = "risk"'),
        ({"trigger": "1 to 2", "limit": 3, "attachment": 1}, "takes the place of the layer"),
        ({"surplus_lines": 3}, "Give both"),
        ({"min_premium": 3}, "Give its swing_factor"),
        ({"layer": "5 xs 5", "limit": 6}, "Give only one"),
        ({"rate_on_line": "50%", "limit": 6}, "Give only one"),
    ],
)
def test_contradictions_name_the_quote_the_row_and_the_remedy(terms, words, tmp_path):
    pd.DataFrame([{"name": "fine", "premium": 1}, {"name": "odd", "premium": 1} | terms]).to_csv(
        tmp_path / "quotes.csv", index=False
    )
    with pytest.raises(cr.InputError, match=f"row 3.*'odd'.*{words}"):
        cr.Quotes(as_loss(risks(0)), tmp_path / "quotes.csv")


@pytest.mark.parametrize(
    ("column", "terms"), [("insured", {"surplus_retention": 5, "surplus_lines": 2}), ("index", {"trigger": [1, 2]})]
)
def test_a_missing_sum_insured_or_index_names_the_quote_and_the_row(column, terms):
    table, quote = risks(0).drop_duplicates(["year", "event"]), {"name": "it", "premium": 1, "limit": 9} | terms
    with pytest.raises(cr.InputError, match="'it' needs each loss's"):
        cr.Quotes(cr.YearEvents(table.drop(columns=["insured", "index"]), YEARS), [quote])
    table.loc[table.index[7], column] = np.nan
    with pytest.raises(cr.InputError, match=f"'it' needs each loss's.*row {table.index[7]}"):
        cr.Quotes(as_loss(table), [quote])


def pareto_classes(attachment, limit, classes, years):
    """Each class has Poisson claims at the rate that gives its expected loss to the layer."""
    lines = {}
    for expected, shape in classes:
        law = stats.pareto(shape, scale=attachment)
        lines[f"class {shape}"] = cr.Compound(
            cr.Poisson(expected / integrate.quad(law.sf, attachment, attachment + limit)[0]), law
        )
    return cr.Lines(lines).simulate(years, seed=0)


@pytest.mark.parametrize(
    ("layer", "classes", "terms", "field", "base", "published"),
    [
        ((100, 400), [(350, 1.1)], {"premium": 500, "corridor": [0.7, 1.4]}, "expected_recovery", 0.7 * 10_000, 3.67),
        (
            (40, 160),
            [(360, 0.9), (90, 0.95)],
            {"swing_factor": 100 / 75, "min_premium": 360, "max_premium": 1200},
            "premium",
            12_000,
            5.20,
        ),
        (
            (300, 700),
            [(600, 1.5), (840, 1.3), (1260, 1.1)],
            {"premium": 5625, "profit_commission": 0.25, "profit_expenses": 0.2},
            "commission",
            5625,
            8.24,
        ),
    ],
    ids=["treaty 3", "treaty 4", "treaty 5"],
)
def test_bear_and_nemlicks_published_rates(layer, classes, terms, field, base, published):
    quote = cr.Quote(name="treaty", attachment=layer[0], limit=layer[1], **terms)
    treaty = cr.Quotes(pareto_classes(*layer, classes, 300_000), [quote])
    layers = cr.Problem(cp.Minimize(cr.mean(treaty.retained))).evaluate(treaty.contract({"treaty": 1})).layers
    assert 100 * layers[field][0] / base == pytest.approx(published, rel=7e-3)  # three standard errors, and rounding


@pytest.mark.parametrize(("deductible", "kind"), list(itertools.product([0.0, 4.0], range(5))))
def test_equals_prospicios_layers(deductible, kind):
    reinsurance = pytest.importorskip("prospicio.reinsurance")
    paid = {"reinstatement_rates": [1.0, 0.5]} if kind == 0 else {"aggregate_limit": 50.0}
    layer = reinsurance.Layer("it", 20.0, 6.0, aggregate_deductible=deductible, premium=30.0, **paid)
    layer, terms = [
        (lambda: (layer, {"reinstatements": [1.0, 0.5], "aggregate_limit": None})),
        (lambda: (layer.with_sliding_scale([(0.4, 0.3), (0.1, 1.0)]), {"commission": [[0.3, 0.4], [1.0, 0.1]]})),
        (lambda: (layer.with_loss_corridor(9.0, 21.0, 0.6), {"corridor": [0.3, 0.7], "corridor_share": 0.6})),
        (lambda: (layer.with_profit_commission(0.25, 0.3), {"profit_commission": 0.25, "profit_expenses": 0.3})),
        (
            lambda: (
                layer.with_swing_rating(0.0, 1.25, 5.0, 40.0),
                {"swing_factor": 1.25, "min_premium": 5, "max_premium": 40},
            )
        ),
    ][kind]()
    table, theirs = risks(3), []
    for year in range(1, YEARS + 1):
        losses = table.loc[table["year"] == year, "loss"].tolist()
        ceded = layer.ceded(losses)
        due = layer.premium_for(ceded) + layer.reinstatement_premium(losses)
        theirs.append(ceded - due + layer.ceding_commission_for(ceded) + layer.profit_commission_for(ceded))
    quote = {"name": "it", "attachment": 6, "limit": 20, "premium": 30, "basis": "risk", "aggregate_limit": 50}
    ours = cr.Quotes(as_loss(table), [quote | {"aggregate_deductible": deductible} | terms]).scenario_returns()
    assert list(ours["it"].sort_index()) == pytest.approx(theirs, abs=1e-9)
