"""A treaty that cedes one share of each line."""

from typing import Any, cast

import cvxpy as cp
import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre.contract import Contract, Layer
from cvxre.losses.base import Line
from cvxre.losses.parametric import as_loss
from cvxre.treaties.per_claim.grid import Grid
from cvxre.treaties.per_claim.offer import PerClaimOffer
from cvxre.treaties.treaty import Treaty
from cvxre.treaties.trials import ContractVector


class QuotaShare(Treaty):
    """A ceded share in [0, 1] for each line. `shares` is the CVXPY variable, in the order of the lines."""

    admissible = "monotone"
    _offer: "ShareOffer"

    def __init__(self, loss: Any) -> None:
        loss = as_loss(loss)
        self.shares = cp.Variable(len(loss.lines), name="shares")
        super().__init__(ShareOffer(loss, self.shares, self.admissible, proportional=True))

    def share(self, line: str) -> cp.Expression:
        """The ceded share of one line, as a CVXPY expression."""
        return self.shares[self.loss.lines.index(_checks.label(line, self._offer.labels("ceded"), "line"))]


class ShareOffer(PerClaimOffer):
    def space(self) -> Grid:
        if self.cached_space is None:
            self.cached_space = _Shares(self.family, {line: np.zeros(1) for line in self.loss.lines})
        return cast(Grid, self.cached_space)

    def _grid(self, knots: dict[Line, Array], *, has_offset: bool) -> Grid:
        is_straight = all(len(places) == 1 for places in knots.values()) and not has_offset
        return self.space() if is_straight else super()._grid(knots, has_offset=has_offset)

    def current(self, decision: Array) -> ContractVector:
        space = self.space()
        z = np.zeros(len(space.lower))
        z[space.shares] = decision
        return ContractVector(space, z)


class _Shares(Grid):
    def contract(self, z: Array) -> Contract:
        return Contract(Layer(share, line=line) for line, share in zip(self.knots, z[self.shares], strict=True))
