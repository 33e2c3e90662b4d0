"""Retention that changes with time or with surplus."""

from cvxre.dynamic.common_shock import CommonShock, ShockLine
from cvxre.dynamic.injections import CapitalInjections
from cvxre.dynamic.policy import Policy
from cvxre.dynamic.simulation import Simulation

__all__ = ["CapitalInjections", "CommonShock", "Policy", "ShockLine", "Simulation"]
