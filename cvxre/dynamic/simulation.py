"""What a simulation of the surplus gives. The simulations share no numerical method with the solvers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxre import _checks

SHOWN = 20
_MOST_PATHS = 10_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """A policy's simulated value. `paths` has the surplus of the first few paths, a column each, by time."""

    value: float
    standard_error: float
    paths: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Simulation: {self.value:.6g}, standard error {self.standard_error:.2g}>"


def seeded(paths: int, seed: int) -> tuple[int, np.random.Generator]:
    return _checks.whole(paths, "paths", least=2, most=_MOST_PATHS), np.random.default_rng(
        _checks.whole(seed, "seed", least=0)
    )
