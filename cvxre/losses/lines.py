"""Independent lines of business."""

from collections.abc import Mapping
from typing import Any

from cvxre._checks import Array
from cvxre.errors import InputError
from cvxre.losses.base import Distribution, Draw, Line, Loss
from cvxre.losses.components import Components, Independent
from cvxre.losses.compound import Compound
from cvxre.losses.labels import names_of
from cvxre.losses.parametric import as_loss
from cvxre.losses.simulated import simulate_lines
from cvxre.losses.year_events import YearEvents


class Lines(Loss):
    """Independent lines by name, each a distribution or a `Compound`: `Lines({"fire": ..., "motor": ...})`."""

    def __init__(self, losses: Mapping[str, Any]) -> None:
        if not isinstance(losses, Mapping):
            raise InputError("Lines takes a dictionary from each line's name to its loss.")
        self.lines = names_of(losses, "lines")
        self._losses: dict[Line, Loss] = dict(zip(self.lines, map(as_loss, losses.values()), strict=True))
        for name, loss in self._losses.items():
            if not isinstance(loss, Distribution | Compound):
                raise InputError(f"Line {name!r} must be one distribution or a Compound, not {loss!r}.")
        self.nonnegative = all(loss.nonnegative for loss in self._losses.values())
        self.notes = tuple(dict.fromkeys(note for loss in self._losses.values() for note in loss.notes))

    def claim_size(self, line: Line) -> Distribution:
        return self._losses[line].claim_size(None)

    def layered(self, knots: Mapping[Line, Array]) -> Components:
        groups = [self._losses[line].layered({None: places}) for line, places in knots.items()]
        return groups[0] if len(groups) == 1 else Independent(groups)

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
