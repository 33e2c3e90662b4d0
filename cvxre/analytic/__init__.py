"""Closed forms from the literature. They check the optimiser, which never reads them."""

from cvxre.analytic import kaluszka, kaluszka_examples
from cvxre.analytic.optimum import Optimum

__all__ = ["Optimum", "kaluszka", "kaluszka_examples"]
