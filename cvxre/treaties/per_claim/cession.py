"""A class of functions R(x) on a loss, and what follows from it for any amount."""

from dataclasses import dataclass

import cvxpy as cp

from cvxre.errors import ModelError
from cvxre.losses.base import Distribution, Line, Loss
from cvxre.treaties.terms import Terms


@dataclass(frozen=True, eq=False)
class Cession:
    """`admissible` is one of the user's classes, or "shifted": a signed R whose slopes lie in [0, 1]."""

    loss: Loss
    decision: cp.Variable
    admissible: str
    #: R is a share of the claim, so a year's ceded loss is that share of its total.
    proportional: bool = False

    @property
    def rises_with_the_claim(self) -> bool:
        return self.admissible in ("monotone", "shifted")

    @property
    def has_offset(self) -> bool:
        return self.admissible in ("signed", "shifted")

    def involved(self, terms: Terms) -> dict[Line, tuple[float, float]]:
        """The coefficients of gross and ceded, for each line that the amount has."""
        involved = terms.by_line(self.loss.lines) or {self.loss.lines[0]: (0.0, 0.0)}
        if terms.per_claim and len(involved) > 1:
            raise ModelError("per_claim needs one line, since each has its own claims: write per_claim(ceded['name']).")
        return involved

    def driver(self, terms: Terms) -> Distribution | None:
        """The one variable that settles the amount, if there is one."""
        line, *others = self.involved(terms)
        if terms.per_claim:
            return self.loss.claim_size(line)
        return None if others or terms.portfolios else self.loss.driver(line, proportional=self.proportional)

    def ordering(self, terms: Terms) -> int:
        (gross, ceded), *others = self.involved(terms).values()
        if others or terms.portfolios or (ceded and not self.rises_with_the_claim):
            return 0
        if not self.proportional and self.driver(terms) is None:
            return 0
        return 1 if min(gross, gross + ceded) >= 0 else -1 if max(gross, gross + ceded) <= 0 else 0

    def nonnegative(self, terms: Terms, *, on_average: bool) -> bool:
        if not self.loss.nonnegative or terms.portfolios or (self.has_offset and not on_average):
            return False
        return all(min(gross, gross + ceded) >= 0 for gross, ceded in self.involved(terms).values())
