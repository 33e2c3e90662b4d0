"""Kumar and Vasuki's constant strategy b = 0.5: its published coefficients, and what it costs against the best."""

from scipy import stats

import cvxre as cr

for loading in (0.5, 0.8):
    terms = {"rate": 1, "insurer_loading": 0.3, "reinsurer_loading": loading, "interest": 0.03, "discount": 0.04}
    constant = cr.analytic.kumar_vasuki.constant_strategy(0.5, mean=1, second_moment=2, **terms)
    model = cr.dynamic.CapitalInjections(stats.expon(), process="diffusion", **terms)
    print(f"loading {loading}: C1 = {constant.c1:.9f}, C2 = {constant.c2:.9f}, V(0) = {constant.value(0):.4f}")
    print(f"  simulated: {model.simulate(0.5, paths=2000)}")
    print(f"  under the optimal policy: {model.solve().objective:.4f}")
