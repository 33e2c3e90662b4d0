import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import cvxre as cr

skfolio = pytest.importorskip("skfolio")
optimization = pytest.importorskip("skfolio.optimization")


def test_skfolio_chooses_the_same_shares():
    lines = {name: cr.Compound(cr.Poisson(2), stats.lognorm(s, scale=1e6)) for name, s in (("a", 1.2), ("b", 0.9))}
    loss = cr.Lines(lines).simulate(2000, seed=0)
    quotes = [
        cr.Quote(name=f"{line}{k}", line=line, attachment=4e6 * k, limit=4e6, premium=1.4e6 / k**1.6)
        for line in lines
        for k in (1, 2, 3)
    ]
    treaty = cr.Quotes(loss, quotes)
    goal = cp.Minimize(cr.tvar(treaty.retained + treaty.quoted_premium, 0.95))
    ours = cr.Problem(goal, [cr.mean(treaty.quoted_premium) <= 1.5e6]).solve().layers["share"]

    returns = treaty.scenario_returns(capital=1e8)
    returns["book"] = -loss.to_frame().groupby("year")["loss"].sum().reindex(returns.index, fill_value=0) / 1e8
    model = optimization.MeanRisk(
        risk_measure=skfolio.RiskMeasure.CVAR,
        cvar_beta=0.95,
        budget=None,
        min_weights=np.append(np.zeros(6), 1),
        max_weights=1,
        left_inequality=np.array([[*(quote.premium / 1e6 for quote in quotes), 0]]),
        right_inequality=np.array([1.5]),
    )
    assert ((ours > 0.01) & (ours < 0.99)).any()
    assert model.fit(returns).weights_[:6] == pytest.approx(ours.to_numpy(), abs=1e-3)
