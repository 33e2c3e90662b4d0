"""An objective and constraints of your own: keep large retained losses small, within market terms."""

import cvxpy as cp
from scipy import stats

import cvxre as cr


@cr.measure(degree=2)
def excess_square(x, p):
    return p @ cp.square(cp.pos(x))


treaty = cr.FreeForm(stats.lognorm(1.0, scale=2e6))
premium = cr.expected_value_premium(treaty.ceded, 0.3)
problem = cr.Problem(
    cp.Minimize(excess_square(treaty.retained - 5e6)),
    {
        "budget": premium <= 4e5,
        "deductible": cr.paid_at(treaty.ceded, 3e6) == 0,
        "capacity": cr.max_paid(treaty.ceded) <= 30e6,
        "co-participation": cr.max_share(treaty.ceded) <= 0.8,
    },
    values={"premium": premium},
)
print(problem.solve())
