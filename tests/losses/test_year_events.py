import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SHARED, mean_variance, needs_shared, value_of

import cvxre as cr
from cvxre import _memory
from cvxre.problem.solution import result_of

OASIS = SHARED / "data" / "oasis"
TYPES = {1: "gross OEP", 2: "gross OEP TVaR", 3: "gross AEP", 4: "gross AEP TVaR"}


def test_years_without_a_loss_count():
    table = pd.DataFrame({"year": [2001, 2001, 2003], "loss": [1, 2, 5]})
    assert value_of(cr.mean, cr.YearEvents(table, 4)) == 2
    assert value_of(cr.mean, cr.YearEvents(table.assign(weight=[0.1, 0.1, 0.2]))) == pytest.approx(1.3)


@pytest.mark.parametrize(
    ("columns", "years", "words"),
    [
        ({}, None, "how many years"),
        ({}, 2, "more than years = 2"),
        ({}, 10**9, "limit of 20,000,000"),
        ({"weight": [0.1, 0.2, 0.2]}, None, "one weight"),
        ({"weight": [0.6, 0.6, 0.6]}, None, "sum to 1.2"),
        ({"loss": [1, np.nan, 2]}, 4, "row 1, column 'loss'"),
    ],
)
def test_bad_tables(columns, years, words):
    with pytest.raises(cr.InputError, match=words):
        cr.YearEvents(pd.DataFrame({"year": [1, 1, 3], "loss": [1, 2, 5]} | columns), years)


def test_too_little_memory_says_what_would_fit(monkeypatch):
    monkeypatch.setattr(_memory, "available_bytes", lambda: 1e9)
    with pytest.raises(cr.InputError, match="About 100,000 years would fit"):
        cr.Compound(cr.Poisson(100), stats.expon()).simulate(1_000_000, seed=0)


def test_simulated_lines_are_seeded_and_have_the_right_moments():
    loss = cr.Lines({"a": cr.Compound(cr.NegativeBinomial(2, 5), stats.gamma(2)), "b": cr.Discrete([0, 9], [0.8, 0.2])})
    years = loss.simulate(200_000, seed=1)
    assert value_of(cr.std, years) == pytest.approx(value_of(cr.std, loss), rel=0.01)
    assert abs(value_of(cr.mean, years) - 5.8) < 3 * value_of(cr.std, loss) / 200_000**0.5
    pd.testing.assert_frame_equal(loss.simulate(50, 7).to_frame(), loss.simulate(50, 7).to_frame())


def test_event_table_with_secondary_uncertainty():
    table = pd.DataFrame(
        {"rate": [0.5, 0.2], "mean": [100, 400], "sdi": [50, 0], "sdc": [30, 0], "exposure": [1000, 400]}
    )
    years = cr.EventTable(table, column="mean", deviations=["sdi", "sdc"], exposure="exposure").simulate(400_000, 2)
    assert value_of(cr.mean, years) == pytest.approx(130, rel=0.01)
    assert value_of(cr.variance, years) == pytest.approx(0.5 * (100**2 + 80**2) + 0.2 * 400**2, rel=0.01)
    wide = cr.EventTable(table.assign(sdi=900), column="mean", deviations="sdi", exposure="exposure").simulate(
        400_000, 2
    )
    assert "all or nothing" in wide.notes[0]
    assert value_of(cr.mean, wide) == pytest.approx(130, rel=0.01)


def test_an_event_on_two_lines_is_one_occurrence():
    table = pd.DataFrame({"id": [1, 2, 1], "line": list("aab"), "rate": [1, 1, 1], "loss": [5, 1, 7]})
    years = cr.EventTable(table, line="line", event="id").simulate(200, 0)
    assert cr.exceedance(years, [100]).loc[100, "gross OEP"] == 12


@needs_shared
def test_hurricane_event_table():
    years = cr.read_loss(SHARED / "data" / "us_hurricane_elt.csv", column="Loss", rate="Rate").simulate(200_000, 0)
    assert abs(value_of(cr.mean, years) - 6_309_377.06) < 3 * 5_116_657.73 / 200_000**0.5


@needs_shared
def test_oasis_exceedance_table():
    published, splt = pd.read_csv(OASIS / "gul_S1_ept.csv"), OASIS / "gul_S1_splt.csv"
    rows = pd.read_csv(splt)
    sampled = rows[rows["SampleId"] > 0]
    each = [cr.read_loss(sampled[sampled["SampleId"] == k].assign(SampleId=1)) for k in range(1, 11)]
    occurrences = sampled.groupby(["Period", "SampleId"])["Loss"]

    def table(loss, periods):
        return cr.exceedance(loss, periods, convention="oasis")

    def of_sample_means(periods):
        """Each period's largest occurrence and total, averaged over the samples."""
        means = [part.groupby("Period").sum() / 10 for part in (occurrences.max(), occurrences.sum())]
        largest, total = (table(cr.YearEvents({"year": m.index, "loss": m.to_numpy()}, 1000), periods) for m in means)
        return pd.concat([largest.iloc[:, :2], total.iloc[:, 2:]], axis=1)

    calculations = {
        1: lambda periods: table(cr.read_loss(splt, sample_type="analytical"), periods),
        2: lambda periods: table(cr.read_loss(splt), periods),
        3: lambda periods: sum(table(loss, periods) for loss in each) / 10,
        4: of_sample_means,
    }
    assert len(published) == 228
    for (calculation, kind), part in published.groupby(["EPCalc", "EPType"]):
        found = calculations[calculation](list(part["ReturnPeriod"]))[TYPES[kind]]
        assert found.to_numpy() == pytest.approx(part["Loss"].to_numpy(), rel=1e-6)


@needs_shared
@pytest.mark.parametrize(
    ("name", "keys", "mean"),
    [
        ("mplt", {}, 232122.90625),
        ("mplt", {"sample_type": "analytical"}, 235819.234375),
        ("pltcalc", {"years": 1000}, 235302.520619),
    ],
)
def test_oasis_moment_tables(name, keys, mean):
    assert value_of(cr.mean, cr.read_loss(OASIS / f"gul_S1_{name}.csv", **keys)) == pytest.approx(mean, rel=1e-6)


def test_a_long_oasis_run_needs_its_period_count():
    row = {"Period": [7], "PeriodWeight": [0.0001], "EventId": [1], "SummaryId": [1], "SampleId": [1], "Loss": [5.0]}
    with pytest.raises(cr.InputError, match="from 9,951 to 10,050"):
        cr.read_loss(pd.DataFrame(row))
    assert value_of(cr.mean, cr.read_loss(pd.DataFrame(row), years=10_000)) == pytest.approx(5e-4)


@pytest.fixture(scope="module")
def free_form():
    treaty = cr.FreeForm(cr.Compound(cr.Poisson(2), stats.lognorm(1.2, scale=1e6)).simulate(3000, seed=0))
    premium = 1.2 * cr.mean(treaty.ceded) + 0.1 * cr.std(treaty.ceded)
    return cr.Problem(cp.Minimize(cr.tvar(treaty.retained, 0.98) + premium), [premium <= 1.5e6]).solve()


def test_free_form_on_years_and_its_net_exceedance(free_form):
    table = result_of(free_form).extras.statement.offer.loss.to_frame()
    net = (table["loss"] - free_form.contract(table["loss"])).groupby(table["year"])
    found = cr.exceedance(free_form, [50])
    assert (free_form.status, "better by up to" in free_form.notes[0]) == ("feasible", True)
    assert 0 < free_form.objective - free_form.bound <= 1e-3 * free_form.objective
    assert found.loc[50, "net AEP TVaR"] == pytest.approx(net.sum().nlargest(60).mean())
    assert found.loc[50, "net OEP"] == pytest.approx(net.max().nlargest(61).iloc[-1])


@pytest.mark.parametrize("layers", [1, 2])
def test_rounding_reports_its_cost(free_form, layers):
    placed = free_form.rounded(layers, step=5e5)
    ends = [end for layer in placed.contract.layers for end in (layer.attachment, layer.limit or 0)]
    assert (placed.status, len(placed.contract.layers) <= layers) == ("feasible", True)
    assert np.array(ends) % 5e5 == pytest.approx(0)
    assert placed.rounding_cost == pytest.approx(placed.objective - free_form.objective)
    assert abs(placed.rounding_cost) < 0.02 * free_form.objective


def test_rounding_keeps_an_equality():
    placed = mean_variance(stats.expon(scale=1e6), 5.6e5, 6e5).solve().rounded(1)
    assert placed.contract.layers[0].attachment == 3.2e5
    assert placed.constraints.loc["gain", "value"] == pytest.approx(6e5)


def test_later_changes_to_the_dataframe_do_not_reach_the_loss():
    table = pd.DataFrame({"year": [1, 2], "loss": [5.0, 7.0]})
    loss = cr.YearEvents(table, 2)
    table.loc[0, ["year", "loss"]] = [2, 99.0]
    assert loss.to_frame()[["year", "loss"]].to_numpy().tolist() == [[1, 5], [2, 7]]


@pytest.mark.parametrize("in_order", [True, False])
def test_claims_keep_their_year_and_line_whatever_the_order_of_the_rows(in_order):
    rng = np.random.default_rng(0)
    sizes = rng.integers(0, 4, 300) * 1.0  # with zeros, and with twins in one year and line
    table = pd.DataFrame({"year": rng.integers(3, 40, 300), "line": rng.choice(["a", "b", "c"], 300), "loss": sizes})
    read = cr.YearEvents(table.sort_values("year") if in_order else table, 50).to_frame()
    assert sorted(read[list(table)].itertuples(index=False)) == sorted(table.itertuples(index=False))
