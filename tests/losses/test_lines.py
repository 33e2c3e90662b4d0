import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import plain_optimum, value_of

import cvxre as cr

MEANS = pd.Series({"a": 1.0, "b": 2.0, "c": 3.0})
COVARIANCE = pd.DataFrame([[1, 1, 0.5], [1, 4, 0], [0.5, 0, 2]], MEANS.index, MEANS.index)


def retentions(loss):
    treaty = cr.QuotaShare(loss)
    premium = sum(
        cr.std_premium(treaty.ceded[line], loading) for line, loading in zip("abc", (0.1, 0.5, 0.2), strict=True)
    )
    return cr.Problem(cp.Minimize(cr.variance(treaty.retained)), [premium <= 3]).solve()


def test_labels_are_aligned_by_name():
    share = cp.Variable(3, bounds=[0, 1])
    price = MEANS.to_numpy() + np.array([0.1, 0.5, 0.2]) * np.sqrt(np.diag(COVARIANCE))
    expected = plain_optimum(cp.quad_form(1 - share, COVARIANCE.to_numpy()), [price @ share <= 3])
    solution = retentions(cr.Moments(MEANS[["c", "a", "b"]], COVARIANCE.loc[["b", "c", "a"], ["c", "b", "a"]]))
    assert solution.objective == pytest.approx(expected, rel=1e-6)
    assert solution.contract.to_frame().set_index("line")["share"][list("abc")].to_numpy() == pytest.approx(
        share.value, abs=1e-5
    )


def test_a_singular_covariance_is_fine():
    deviations = np.array([1e9, 2e9, 3])
    loss = cr.Moments(MEANS, pd.DataFrame(np.outer(deviations, deviations), MEANS.index, MEANS.index))
    assert value_of(cr.std, loss) == pytest.approx(deviations.sum())
    assert retentions(loss).status == "optimal"


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: cr.Moments(MEANS, COVARIANCE.to_numpy()), "Label both"),
        (lambda: cr.Moments(MEANS.rename({"a": "z"}), COVARIANCE), "missing"),
        (lambda: cr.Moments([1, 1], [[1e18, 2e9], [2e9, 1]]), "indefinite"),
        (lambda: cr.Moments([1, 1], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: cr.Scenarios(pd.DataFrame({"a": [1, 2]}), pd.Series([1, 2], [5, 6])), "labels"),
        (lambda: cr.Scenarios(pd.DataFrame([[1, 2]], columns=["a", "a"])), "unique"),
        (lambda: cr.QuotaShare(cr.Lines({"fire": stats.expon()})).ceded["fier"], "'fire'"),
    ],
)
def test_refusals(build, words):
    with pytest.raises(cr.InputError, match=words):
        build()


def test_scenario_weights_follow_their_labels():
    loss = cr.Scenarios(pd.DataFrame({"a": [1, 5]}, index=["x", "y"]), pd.Series({"y": 3, "x": 1}))
    assert value_of(cr.mean, loss) == 4


def test_each_line_gets_its_own_shape_and_principle():
    treaty = cr.FreeForm(cr.Lines({"a": stats.expon(), "b": stats.gamma(2)}))
    cost = cr.variance(treaty.retained) + cr.mean(treaty.ceded["a"]) + 3 * cr.variance(treaty.ceded["b"])
    first, second = cr.Problem(cp.Minimize(cost)).solve().contract.layers
    assert (first.line, first.share, second.line, second.attachment) == ("a", 1, "b", 0)
    assert first.attachment - (1 - np.exp(-first.attachment)) == pytest.approx(0.5, abs=1e-4)
    assert second.share == pytest.approx(0.25, abs=1e-6)


def test_shares_can_be_constrained_directly():
    treaty = cr.QuotaShare(cr.Moments(MEANS, COVARIANCE))
    solution = cr.Problem(
        cp.Minimize(cr.std(treaty.retained)), [treaty.shares <= 0.5, treaty.share("b") <= 0.1]
    ).solve()
    assert [layer.share for layer in solution.contract.layers] == pytest.approx([0.5, 0.1, 0.5])


def test_scenarios_from_a_file(tmp_path):
    (tmp_path / "s.csv").write_text("Fire;Marine;Weight\n1,5;2;75%\n3;4;25%\n")
    loss = cr.Scenarios(tmp_path / "s.csv", "weight")
    assert (loss.lines, value_of(cr.mean, loss)) == (("Fire", "Marine"), 0.75 * 3.5 + 0.25 * 7)
