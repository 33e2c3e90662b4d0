"""Plots. Each draws on the matplotlib Axes that it is given, or on a new one, and returns it."""

from cvxre.plot.fits import burning_cost, claim_counts, fit, mean_excess, tail_shape
from cvxre.plot.prices import price_curve
from cvxre.plot.solutions import contract, exceedance, tower, worth
from cvxre.plot.studies import convergence, frontier, policy

__all__ = [
    "burning_cost",
    "claim_counts",
    "contract",
    "convergence",
    "exceedance",
    "fit",
    "frontier",
    "mean_excess",
    "policy",
    "price_curve",
    "tail_shape",
    "tower",
    "worth",
]
