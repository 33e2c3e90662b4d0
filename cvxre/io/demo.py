"""The problem that `cvxre demo` solves."""

import cvxpy as cp
import numpy as np

from cvxre.contract import Contract, Layer
from cvxre.losses.compound import Compound
from cvxre.losses.counts import Poisson
from cvxre.losses.empirical import Empirical
from cvxre.measures.moments import mean, std
from cvxre.measures.premiums import std_premium
from cvxre.problem.problem import Problem
from cvxre.treaties.amounts import per_claim
from cvxre.treaties.free_form import FreeForm


def demo_problem() -> Problem:
    rng = np.random.default_rng(2026)
    claims = np.append(rng.lognormal(11.5, 1.0, 4750), 1e6 * (1 + rng.pareto(2.2, 250))).round()
    treaty = FreeForm(Compound(Poisson(120), Empirical(claims)))
    premium = 120 * std_premium(per_claim(treaty.ceded), 0.08)
    gain = 40e6 - premium - mean(treaty.retained)
    return Problem(
        cp.Minimize(std(treaty.retained)),
        {"budget": premium <= 6.65e6},
        values={"premium": premium, "expected gain": gain},
        in_force=Contract([Layer(0.18)]),
        title="The steadiest year for a property book of 120 claims a year (5,000 synthetic claims)",
    )
