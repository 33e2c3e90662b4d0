"""Independent lines of business."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from cvxre._checks import Array
from cvxre.errors import InputError
from cvxre.losses.base import Distribution, Draw, Line, Loss
from cvxre.losses.components import Components, Cumulant
from cvxre.losses.compound import Compound
from cvxre.losses.labels import names_of
from cvxre.losses.parametric import as_loss
from cvxre.losses.simulated import simulate_lines
from cvxre.losses.year_events import YearEvents


class Lines(Loss):
    """Independent lines by name, each a distribution or a `Compound`: `Lines({"fire": ..., "motor": ...})`."""

    def __init__(self, losses: Mapping[str, Any]) -> None:
        losses = losses.to_dict() if isinstance(losses, pd.Series) else losses
        if not isinstance(losses, Mapping):
            raise InputError("Lines takes a dictionary from each line's name to its loss.")
        self.lines = names_of(losses, "lines")
        self._losses: dict[Line, Loss] = dict(zip(self.lines, map(as_loss, losses.values()), strict=True))
        for name, loss in self._losses.items():
            if not isinstance(loss, Distribution | Compound):
                raise InputError(f"Line {name!r} must be one distribution or a Compound, not {loss!r}.")
        self.nonnegative = all(loss.nonnegative for loss in self._losses.values())
        self.is_annual = any(loss.is_annual for loss in self._losses.values())
        self.notes = tuple(dict.fromkeys(note for loss in self._losses.values() for note in loss.notes))

    def claim_size(self, line: Line) -> Distribution:
        return self._losses[line].claim_size(None)

    def layered(self, knots: Mapping[Line, Array]) -> Components:
        groups = [self._losses[line].layered({None: places}) for line, places in knots.items()]
        return groups[0] if len(groups) == 1 else _Independent(groups)

    def driver(self, line: Line, *, proportional: bool) -> Distribution | None:
        return self._losses[line].driver(None, proportional=proportional)

    def simulate(self, years: int, seed: int) -> YearEvents:
        """Years of claims, for measures and quotes that need the distribution of a year's total."""
        parts = {name: (getattr(loss, "count", None), loss.claim_size(None)) for name, loss in self._losses.items()}
        return simulate_lines(parts, years, seed)

    def resampled(self, draw: Draw) -> "Lines":
        return Lines({str(name): loss.resampled(draw) for name, loss in self._losses.items()})

    def __repr__(self) -> str:
        return f"Lines({self._losses!r})"


class _Independent(Components):
    """Independent groups of components, side by side."""

    no_distribution = (
        "This needs the distribution of the total of independent lines, which cr.Lines cannot give. Use "
        "mean, variance or entropic, measure one line (retained['name']), or use loss.simulate(years, seed)."
    )

    def __init__(self, groups: Sequence[Components]) -> None:
        self._groups = groups
        self._ends = np.cumsum([group.size for group in groups])
        self.size = int(self._ends[-1])

    def _pieces(self, u: Array) -> Iterator[tuple[Components, Array]]:
        return zip(self._groups, np.split(u, self._ends[:-1]), strict=True)

    @cached_property
    def mean(self) -> Array:
        return np.concatenate([group.mean for group in self._groups])

    @cached_property
    def factor(self) -> Array:
        return block_diag(*(group.factor for group in self._groups))

    def variance(self, u: Array) -> float:
        return sum(group.variance(piece) for group, piece in self._pieces(u))

    def covariance(self, u: Array) -> Array:
        return np.concatenate([group.covariance(piece) for group, piece in self._pieces(u)])

    def infinite(self, order: float) -> Array:
        return np.concatenate([group.infinite(order) for group in self._groups])

    def exponential_range(self) -> tuple[Array, Array]:
        lower, upper = zip(*(group.exponential_range() for group in self._groups), strict=True)
        return np.concatenate(lower), np.concatenate(upper)

    def cumulant(self, u: Array) -> Cumulant:
        values, gradients = zip(*(group.cumulant(piece) for group, piece in self._pieces(u)), strict=True)
        return Cumulant(sum(values), np.concatenate(gradients))

    def tilted_factor(self, u: Array) -> Array:
        return block_diag(*(group.tilted_factor(piece) for group, piece in self._pieces(u)))
