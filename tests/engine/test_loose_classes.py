"""Bounded and signed contracts on tables too long for a knot at each claim, against a variable for each claim."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import plain_optimum, plain_tvar

import cvxre as cr

YEARS, UNIT = 300, 1e7
P = np.full(YEARS, 1 / YEARS)


def claims(seed, *, distinct=True):
    """Two lines of 450 claims, with at least one claim in every year."""
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(-0.5, 0.9, 900)
    if not distinct:
        sizes[:450] = np.resize(sizes[:300], 450)
    year = rng.permutation(np.append(np.arange(YEARS), rng.integers(0, YEARS, 600)))
    return pd.DataFrame({"year": year + 1, "line": np.repeat(["a", "b"], 450), "loss": sizes})


def treaty_on(table, admissible):
    return cr.FreeForm(cr.YearEvents(table.assign(loss=table["loss"] * UNIT), YEARS), admissible)


def plain_years(table, admissible):
    """The gross total of each year, each line's ceded total, and the conditions of the class."""
    ceded, conditions = {}, []
    for line, own in table.groupby("line"):
        sizes, which = np.unique(own["loss"], return_inverse=True)
        paid = cp.Variable(len(sizes))
        ceded[line] = sparse.csr_array((np.ones(len(own)), (own["year"] - 1, which)), (YEARS, len(sizes))) @ paid
        total = cp.sum(ceded[line])
        conditions += (
            [paid >= 0, paid <= sizes] if admissible == "bounded" else [total >= 0, total <= own["loss"].sum()]
        )
    return np.bincount(table["year"] - 1, table["loss"]), ceded, conditions


def plain_std(x):
    return cp.norm(x - cp.Variable()) / YEARS**0.5


@pytest.mark.parametrize("distinct", [True, False])
@pytest.mark.parametrize("admissible", ["bounded", "signed"])
def test_the_bound_is_never_above_the_optimum_and_meets_it_on_distinct_claims(admissible, distinct):
    table = claims(1, distinct=distinct)
    gross, by_line, conditions = plain_years(table, admissible)
    ceded = sum(by_line.values())
    price = 1.2 * P @ ceded + 0.2 * plain_std(ceded)
    best = plain_optimum(plain_tvar(gross - ceded, P, 0.9) + price, [*conditions, price <= 0.7])
    treaty = treaty_on(table, admissible)
    price = 1.2 * cr.mean(treaty.ceded) + 0.2 * cr.std(treaty.ceded)
    solution = cr.Problem(cp.Minimize(cr.tvar(treaty.retained, 0.9) + price), [price <= 0.7 * UNIT]).solve()
    assert solution.status == "feasible"
    assert solution.bound / UNIT <= best * (1 + 1e-7) < solution.objective / UNIT
    assert solution.bound / UNIT == pytest.approx(best, rel=3e-7 if distinct else 0.05)


def test_a_price_for_each_line_is_not_bounded_as_if_the_lines_were_one():
    table = claims(2)
    gross, ceded, conditions = plain_years(table, "bounded")
    cost = plain_tvar(gross - ceded["a"] - ceded["b"], P, 0.9) + P @ (1.05 * ceded["a"] + 3 * ceded["b"])
    best = plain_optimum(cost, conditions)
    treaty = treaty_on(table, "bounded")
    price = 1.05 * cr.mean(treaty.ceded["a"]) + 3 * cr.mean(treaty.ceded["b"])
    assert cr.Problem(cp.Minimize(cr.tvar(treaty.retained, 0.9) + price)).solve().bound / UNIT <= best * (1 + 1e-7)


def test_a_cap_on_each_claim_is_not_bounded_as_a_cap_on_the_year():
    table = claims(3)[lambda rows: rows["line"] == "a"]
    table = pd.concat([table, table.assign(loss=table["loss"] * 1.01)])
    treaty = treaty_on(table, "bounded")
    problem = cr.Problem(cp.Minimize(cr.tvar(treaty.retained, 0.9)), [cr.max_paid(treaty.ceded) <= UNIT])
    solution = problem.solve()
    kept = np.bincount(table["year"] - 1, np.maximum(table["loss"] - 1, 0), YEARS)
    assert solution.bound / UNIT <= np.sort(kept)[-30:].mean() * (1 + 1e-7)
    assert solution.objective / UNIT == pytest.approx(np.sort(kept)[-30:].mean(), rel=1e-2)


def test_a_simple_signed_optimum_is_proven_and_has_its_shadow_price():
    treaty = treaty_on(claims(4), "signed")
    limit = 0.3 * cr.tvar(treaty.gross, 0.9)
    price = cr.tvar(treaty.ceded, 0.9)
    solution = cr.Problem(cp.Minimize(cr.tvar(treaty.retained, 0.9)), {"budget": price <= limit}).solve()
    # TVaR is subadditive, so each unit of the budget takes at most one off the objective.
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(0.7 / 0.3 * limit.value, rel=1e-7)
    assert solution.constraints["shadow_price"].iloc[0] == pytest.approx(-1, rel=1e-5)


def test_limits_that_no_signed_contract_meets_are_proven_infeasible():
    treaty = treaty_on(claims(5), "signed")
    limit = 0.45 * cr.tvar(treaty.gross, 0.9)
    limits = {"kept": cr.tvar(treaty.retained, 0.9) <= limit, "ceded": cr.tvar(treaty.ceded, 0.8) <= limit / 4}
    with pytest.raises(cr.InfeasibleError, match="kept and ceded cannot hold together"):
        cr.Problem(cp.Minimize(cr.mean(treaty.ceded)), limits).solve()
