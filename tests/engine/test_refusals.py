import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import cvxre as cr


@pytest.fixture
def treaty():
    return cr.FreeForm(stats.expon())


def example_2_2(treaty, budget):
    return cr.Problem(
        cp.Minimize(cr.variance(treaty.retained)),
        {
            "budget": cr.variance_premium(treaty.ceded, 0.5) <= budget,
            "spread": cr.std(treaty.retained) <= 30,
            "gain": cr.mean(treaty.retained) == 0.6,
        },
    )


def test_conflict_is_minimal_and_the_nearest_limit_works():
    treaty = cr.QuotaShare(stats.expon())
    with pytest.raises(cr.InfeasibleError, match=r"budget must be at least 0\.48,") as caught:
        example_2_2(treaty, 0.45).solve()
    assert caught.value.conflict == ("budget", "gain")
    assert example_2_2(treaty, 0.48).solve().contract.layers[0].share == pytest.approx(0.4)


def test_a_free_form_undercuts_the_quota_share(treaty):
    """min(x, c) has the least variance for its mean, so it is the cheapest contract with this gain."""
    c = -np.log(0.6)
    cheapest = 0.4 + 0.5 * (2 * (1 - 0.6 * (1 + c)) - 0.16)
    assert example_2_2(treaty, 0.45).solve().analytic.objective_error < 1e-7
    with pytest.raises(cr.InfeasibleError) as caught:
        example_2_2(treaty, 0.41).solve()
    assert caught.value.conflict == ("budget", "gain")
    assert caught.value.limits["budget"] == pytest.approx(cheapest, rel=1e-6)


def test_a_non_convex_term_is_named(treaty):
    goal = cp.Minimize(cr.mean(treaty.retained) - 2 * cr.std(treaty.ceded))
    with pytest.raises(cr.NotConvexError, match=r"std\(ceded\) is convex"):
        cr.Problem(goal).solve()
    with pytest.raises(cr.NotConvexError, match=r"'floor'.*variance\(ceded\)"):
        cr.Problem(cp.Minimize(cr.mean(treaty.ceded)), {"floor": cr.variance(treaty.ceded) >= 0.1}).solve()


def test_an_exact_premium_that_does_not_bind_says_what_is_spent(treaty):
    limits = [cr.variance_premium(treaty.ceded, 0.5) == 0.9, cr.mean(treaty.retained) == 0.6]
    with pytest.raises(cr.NotConvexError, match=r"spends less: 0\.72, a difference of 0\.18"):
        cr.Problem(cp.Minimize(cr.variance(treaty.retained)), limits).solve()


def test_infinite_for_one_party_or_the_other():
    treaty = cr.FreeForm(stats.lomax(1.5))
    with pytest.raises(cr.InfiniteMomentError, match="infinite"):
        cr.Problem(cp.Minimize(cr.variance(treaty.retained) + cr.std(treaty.ceded))).solve()


def test_unbounded(treaty):
    with pytest.raises(cr.UnboundedError):
        cr.Problem(cp.Minimize(cr.mean(treaty.ceded) + cp.Variable())).solve()


def test_plain_cvxpy_gets_advice(treaty):
    for measure in (cr.mean, cr.variance):
        with pytest.raises(cr.ModelError, match=r"cvxre\.Problem"):
            cp.Problem(cp.Minimize(measure(treaty.retained))).solve()


def test_misused_amounts(treaty):
    with pytest.raises(cr.ModelError, match="inside a measure"):
        cr.Problem(cp.Minimize(treaty.retained))
    with pytest.raises(cr.ModelError, match="sum of amounts"):
        cr.mean(cp.square(treaty.retained))
    with pytest.raises(cr.ModelError, match="one treaty"):
        cr.Problem(cp.Minimize(cr.mean(treaty.ceded) + cr.mean(cr.FreeForm(stats.expon()).ceded)))


LONG = np.arange(900.0) * np.pi


@pytest.mark.parametrize(
    "mistake",
    [
        lambda treaty: cr.mean(treaty.ceded + LONG),
        lambda treaty: cr.tvar(treaty.ceded, LONG),
        lambda treaty: cr.mean(cp.Variable(900) + LONG),
        lambda treaty: cr.Layer(list(LONG)),
        lambda treaty: cr.FreeForm(treaty.loss, "x" * 9000),
        lambda treaty: cr.Problem(cp.Minimize(cr.mean(treaty.ceded)), [list(LONG)]),
        lambda treaty: cr.Problem(cp.Maximize(cp.norm(LONG * cr.mean(treaty.ceded) - LONG))).solve(),
        lambda treaty: cr.Quote(name="x" * 9000, premium=-1),
    ],
)
def test_a_refusal_is_a_few_lines_whatever_it_was_given(treaty, mistake):
    with pytest.raises(cr.CvxreError) as caught:
        mistake(treaty)
    assert len(str(caught.value)) < 600
