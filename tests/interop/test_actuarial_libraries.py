from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from support import value_of

import cvxre as cr

SAME = cr.Compound(cr.Poisson(2), stats.gamma(4, scale=2.5))


def test_aggregate():
    model = pytest.importorskip("aggregate").build("agg Book 2 claims sev gamma 10 cv 0.5 poisson")
    loss = cr.from_aggregate(model)
    assert value_of(cr.std, loss) == pytest.approx(value_of(cr.std, SAME), rel=1e-4)
    assert value_of(lambda x: cr.value_at_risk(x, 0.99), loss) == pytest.approx(model.q(0.99))


def test_annual_tail_against_aggregate():
    model = pytest.importorskip("aggregate").build(
        "agg Book 8 claims sev lognorm 100 cv 1.5 poisson", bs=1 / 8, log2=21
    )
    sigma = np.log(1 + 1.5**2) ** 0.5
    loss = cr.Compound(cr.Poisson(8), stats.lognorm(sigma, scale=100 * np.exp(-(sigma**2) / 2)))
    assert value_of(lambda x: cr.value_at_risk(x, 0.995), loss) == pytest.approx(model.q(0.995), abs=1 / 8)
    assert value_of(lambda x: cr.tvar(x, 0.995), loss) == pytest.approx(model.tvar(0.995), rel=1e-5)


def test_gemact():
    gemact = pytest.importorskip("gemact")
    model = gemact.LossModel(
        frequency=gemact.Frequency(dist="poisson", par={"mu": 2}),
        severity=gemact.Severity(dist="gamma", par={"a": 4, "scale": 2.5}),
        aggr_loss_dist_method="fft",
        n_aggr_dist_nodes=2**13,
        n_sev_discr_nodes=2**11,
        sev_discr_step=0.05,
    )
    loss = cr.from_gemact(model)
    assert value_of(cr.mean, loss) == pytest.approx(model.mean(), rel=1e-8)
    assert value_of(cr.std, loss) == pytest.approx(value_of(cr.std, SAME), rel=1e-4)


def test_proteus_actuarial_library():
    frequency_severity, laws = (pytest.importorskip(f"pal.{name}") for name in ("frequency_severity", "distributions"))
    sims = frequency_severity.FrequencySeverityModel(laws.Poisson(0.5), laws.Gamma(4, 2.5)).generate(n_sims=2000)
    totals = np.asarray(sims.aggregate().values)
    assert value_of(cr.std, cr.from_pal(sims)) == pytest.approx(totals.std())
    split = cr.from_pal({"a": sims * 0.25, "b": sims * 0.75})
    assert cr.exceedance(split).to_numpy() == pytest.approx(cr.exceedance(cr.from_pal(sims)).to_numpy())


def test_a_grid_that_cuts_the_tail_is_refused():
    with pytest.raises(cr.InputError, match="cuts off the tail"):
        cr.from_aggregate(SimpleNamespace(density_df={"loss": [0, 1], "p_total": [0.5, 0.49]}))


def test_a_grid_that_was_rescaled_is_noted():
    grid = {"loss": [0, 1], "p_total": [0.5, 0.5]}
    assert "cuts off the tail" in cr.from_aggregate(SimpleNamespace(density_df=grid, actual_m=0.8)).notes[0]
    assert "may cut off" in cr.from_aggregate(SimpleNamespace(density_df=grid)).notes[0]
    assert not cr.from_aggregate(SimpleNamespace(density_df=grid, actual_m=0.5)).notes
