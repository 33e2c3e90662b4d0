"""An amount without its certain part, as plain data."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from cvxre.losses.base import Line, Loss
from cvxre.treaties.returns import Returns
from cvxre.treaties.views import View


@dataclass(frozen=True)
class RandomPart:
    """The random part of an amount: a linear combination of a treaty's amounts and of portfolios.

    Each entry of `parts` is a kind, a label and a coefficient. The kind is "gross", "ceded" or "quoted_premium", since
    retained is gross less ceded. The label is a line, a quote, or None for all of them.
    """

    parts: tuple[tuple[str, str | None, float], ...]
    per_claim: bool = False
    portfolios: tuple[tuple[Returns, float], ...] = ()
    #: What is ceded to one reinsurer: its name, a line or None, and the coefficient.
    reinsurers: tuple[tuple[str, str | None, float], ...] = ()
    #: The model of the loss that the amount is under. None for the treaty's own loss.
    view: View | None = None

    def by_line(self, lines: Iterable[Line]) -> dict[Line, tuple[float, float]]:
        """The coefficients of gross and ceded for each line that the amount involves."""
        totals: dict[tuple[str, Line], float] = defaultdict(float)
        for kind, label, coefficient in self.parts:
            totals[kind, label] += coefficient
        found, labels = {}, dict.fromkeys(label for _, label, _ in (*self.parts, *self.reinsurers))
        for line in lines if None in labels else labels:
            gross, ceded = (sum(totals[kind, key] for key in {line, None}) for kind in ("gross", "ceded"))
            if gross or ceded or any(label in (line, None) for _, label, _ in self.reinsurers):
                found[line] = (gross, ceded)
        return found

    def gross_size(self, loss: Loss) -> float:
        """The usual size of the gross loss of the amount's lines, times its largest coefficient on them."""
        loss = loss if self.view is None else self.view.loss
        sizes = [0.0]
        for _, label, coefficient in (*self.parts, *self.reinsurers):
            lines = [label] if label in loss.lines else loss.lines
            own = (loss.claim_size(line).size_of(None) if self.per_claim else loss.size_of(line) for line in lines)
            sizes.append(abs(coefficient) * sum(own))
        return max(sizes)

    @property
    def decided(self) -> bool:
        return bool(self.reinsurers) or any(kind != "gross" for kind, _, _ in self.parts)

    @property
    def is_of_whole_year(self) -> bool:
        """Whether the amount has only the gross and ceded totals of all lines, under the treaty's own loss."""
        has_more = self.per_claim or self.portfolios or self.reinsurers or self.view is not None
        return not has_more and all(label is None for _, label, _ in self.parts)

    @property
    def is_of_cover(self) -> bool:
        """Whether the amount has only what is ceded, as the amount of a premium principle does."""
        return not self.portfolios and all(kind == "ceded" for kind, _, _ in self.parts)
