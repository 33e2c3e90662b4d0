"""What every measure and every treaty must satisfy. To check a new one, add it to MEASURES or TREATIES."""

import functools
import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import ROOT

import cvxre as cr
from cvxre._atoms import walk
from cvxre.measures.cutting_planes import TangentRule
from cvxre.measures.node import Measure, shift_free
from cvxre.measures.rule import Formulation, Plane, Rule
from cvxre.treaties import abilities
from cvxre.treaties.space import Box

YEARS = pd.DataFrame(np.random.default_rng(5).gamma(2, 0.5, (20, 2)), columns=["a", "b"])


@functools.cache
def recipes():
    """The names that the examples of the contributor's manual define."""
    names, page = {}, (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(re.sub(r"^(solution =|print|assert).*", "", block, flags=re.MULTILINE), names)
    return names


class SemiDeviation(TangentRule):
    """E(X - E X)+, which is the largest of E[(X - E X); A] over events A."""

    nonnegative = respects_convex_order = True

    def value(self, components, u, shift):
        return self.tangent(components, u, shift).height(u)

    def tangent(self, components, u, shift):
        x, p = components.distribution(u)
        above = p * (x > p @ x)
        return Plane(components.weighted_sum(above - p * above.sum()))


def distorted(g):
    return lambda x: np.sort(x)[::-1] @ np.diff(g(np.linspace(0, 1, len(x) + 1)))


def entropic_var(x):
    def chernoff(log_a):
        return x.max() + np.log(np.mean(np.exp(np.exp(log_a) * (x - x.max()))) / 0.5) / np.exp(log_a)

    return optimize.minimize_scalar(chernoff, bounds=(-8, 25), options={"xatol": 1e-10}).fun


#: Each measure in money, given the amount and the unit of money; and the same in NumPy, of equally likely outcomes.
MEASURES = {
    "mean": (lambda x, unit: cr.mean(x), np.mean),
    "variance": (lambda x, unit: cr.variance(x) / unit, np.var),
    "std": (lambda x, unit: cr.std(x), np.std),
    "tvar": (lambda x, unit: cr.tvar(x, 0.8), distorted(lambda s: np.minimum(s / 0.2, 1))),
    "wang": (lambda x, unit: cr.wang(x, 0.5), distorted(lambda s: stats.norm.cdf(stats.norm.ppf(s) + 0.5))),
    "proportional_hazard": (lambda x, unit: cr.proportional_hazard(x, 0.7), distorted(lambda s: s**0.7)),
    "dual_power": (lambda x, unit: cr.dual_power(x, 3), distorted(lambda s: 1 - (1 - s) ** 3)),
    "entropic": (lambda x, unit: cr.entropic(x, 0.5 / unit), lambda x: np.log(np.mean(np.exp(0.5 * x))) / 0.5),
    "evar": (lambda x, unit: cr.evar(x, 0.5), entropic_var),
    "expectile": (lambda x, unit: cr.expectile(x, 0.8), lambda x: stats.expectile(x, 0.8)),
    "certainty_equivalent": (
        lambda x, unit: 30 * unit - cr.certainty_equivalent(30 * unit - x, 2),
        lambda x: 30 - stats.hmean(30 - x),
    ),
    "the manual's": (lambda x, unit: recipes()["mean_deviation"](x), lambda x: np.mean(np.abs(x - x.mean()))),
    "by tangents": (
        lambda x, unit: shift_free("semi_deviation", SemiDeviation, x),
        lambda x: np.mean(np.maximum(x - x.mean(), 0)),
    ),
}


def layers_on_offer(unit):
    return [
        cr.Quote(name=f"{line}{at}", line=line, attachment=at * unit, limit=unit, premium=0)
        for line in "ab"
        for at in range(3)
    ]


#: Each treaty, given a table with the lines a and b, and the unit of money.
TREATIES = {
    "quota share": lambda loss, unit: cr.QuotaShare(loss),
    "monotone": lambda loss, unit: cr.FreeForm(loss),
    "convex": lambda loss, unit: cr.FreeForm(loss, "convex"),
    "vajda": lambda loss, unit: cr.FreeForm(loss, "vajda"),
    "bounded": lambda loss, unit: cr.FreeForm(loss, "bounded"),
    "fixed knots": lambda loss, unit: cr.FreeForm(loss, knots=[0.5 * unit, unit, 2 * unit]),
    "quotes": lambda loss, unit: cr.Quotes(loss, layers_on_offer(unit)),
    "tower": lambda loss, unit: cr.Tower(loss, cr.mean, amounts=[unit, 2 * unit, 3 * unit], layers=1),
    "the manual's": lambda loss, unit: recipes()["CommonShare"](loss),
}

#: Every measure on the free form, and every treaty with a few measures, is quicker than all pairs.
PAIRS = sorted(
    {(measure, "monotone") for measure in MEASURES}
    | {(measure, "the manual's") for measure in MEASURES}
    | {(measure, treaty) for treaty in TREATIES for measure in ("tvar", "the manual's")}
)
each_pair = pytest.mark.parametrize(("measure", "treaty"), PAIRS)


@functools.cache
def stated(measure, treaty, unit=1.0):
    offered = TREATIES[treaty](cr.Scenarios(unit * YEARS), unit)
    cost = MEASURES[measure][0](offered.retained, unit) + 0.3 * cr.mean(offered.ceded)
    problem = cr.Problem(cp.Minimize(cost), [cr.mean(offered.ceded) <= 0.5 * unit])
    return offered, problem, problem.solve()


def ceded_in(years, contract):
    return sum(contract(years[line].to_numpy(), line) for line in years)


def plain_contracts(offered):
    """Some contracts on offer, from no cover to much."""
    space = offered.gross.offer.space()
    box = Box(space.lower, space.upper)
    vectors = [space.uniform(fraction, box) for fraction in (0, 0.1, 0.2, 0.6, 1)]
    return space, vectors + space.sample_contracts()


@each_pair
def test_values_agree_with_numpy(measure, treaty):
    offered, problem, solution = stated(measure, treaty)
    space, vectors = plain_contracts(offered)
    for contract in [solution.contract, *map(space.contract, vectors[:4])]:
        ceded = ceded_in(YEARS, contract)
        expected = MEASURES[measure][1](YEARS.sum(axis=1).to_numpy() - ceded) + 0.3 * ceded.mean()
        assert problem.evaluate(contract).objective == pytest.approx(expected, rel=1e-8, abs=1e-10)


@each_pair
def test_planes_touch_the_measure_and_are_nowhere_above_it(measure, treaty):
    offered = stated(measure, treaty)[0]
    space, vectors = plain_contracts(offered)
    node = next(own for own in walk(MEASURES[measure][0](offered.retained, 1.0)) if isinstance(own, Measure))
    components, matrix, constant = space.form(node.random_part)
    shift, places = float(node.shift.value), [matrix @ z + constant for z in vectors[:4] + vectors[5:]]
    values = [node.rule.value(components, u, shift) for u in places]
    for u, value in zip(places, values, strict=True):
        plane = node.rule.tangent(components, u, shift)
        assert plane.height(u, shift) == pytest.approx(value, rel=1e-9, abs=1e-12)
        assert np.all(np.array([plane.height(other, shift) for other in places]) <= np.array(values) + 1e-9)


@each_pair
def test_a_view_is_honoured_or_refused_by_name(measure, treaty):
    offered, _, solution = stated(measure, treaty)
    stressed = 1.5 * YEARS
    if not isinstance(offered.gross.offer, abilities.Views):
        with pytest.raises(cr.ModelError, match=f"{type(offered).__name__} does not support views"):
            cr.under(offered.retained, cr.Scenarios(stressed))
        return
    found = solution.value(MEASURES[measure][0](cr.under(offered.retained, cr.Scenarios(stressed)), 1.0))
    retained = stressed.sum(axis=1).to_numpy() - ceded_in(stressed, solution.contract)
    assert found == pytest.approx(MEASURES[measure][1](retained), rel=1e-8)


@each_pair
def test_the_unit_of_money_changes_nothing(measure, treaty):
    plain, large = stated(measure, treaty)[2], stated(measure, treaty, 1e9)[2]
    assert (large.status, large.objective / 1e9) == ("optimal", pytest.approx(plain.objective, rel=1e-6))


@each_pair
def test_no_contract_on_offer_beats_the_bound(measure, treaty):
    offered, problem, solution = stated(measure, treaty)
    space, vectors = plain_contracts(offered)
    rivals = [problem.evaluate(space.contract(z)) for z in vectors if space.violation(z) < 1e-9]
    rivals += [stated(measure, "the manual's")[2]] if isinstance(offered, cr.FreeForm | cr.QuotaShare) else []
    assert solution.status == "optimal"
    assert solution.bound <= min(own.objective for own in rivals if own.status != "infeasible") * (1 + 1e-7)


@pytest.mark.parametrize(
    ("ask", "feature"),
    [
        (lambda treaty, problem, solution: treaty.ceded["a"], "amounts of single lines"),
        (lambda treaty, problem, solution: cr.per_claim(treaty.ceded), "per_claim"),
        (lambda treaty, problem, solution: treaty.portfolio(YEARS, np.ones(2)), "portfolios"),
        (lambda treaty, problem, solution: cr.bootstrap(problem, 2), "bootstrap"),
        (lambda treaty, problem, solution: cr.exceedance(solution), "exceedance"),
        (lambda treaty, problem, solution: solution.worth(cr.Layer(1, 1, 1, "a")), "the worth of a layer"),
        (lambda treaty, problem, solution: solution.rounded(1), "rounded"),
    ],
)
def test_what_a_treaty_does_not_declare_is_refused_by_name(ask, feature):
    with pytest.raises(cr.ModelError, match=f"CommonShare does not support {feature}"):
        ask(*stated("tvar", "the manual's"))


def test_a_treaty_with_only_the_core_is_printed_saved_and_reported(tmp_path):
    solution = stated("tvar", "the manual's")[2]
    for name in ("result.json", "result.html", "result.xlsx"):
        cr.write(solution, tmp_path / name)
    assert "quota share" in str(solution)
    assert cr.Solution.load(tmp_path / "result.json").contract == solution.contract


def test_a_rule_without_planes_is_refused_where_knots_refine_themselves():
    class Largest(Rule):
        def value(self, components, u, shift):
            return float(components.distribution(u)[0].max())

        def formulate(self, site):
            return Formulation(cp.max(site.linear(site.components.outcomes().rows(slice(None)) / site.scale)))

    def solved(treaty):
        largest = shift_free("largest", Largest, treaty.retained)
        return cr.Problem(cp.Minimize(largest), [cr.mean(treaty.ceded) <= 0.5]).solve()

    assert solved(cr.FreeForm(cr.Empirical([1.0, 3.0]), knots=[1.0])).objective == pytest.approx(2)
    with pytest.raises(cr.ModelError, match="largest does not support a free form"):
        solved(cr.FreeForm(cr.Empirical([1.0, 3.0])))


LOGNORMAL = stats.lognorm(1, scale=1e6)


@pytest.mark.parametrize("budget", [8e5, 1.2e6])
@pytest.mark.parametrize("loss", [cr.Empirical(LOGNORMAL.rvs(2000, random_state=1)), LOGNORMAL], ids=["data", "law"])
def test_the_manuals_measure_is_proven_on_a_free_form(loss, budget):
    """A stop loss is least in convex order among contracts with its mean, so it is an optimum."""
    treaty = cr.FreeForm(loss)
    within = [cr.mean(treaty.ceded) <= budget]
    problem = cr.Problem(cp.Minimize(recipes()["mean_deviation"](treaty.retained)), within)
    solution, stop_loss = problem.solve(), cr.Problem(cp.Minimize(cr.variance(treaty.retained)), within).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(problem.evaluate(stop_loss.contract).objective, rel=1e-6)
