"""Closed forms from the literature. They check the optimiser, which never reads them."""

from cvxre.analytic import classical, kaluszka, kaluszka_examples, kim_ri, kumar_vasuki, liang_guo, slices, standard
from cvxre.analytic.optimum import Optimum

__all__ = [
    "Optimum",
    "classical",
    "kaluszka",
    "kaluszka_examples",
    "kim_ri",
    "kumar_vasuki",
    "liang_guo",
    "slices",
    "standard",
]
