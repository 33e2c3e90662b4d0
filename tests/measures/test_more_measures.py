"""The expectile, EVaR, the certainty equivalent and the adjustment coefficient."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import plain_contract, plain_optimum, synthetic_claims, value_of

import cvxre as cr

CLAIMS = synthetic_claims(60, seed=3)


def expectile(x, level):
    return optimize.brentq(
        lambda e: level * np.maximum(x - e, 0).sum() - (1 - level) * np.maximum(e - x, 0).sum(),
        x.min(),
        x.max(),
        xtol=1e-300,
    )


def evar(cumulant, level, most):
    found = optimize.minimize_scalar(
        lambda a: (cumulant(a * most) - np.log(1 - level)) / a, bounds=(0, 1), options={"xatol": 1e-12}
    )
    return found.fun / most


@pytest.mark.parametrize("unit", [1e-3, 1e11])
def test_each_equals_a_direct_calculation_on_a_sample(unit):
    x, loss = unit * CLAIMS, cr.Empirical(unit * CLAIMS)
    rate = optimize.brentq(lambda r: np.exp(r * (CLAIMS - 2.5)).mean() - 1, 1e-3, 5) / unit
    for measure, direct in [
        (lambda y: cr.expectile(y, 0.9), expectile(x, 0.9)),
        (lambda y: cr.expectile(-y, 0.8), expectile(-x, 0.8)),
        (lambda y: cr.evar(y, 0.9), evar(lambda a: special.logsumexp(a * x, b=1 / 60), 0.9, 3 / unit)),
        (lambda y: cr.evar(y, 0.99), x.max()),
        (lambda y: cr.certainty_equivalent(40 * unit - y, 1), stats.gmean(40 * unit - x)),
        (lambda y: cr.certainty_equivalent(40 * unit - y, 4), unit * stats.pmean(40 - CLAIMS, -3)),
        (lambda y: cr.adjustment_coefficient(y - 2.5 * unit), rate),
    ]:
        assert value_of(measure, loss) == pytest.approx(direct, rel=1e-9)


def test_each_equals_a_direct_calculation_on_a_law_and_on_a_year_of_claims():
    law, year = stats.expon(scale=50), cr.Compound(cr.Poisson(4), stats.expon(scale=50))
    counts = np.arange(1, 60)

    def stop_loss(e):
        each = 50 * counts * stats.gamma(counts + 1, scale=50).sf(e) - e * stats.gamma(counts, scale=50).sf(e)
        return stats.poisson.pmf(counts, 4) @ each

    assert value_of(lambda x: cr.expectile(x, 0.9), law) == pytest.approx(
        50 * (1 + special.lambertw(8 / np.e).real), rel=1e-8
    )
    assert value_of(lambda x: cr.expectile(x, 0.9), year) == pytest.approx(
        optimize.brentq(lambda e: 200 + 8 * stop_loss(e) - e, 200, 900), rel=1e-6
    )
    assert value_of(lambda x: cr.evar(x, 0.95), law) == pytest.approx(evar(lambda a: -np.log(1 - 50 * a), 0.95, 0.02))
    assert value_of(lambda x: cr.evar(x, 0.95), year) == pytest.approx(evar(lambda a: 4 / (1 - 50 * a) - 4, 0.95, 0.02))
    assert value_of(lambda x: cr.adjustment_coefficient(x - 260), year) == pytest.approx(0.3 / 1.3 / 50)
    assert value_of(lambda x: cr.certainty_equivalent(3 - x, 2), stats.uniform()) == pytest.approx(1 / np.log(1.5))


@pytest.mark.parametrize("level", [0.6, 0.9, 0.99])
@pytest.mark.parametrize("sizes", [(1, 2), (2, 3, 7), (1, 2**0.5)])
def test_an_expectile_of_a_year_with_few_totals_equals_their_enumeration(level, sizes):
    years = np.array([sum(year) for year in itertools.product((0, *sizes), repeat=3)])
    loss = cr.Compound(cr.Binomial(3, len(sizes) / (len(sizes) + 1)), cr.Empirical(sizes))
    assert value_of(lambda x: cr.expectile(x, level), loss) == pytest.approx(expectile(years, level), rel=1e-5)


def plain_least(name, x, limits):
    """Of a measure of equally likely outcomes."""
    t, size = cp.Variable(), x.size
    if name == "expectile":
        return plain_optimum(t, [*limits, t >= cp.mean(x) + 8 * cp.mean(cp.pos(x - t))])
    if name == "evar":
        scale, parts, above = cp.Variable(nonneg=True), cp.Variable(size), cp.Variable(size)
        above = x if x.is_affine() else above
        cones = [cp.ExpCone(above - t, scale * np.ones(size), parts), cp.mean(parts) <= scale]
        cones += [] if x.is_affine() else [above >= x]
        return plain_optimum(t - scale * np.log(0.4), limits + cones)
    return -14 / plain_optimum(cp.mean(cp.inv_pos(1 - x / 14)), limits)


OURS = {
    "expectile": lambda x, unit: cr.expectile(x, 0.9),
    "evar": lambda x, unit: cr.evar(x, 0.6),
    "utility": lambda x, unit: -cr.certainty_equivalent(14 * unit - x, 2),
}


@pytest.mark.parametrize("name", OURS)
@pytest.mark.parametrize(("admissible", "unit"), [("monotone", 1e-3), ("bounded", 1e9)])
def test_a_free_form_equals_the_plain_program(name, admissible, unit):
    x, ceded, limits = plain_contract(CLAIMS)
    plain = plain_least(name, x - ceded + cp.mean(ceded) + 0.3 * cp.std(ceded), limits)
    treaty = cr.FreeForm(cr.Empirical(unit * CLAIMS), admissible)
    solution = cr.Problem(cp.Minimize(OURS[name](treaty.retained + cr.std_premium(treaty.ceded, 0.3), unit))).solve()
    assert solution.status == "optimal"
    assert solution.objective / unit == pytest.approx(plain, rel=1e-6)


def quoted(years, unit=1.0):
    lines = np.random.default_rng(1).gamma(2, [0.4, 0.5, 0.6], (years, 3))
    paid = np.hstack([np.clip(lines - 0.8, 0, 1.2), np.maximum(lines - 2, 0)])
    premiums = paid.mean(axis=0) * [1.12, 1.15, 1.2, 1.3, 1.35, 1.4]
    layers = [(line, start, limit) for start, limit in ((0.8, 1.2 * unit), (2, None)) for line in "abc"]
    quotes = [
        cr.Quote(name=str(at), line=line, attachment=start * unit, limit=limit, premium=unit * premiums[at])
        for at, (line, start, limit) in enumerate(layers)
    ]
    shares = cp.Variable(6, bounds=[0, 1])
    treaty = cr.Quotes(cr.Scenarios(pd.DataFrame(unit * lines, columns=list("abc"))), quotes)
    return treaty, lines.sum(axis=1) + (premiums - paid) @ shares, premiums @ shares


@pytest.mark.parametrize("name", OURS)
def test_quotes_equal_the_plain_program(name):
    treaty, cost, spent = quoted(1500, 1e7)
    budget = [cr.mean(treaty.quoted_premium) <= 4e6]
    solution = cr.Problem(cp.Minimize(OURS[name](treaty.retained + treaty.quoted_premium, 1e7)), budget).solve()
    assert solution.status == "optimal"
    assert solution.objective / 1e7 == pytest.approx(plain_least(name, cost, [spent <= 0.4]), rel=1e-6)


def test_the_adjustment_coefficient_as_objective_and_as_limit():
    treaty, cost, _ = quoted(200, 1e6)
    coefficient = cr.adjustment_coefficient(treaty.retained + treaty.quoted_premium - 3.1e6)

    def shortfall(r):
        return cp.log_sum_exp(r * (cost - 3.1)) - np.log(200)

    best = cr.Problem(cp.Maximize(coefficient)).solve()
    assert best.status == "optimal"
    assert 1e6 * best.objective == pytest.approx(
        optimize.brentq(lambda r: plain_optimum(shortfall(r), []), 0.02, 1), rel=1e-6
    )

    def cheapest(limit):
        return cr.Problem(cp.Minimize(cr.mean(treaty.retained + treaty.quoted_premium)), [coefficient >= limit]).solve()

    limit = 0.98 * best.objective
    solution, step = cheapest(limit), 1e-4 * limit
    assert solution.objective / 1e6 == pytest.approx(
        plain_optimum(cp.mean(cost), [shortfall(1e6 * limit) <= 0]), rel=1e-6
    )
    slope = (cheapest(limit + step).objective - cheapest(limit - step).objective) / (2 * step)
    assert solution.constraints["shadow_price"].iloc[0] == pytest.approx(slope, rel=1e-3)
    with pytest.raises(cr.InfeasibleError):
        cheapest(1.01 * best.objective)


def test_evar_finds_the_corner_where_it_is_the_retention():
    treaty = cr.FreeForm(cr.Empirical(CLAIMS))
    solution = cr.Problem(cp.Minimize(cr.evar(treaty.retained, 0.95) + 1.4 * cr.mean(treaty.ceded))).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(min(d + 1.4 * np.maximum(CLAIMS - d, 0).mean() for d in CLAIMS))


@pytest.mark.parametrize("admissible", ["monotone", "bounded", "convex"])
@pytest.mark.parametrize("risk", [lambda x: cr.evar(x, 0.6), lambda x: cr.expectile(x, 0.8)])
def test_buying_nothing_is_proven_where_evar_is_the_price(admissible, risk):
    treaty = cr.FreeForm(cr.Empirical(1e9 * CLAIMS[:20]), admissible)
    solution = cr.Problem(cp.Minimize(risk(treaty.retained) + 1.2 * cr.evar(treaty.ceded, 0.6))).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(value_of(risk, treaty.loss))


def test_each_failure_has_its_own_message():
    heavy, light = cr.FreeForm(stats.lognorm(1)), cr.FreeForm(cr.Compound(cr.Poisson(2), stats.expon()))
    capped = [cr.max_paid(heavy.ceded) <= 5]
    ruin = light.retained + 1.3 * cr.mean(light.ceded)
    for goal, constraints, words in [
        (cp.Minimize(cr.evar(heavy.retained, 0.9)), capped, "evar.*infinite"),
        (cp.Minimize(cr.evar(heavy.gross, 0.9) + cr.mean(heavy.ceded)), [], "evar.*needs an exponential moment"),
        (cp.Maximize(cr.certainty_equivalent(1.5 - heavy.retained - 2 * cr.mean(heavy.ceded), 1)), [], "fall to zero"),
        (cp.Maximize(cr.certainty_equivalent(50 - light.retained, 1)), [], "fall to zero"),
        (cp.Maximize(cr.adjustment_coefficient(ruin - 1.9)), [], "does not exist"),
        (cp.Maximize(cr.adjustment_coefficient(heavy.retained - 9)), capped, "does not exist"),
        (cp.Maximize(cr.adjustment_coefficient(ruin - 2.7)), [], "never loses"),
        (cp.Minimize(cr.adjustment_coefficient(ruin - 2.4)), [], "can only be maximised"),
    ]:
        with pytest.raises(cr.CvxreError, match=words):
            cr.Problem(goal, constraints).solve()
    with pytest.raises(cr.InputError, match=r"0\.5 or more"):
        cr.expectile(heavy.retained, 0.3)
    bare = cr.Problem(cp.Maximize(cr.certainty_equivalent(9 - heavy.retained, 1))).evaluate(cr.Contract())
    assert bare.objective == -np.inf
    assert "fall to zero" in bare.notes[0]


@pytest.mark.parametrize("level", [0.5, 0.9, 0.999])
@pytest.mark.parametrize("size", [stats.uniform(0, 2e6), stats.gamma(3, scale=4e5)])
@pytest.mark.parametrize("count", [cr.Poisson(0.01), cr.NegativeBinomial(2, 3), cr.NegativeBinomial(0.2, 5)])
def test_evar_of_a_year_stops_short_of_the_pole_of_its_count(count, size, level):
    def cumulant(a):
        growth = np.expm1(2e6 * a) / (2e6 * a) if size.dist.name == "uniform" else (1 - 4e5 * a) ** -3
        excess = count.variance / count.mean - 1
        return -count.mean / excess * np.log(1 - excess * (growth - 1)) if excess else count.mean * (growth - 1)

    with np.errstate(invalid="ignore"):
        rates = np.geomspace(1e-10, 1e-5 if size.dist.name == "uniform" else 2.49e-6, 400_000)
        direct = np.nanmin((cumulant(rates) - np.log(1 - level)) / rates)
    assert value_of(lambda x: cr.evar(x, level), cr.Compound(count, size)) == pytest.approx(direct, rel=1e-6)


@pytest.mark.parametrize("retention", [5, 30, 100, 400])
def test_evar_counts_a_tail_that_is_kept_however_far_out_it_starts(retention):
    """Half of an exponential claim above the retention. Its moments end at a tilt of 2."""
    treaty = cr.FreeForm(stats.expon())
    problem = cr.Problem(cp.Minimize(cr.evar(treaty.retained, 0.9)))
    contract = cr.Contract([cr.Layer(1, 0, retention), cr.Layer(0.5, retention)])
    short = np.geomspace(1e-100, 0.999, 200_000)  # of that tilt
    moments = 1 + np.exp(-retention) * (1 - short) / short
    direct = np.min((np.log(moments) - np.log(0.1)) / (2 * (1 - short)))
    assert problem.evaluate(contract).objective == pytest.approx(direct, rel=1e-7)


def test_evar_of_a_law_whose_moments_end_before_the_entropy_is_used_up():
    # An inverse Gaussian of mean 1 and shape 1 has the cumulant 1 at its last tilt, 1 / 2.
    law = stats.invgauss(1)
    rates = np.linspace(1e-3, 0.5, 200_000)
    direct = np.min((1 - np.sqrt(1 - 2 * rates) - np.log(0.01)) / rates)
    assert value_of(lambda x: cr.evar(x, 0.99), law) == pytest.approx(direct, rel=1e-7)


def test_a_limit_on_spread_beside_an_expectile_price_is_proven():
    treaty = cr.FreeForm(stats.expon())
    loading = cr.expectile(treaty.ceded, 0.8)
    cost = cr.wang(treaty.retained, 0.6) + 1.1 * cr.mean(treaty.ceded) + 0.2 * loading
    solution = cr.Problem(cp.Minimize(cost), [cr.std(treaty.ceded) <= 0.5]).solve()
    claims = stats.expon.ppf((np.arange(400_000) + 0.5) / 400_000)
    assert solution.status == "optimal"
    assert solution.value(loading) == pytest.approx(expectile(solution.contract(claims), 0.8), rel=1e-4)
