"""What losses given as a table of scenarios have in common."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from cvxre._checks import Array
from cvxre._memory import require_room
from cvxre.losses.base import Distribution, Draw, Line, Loss
from cvxre.losses.empirical import Atomic
from cvxre.losses.layers import layer_matrix
from cvxre.losses.outcomes import Outcomes


class Claims(NamedTuple):
    """Every loss of a table, line after line."""

    year: Array
    size: Array
    spans: dict[Line, slice]
    #: None if each loss is an occurrence of its own.
    occurrence: Array | None


class Tabular(Loss):
    #: Of each scenario.
    probabilities: Array
    #: The label of each scenario.
    index: pd.Index
    #: How many of the scenarios are observations; any after them stand for many years and are never resampled.
    _observed: int

    def __init__(self) -> None:
        self._marginals: dict[tuple[Line, bool], Distribution] = {}

    @abstractmethod
    def _claims(self, line: Line) -> tuple[Array | None, Array]:
        """The scenario of each claim (None: exactly one in each), and its size."""

    @abstractmethod
    def _all_claims(self) -> Claims: ...

    def _row_labels(self) -> pd.Index:
        return self.index if len(self.index) == len(self.probabilities) else self.index.append(pd.Index(["no loss"]))

    def _totals(self, line: Line) -> Array:
        rows, sizes = self._claims(line)
        return sizes if rows is None else np.bincount(rows, sizes, len(self.probabilities))

    def _marginal(self, line: Line, *, annual: bool) -> Distribution:
        if (line, annual) not in self._marginals:
            rows, sizes = (None, self._totals(line)) if annual else self._claims(line)
            p = self.probabilities if rows is None else self.probabilities[rows]
            if not p.any():
                sizes, p = np.zeros(1), np.ones(1)
            self._marginals[line, annual] = Atomic(sizes, None if np.ptp(p) == 0 else p)
        return self._marginals[line, annual]

    def claim_size(self, line: Line) -> Distribution:
        return self._marginal(line, annual=False)

    def driver(self, line: Line, *, proportional: bool) -> Distribution | None:
        if self._claims(line)[0] is None:
            return self.claim_size(line)
        return self._marginal(line, annual=True) if proportional else None

    def layered(self, knots: Mapping[Line, Array]) -> Outcomes:
        columns = sum(len(places) + 1 for places in knots.values())
        require_room(len(self.probabilities), 3 * 8 * columns, "scenarios", f"with {columns:,} layers")
        return Outcomes([self._block(line, places) for line, places in knots.items()], self.probabilities)

    def _block(self, line: Line, knots: Array) -> Array:
        rows, sizes = self._claims(line)
        if rows is None:
            return layer_matrix(knots, sizes)
        shape = (len(self.probabilities), len(knots))
        cell = np.maximum(np.searchsorted(knots, sizes) - 1, 0)
        place = rows.astype(np.int64) * len(knots) + cell
        # A claim fills every layer below its own cell.
        reaching = np.bincount(place, minlength=shape[0] * shape[1]).reshape(shape)[:, ::-1].cumsum(axis=1)[:, ::-1]
        block = np.empty((shape[0], shape[1] + 1))
        block[:, 0] = reaching[:, 0]
        block[:, 1:] = np.bincount(place, sizes - knots[cell], shape[0] * shape[1]).reshape(shape)
        block[:, 1:-1] += reaching[:, 1:] * np.diff(knots)
        return block

    def resampled(self, draw: Draw) -> Self:
        counts = draw(self._observed)
        weights = self.probabilities * np.append(counts, np.full(len(self.probabilities) - len(counts), counts.mean()))
        other = copy.copy(self)
        other.probabilities, other._marginals = weights / weights.sum(), {}
        return other

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_marginals": {}}
