"""Each safeguard of the bound, with a case that goes wrong without it."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import cvxre as cr
from cvxre.engine.programs.conic import Cone, Conic
from cvxre.engine.proving import bound
from cvxre.engine.scaling import atom_rules
from cvxre.engine.solving import simplex, solvers
from cvxre.engine.solving.outcome import Outcome
from cvxre.treaties.per_claim import fine_bound, refinement, simplification

CLAIMS = np.random.default_rng(0).lognormal(0, 1, 60)


def claimed(problem):
    """The bound of a problem to be minimised. Without an answer, nothing is claimed."""
    try:
        solution = problem.solve()
    except cr.SolverError:
        return -np.inf
    return -np.inf if solution.bound is None else solution.bound


def test_a_multiplier_of_the_wrong_sign_is_not_believed(monkeypatch):
    """The solver takes a slack limit for an equality. Its multipliers then balance, at a poor contract."""
    treaty, honest = cr.QuotaShare(cr.Empirical(CLAIMS)), solvers.run
    problem = cr.Problem(cp.Minimize(cr.mean(treaty.ceded) + 1), [cr.mean(treaty.ceded) <= 0.5])

    def lying(conic, *rest):
        return honest(replace(conic, cones=[Cone("zero", cone.rows) for cone in conic.cones]), *rest)

    monkeypatch.setattr(solvers, "run", lying)
    monkeypatch.setattr(treaty._offer, "simpler", lambda space, z: iter(()))
    assert claimed(problem) <= 1 + 1e-9


@pytest.mark.parametrize(
    "cone", [Cone("nonneg", 3), Cone("soc", 3), Cone("psd", 3, 2), Cone("exp", 3), Cone("pow", 3, 0.3)]
)
def test_any_multipliers_are_moved_into_the_dual_cone(cone):
    rng, none = np.random.default_rng(0), np.zeros(1)
    a, b, t = rng.exponential(size=500), rng.exponential(size=500), rng.uniform(-1, 1, 500)
    inside = {
        "nonneg": [a * (t > 0), b, t * t],
        "soc": [a, a * np.cos(3 * t), a * np.sin(3 * t)],
        "psd": [a, np.sign(t) * np.sqrt(2 * a * b), b],
        "exp": [3 * t * a, a, a * np.exp(3 * t)],
        "pow": [a, b, np.sign(t) * a**0.3 * b**0.7],
    }[cone.kind]
    conic = Conic(None, none, 0.0, np.zeros((3, 1)), np.zeros(3), [cone], none, none, none)
    assert min((conic.into_dual_cones(y) @ inside).min() for y in rng.normal(size=(50, 3))) > -1e-9


def test_a_fault_in_scaling_cannot_raise_the_bound(monkeypatch):
    """A wrong rule makes the solver see an objective that is 1 too high, and so stop at a poor contract unnoticed."""
    treaty = cr.QuotaShare(cr.Empirical(CLAIMS))
    problem = cr.Problem(cp.Minimize(-cp.log(3 - cr.mean(treaty.retained)) + 0.5 * cr.mean(treaty.ceded)))
    best, honest, seen = problem.solve().objective, bound.bound, []
    monkeypatch.setitem(
        atom_rules._OWN, "log", lambda node, x: atom_rules.Scaled(cp.log(x.expression) + np.log(x.unit) - 1, 1.0)
    )
    monkeypatch.setattr(bound, "bound", lambda *given: seen.append(honest(*given)) or seen[-1])
    problem.solve()
    assert max(found.value for found in seen) <= best + 1e-7


def test_a_bound_that_a_verified_contract_beats_is_withdrawn(monkeypatch):
    treaty, honest = cr.QuotaShare(cr.Empirical(CLAIMS)), bound.bound
    monkeypatch.setattr(bound, "bound", lambda *given: honest(*given)._replace(value=honest(*given).value + 0.1))
    solution = cr.Problem(cp.Minimize(cr.std(treaty.retained) + cr.mean(treaty.ceded))).solve()
    assert (solution.status, solution.bound) == ("feasible", None)


@pytest.mark.parametrize("loading", [1.37, 2.9])
def test_the_bound_allows_for_a_cut_between_the_places_where_the_gradient_is_taken(loading, monkeypatch):
    """Each slice costs the less of sqrt(S) if it is kept and loading * S if it is ceded."""
    law = stats.expon()
    monkeypatch.setattr(
        fine_bound, "_fine_knots", lambda claim, curve, breakpoints: np.union1d(curve.knots, claim.knots())
    )
    monkeypatch.setattr(refinement, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(simplification.Simplifier, "_fewest_pieces", lambda *given, **more: None)
    treaty, cut = cr.FreeForm(law), 2 * np.log(loading)
    best = 2 * (1 - np.exp(-cut / 2)) + loading * np.exp(-cut)
    problem = cr.Problem(cp.Minimize(cr.proportional_hazard(treaty.retained, 0.5) + loading * cr.mean(treaty.ceded)))
    assert best * 0.98 < claimed(problem) <= best


@pytest.mark.parametrize("admissible", ["monotone", "convex", "vajda"])
def test_where_data_meet_a_law_no_contract_beats_the_bound(admissible):
    """On each step of the data's survival function, the slices where the law's is lower are ceded."""
    ends = np.arange(1, 1201) * 0.01
    starts, survival = ends - 0.01, np.exp(0.005 - ends)
    data = cr.Discrete(np.append(0, ends), -np.diff(np.concatenate([[1], survival, [0]])))
    treaty = cr.FreeForm(data, admissible)
    priced = cr.under(treaty.ceded, stats.expon())
    problem = cr.Problem(cp.Minimize(cr.mean(treaty.retained) + 1.001 * cr.mean(priced) + 1e-9 * cr.std(treaty.ceded)))
    cuts = np.clip(np.log(1.001 / survival), starts, ends)
    slices = cr.Contract([cr.Layer(1, cut, end - cut) for cut, end in zip(cuts, ends, strict=True) if end > cut])
    rival = slices if admissible == "monotone" else cr.Contract([cr.Layer(1, 11.995)])
    assert claimed(problem) <= problem.evaluate(rival).objective * (1 + 1e-9)


@pytest.mark.parametrize("admissible", ["bounded", "signed"])
def test_without_a_limit_on_slopes_data_and_a_law_give_no_bound(admissible):
    treaty = cr.FreeForm(cr.Empirical(CLAIMS[:5]), admissible)
    solution = cr.Problem(cp.Minimize(cr.std(treaty.retained) + cr.std(cr.under(treaty.ceded, stats.expon())))).solve()
    assert solution.bound is None
    assert "continuous" in solution.notes[0]


@pytest.mark.parametrize("tiny", [1e-9, 1e-13])
@pytest.mark.parametrize("where", ["constraint", "measure", "bounded far away"])
def test_a_variable_with_a_tiny_coefficient_is_not_taken_to_be_small(tiny, where):
    """The variable costs nothing, so a large enough one needs no reinsurance, and the least cost is 1."""

    @cr.measure(degree=1)
    def excess(x, p):
        return p @ cp.pos(x)

    treaty = cr.QuotaShare(cr.Empirical(CLAIMS))
    w = cp.Variable(bounds=[0, 1e20 if where == "bounded far away" else np.inf])
    limit = (
        excess(treaty.retained - tiny * w) <= 0.5 if where == "measure" else cr.std(treaty.retained) <= 0.5 + tiny * w
    )
    problem = cr.Problem(
        cp.Minimize(cr.mean(treaty.ceded + 0.5 * treaty.gross) - 0.4), [w >= cr.mean(treaty.retained), limit]
    )
    assert claimed(problem) <= 0.5 * CLAIMS.mean() - 0.4 + 1e-7


def test_an_idle_variable_does_not_cost_the_proof():
    treaty, spare = cr.QuotaShare(cr.Empirical(CLAIMS)), cp.Variable(2)
    cost = cr.std(treaty.retained) + cr.variance(treaty.ceded)
    solution = cr.Problem(cp.Minimize(cost), [spare[0] >= cr.mean(treaty.retained), spare[1] >= spare[0]]).solve()
    assert (solution.status, solution.notes) == ("optimal", ())


def test_what_is_taken_on_trust_is_named():
    table = pd.DataFrame({"loss": CLAIMS})
    treaty, hedge = cr.QuotaShare(cr.Scenarios(table)), cp.Variable(1)
    net = treaty.retained - treaty.portfolio(np.sqrt(table), hedge)
    assert (
        "variables inside a measure"
        in cr.Problem(cp.Minimize(cr.variance(net) + cr.std(treaty.ceded))).solve().notes[0]
    )
    signed = cr.FreeForm(cr.Empirical(CLAIMS[:10]), "signed")
    cost = cr.variance(signed.retained - 0.3 * signed.ceded) + cr.variance(signed.ceded)
    assert "slopes of a signed contract" in cr.Problem(cp.Minimize(cost)).solve().notes[0]


def test_highs_is_named_when_an_infeasibility_rests_on_its_word(monkeypatch):
    treaty, on = cr.QuotaShare(cr.Empirical(CLAIMS)), cp.Variable(25, boolean=True)
    problem = cr.Problem(cp.Minimize(cr.mean(treaty.ceded)), {"odd": 2 * cp.sum(on) == 25})
    honest = simplex.solve
    monkeypatch.setattr(
        simplex, "solve", lambda conic, *rest: Outcome("infeasible") if conic.steps.any() else honest(conic, *rest)
    )
    with pytest.raises(cr.InfeasibleError, match="HiGHS's own search"):
        problem.solve()


@pytest.mark.parametrize("index", [0.7, 1.6])
@pytest.mark.parametrize("name", ["own", "entropic", "equivalent"])
def test_a_measure_that_is_infinite_on_one_side_leaves_the_other_side_open(name, index):
    """Recoveries are a gain to each of these measures, so all is ceded although its moments are infinite."""
    law = stats.lomax(index)
    treaty, function, outer = cr.QuotaShare(law), None, lambda value: value
    if name == "own":
        cost = cr.measure(lambda x, p: p @ cp.power(cp.pos(x), 3), degree=3)(2 - treaty.ceded)
        function = lambda x: max(2 - x, 0) ** 3  # noqa: E731
    elif name == "entropic":
        cost, function, outer = cr.entropic(-treaty.ceded, 1), lambda x: np.exp(-x), np.log
    else:
        cost, function, outer = (
            -cr.certainty_equivalent(1 + treaty.ceded, 3),
            lambda x: (1 + x) ** -2,
            lambda m: -(m**-0.5),
        )
    whole = sum(integrate.quad(lambda x: function(x) * law.pdf(x), *ends)[0] for ends in ((0, 2), (2, np.inf)))
    solution = cr.Problem(cp.Minimize(cost + 0.01 * cp.sum(treaty.shares))).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(outer(whole) + 0.01, rel=1e-5))


def test_a_plane_that_leaves_out_an_infinite_slope_proves_nothing(monkeypatch):
    """The solver stays at no cover, where the slope of the measure is infinite."""
    treaty, honest = cr.QuotaShare(stats.lomax(0.7)), solvers.run
    shortfall = cr.measure(lambda x, p: p @ cp.pos(1 - x))
    problem = cr.Problem(cp.Minimize(shortfall(treaty.ceded) + 0.01 * cp.sum(treaty.shares)))
    best = problem.evaluate(cr.Contract([cr.Layer(1.0)])).objective

    def stuck(conic, *rest):
        is_share = np.isclose(conic.upper - conic.lower, 1)
        return honest(replace(conic, upper=np.where(is_share, conic.lower, conic.upper)), *rest)

    monkeypatch.setattr(solvers, "run", stuck)
    assert claimed(problem) <= best


def test_an_infinite_mean_that_would_suit_the_problem_withholds_the_bound():
    treaty = cr.QuotaShare(stats.lomax(0.7))
    solution = cr.Problem(cp.Maximize(cr.mean(treaty.ceded) - cp.sum(treaty.shares))).solve()
    assert (solution.status, solution.bound) == ("feasible", None)
    assert "infinite value might suit" in solution.notes[0]


@pytest.mark.parametrize("names", [["a", "b", "c"], ["c", "b", "a"], ["b", "a", "c"]])
def test_a_heavy_tail_goes_to_the_one_reinsurer_that_can_carry_it(names):
    treaty = cr.FreeForm(stats.lomax(1.7, scale=1e6), reinsurers=names)
    ceded = treaty.ceded
    premiums = cr.std_premium(ceded["a"], 0.2) + 1.3 * cr.mean(ceded["b"]) + 1.05 * cr.mean(ceded["c"])
    solution = cr.Problem(cp.Minimize(cr.std_premium(treaty.retained + 0.5 * ceded["c"], 0.6) + premiums)).solve()
    assert [(layer.name, layer.share) for layer in solution.contract.layers if layer.limit is None] == [("b", 1)]
    assert solution.status == "optimal"


def test_shares_of_a_heavy_tail_that_must_offset_each_other_are_refused():
    treaty = cr.FreeForm(stats.lomax(1.7), reinsurers=["a", "b"])
    with pytest.raises(cr.ModelError, match="offset each other"):
        cr.Problem(cp.Minimize(cr.std(treaty.ceded["a"] - treaty.ceded["b"]) + cr.mean(treaty.retained))).solve()
