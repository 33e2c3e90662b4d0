"""The common-shock model's checked terms: the inside of a `CommonShock`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvxre._checks import Array
from cvxre.losses.base import Distribution


@dataclass(frozen=True, eq=False)
class Shocks:
    lines: tuple[str, ...]
    claims: Sequence[Distribution]
    rates: Array
    #: Of ceding the whole of each line for a year.
    prices: Array
    retention: cp.Variable
    shock_rate: float
    risk_aversion: float
    interest: float
    horizon: float
    income: float
    surplus: float

    def growth(self, time: Array | float) -> Any:
        """What a unit of money at this time is worth at the horizon."""
        return np.exp(self.interest * (self.horizon - time))
