"""Retention that changes with time or with surplus."""

from cvxre.dynamic.injections.model import CapitalInjections
from cvxre.dynamic.policy import Policy
from cvxre.dynamic.shocks.model import CommonShock, ShockLine
from cvxre.dynamic.simulation import Simulation

__all__ = ["CapitalInjections", "CommonShock", "Policy", "ShockLine", "Simulation"]
