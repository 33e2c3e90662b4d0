"""A treaty that cedes one share of each line."""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre.contract import Contract, Layer
from cvxre.losses.base import Line
from cvxre.treaties.base import Basis
from cvxre.treaties.grid import Grid, PerClaimTreaty


class QuotaShare(PerClaimTreaty):
    """A ceded share in [0, 1] for each line. `shares` is the CVXPY variable, in the order of the lines."""

    _proportional = True

    def __init__(self, loss: Any) -> None:
        super().__init__(loss)
        self.shares = self._decision = cp.Variable(len(self.loss.lines), name="shares")

    def share(self, line: str) -> Any:
        """The ceded share of one line, as a CVXPY expression."""
        return self.shares[self.loss.lines.index(_checks.label(line, self._labels("ceded"), "line"))]

    def _basis(self, anchors: Mapping[Line, Sequence[float]]) -> Basis:
        return _Shares(self, {line: np.zeros(1) for line in self.loss.lines})

    def _current(self, decision: Array) -> tuple[Basis, Array]:
        basis = self._basis({})
        z = np.zeros(len(basis.lower))
        z[basis.shares] = decision
        return basis, z


class _Shares(Grid):
    def contract(self, z: Array) -> Contract:
        return Contract(Layer(share, line=line) for line, share in zip(self.knots, z[self.shares], strict=True))
