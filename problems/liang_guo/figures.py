"""Liang and Guo's Figures 3 to 6, drawn from the optimiser's results. Usage: figures.py [OUT.png]"""

import sys
from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxre as cr

FILE = Path(__file__).with_name("example_4_6.toml")
CRITERIA = {"$q_1^*$ (VaR)": 1.0, "$q_2^*$ (utility)": 0.0, "$q_3^*$ (both)": 0.5}


def retentions(name, values, **fixed):
    parameter = cp.Parameter(name=name, value=values[0])
    table = cr.frontier(cr.load(FILE, fixed | {name: parameter}), parameter, values)
    return [1 - contract.layers[0].share for contract in table["contract"]]


figure, axes = plt.subplots(3, 2, figsize=(9, 10), layout="constrained")
loadings, betas, ratios = np.linspace(0.45, 3, 12), np.linspace(0.2, 4, 12), np.geomspace(0.05, 30, 12)
for label, weight in CRITERIA.items():
    axes[0, 0].plot(loadings, retentions("loading", loadings, weight=weight), label=label)
    axes[0, 1].plot(betas, retentions("beta", betas, weight=weight), label=label)
axes[0, 0].set(title=r"Figure 3: $\beta = 3$", xlabel=r"$\Lambda$")
axes[0, 1].set(title=r"Figure 4: $\Lambda = 1$", xlabel=r"$\beta$")
axes[0, 1].axvline(cr.analytic.liang_guo.beta0(2, 1, 0.95), color="grey", ls=":", label=r"$\beta_0$")

for column, beta in enumerate((1, 3)):
    for alpha in (0.05, 0.0394, 0.0192):
        curve = retentions("weight", ratios / (1 + ratios), beta=beta, alpha=alpha)
        axes[1, column].semilogx(ratios, curve, label=rf"$q_3^*$, $\alpha = {alpha}$")
    first, second, *both = retentions("weight", [1, 0, *(ratios / (1 + ratios))], beta=beta)
    for label, curve in zip(CRITERIA, (np.full(12, first), np.full(12, second), both), strict=True):
        axes[2, column].semilogx(ratios, curve, label=label)
    for row, number in ((1, 5), (2, 6)):
        axes[row, column].set(title=rf"Figure {number}: $\beta = {beta}$", xlabel=r"$m = \lambda_1 / \lambda_2$")

for ax in axes.flat:
    ax.set_ylabel("retained share")
    ax.legend(frameon=False)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "liang_guo.png", dpi=110)
