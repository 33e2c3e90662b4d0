"""When the search for knots stops, and how accurately each of its rounds is solved."""

import math
from dataclasses import dataclass

from cvxre.treaties.per_claim.family import Family
from cvxre.treaties.trials import EXACT, Accuracy, Optimiser, T

#: On a table with more claims than this, closing the last of the gap would only fit the table's noise.
MOST_EXACT_CLAIMS = 700
#: The gap at which a search on such a table stops. It leaves room below the 1e-3 that the manual states.
TABLE_GAP = 7e-4
#: While the gap is above this, a round needs only a draft of a contract.
DRAFT_GAP = 1e-5
#: About the gap that the first knots leave on a table.
_FIRST_GAP = 1e-2
#: On a shorter table, a full proof is given up after this much effort, which is about two seconds.
_TABLE_EFFORT = 2e6
#: Away from tables, a search that has spent this much effort on each function R has stalled.
_LINE_EFFORT = 1e7
#: Without a limit on its slopes, R could chase each claim of a large table. Each R then gets only this many knots.
_MOST_LOOSE_KNOTS = 40
#: A draft's cost may be off by this part of the gap that the round before it left.
_DRAFT_ERROR = 1 / 40


@dataclass(frozen=True)
class StoppingRule:
    #: The gap that is good enough, as a part of the cost. At 0, the search aims for a full proof.
    gap: float = 0.0
    #: The search ends after this many rounds that together do not halve the gap.
    patience: int = 4
    most_knots: int = 900
    effort: float = math.inf
    #: The rule to go on under once the effort is spent. Without one, the search ends there.
    fallback: "StoppingRule | None" = None
    #: The gap that the first knots are expected to leave. At 0, the first round is solved in full.
    first_gap: float = 0.0

    def is_met(self, optimiser: Optimiser[T], trial: T) -> bool:
        return trial.cost - trial.bound <= max(optimiser.aim(trial), self.gap * min(abs(trial.cost), trial.size))

    def has_stalled(self, gaps: list[float]) -> bool:
        """Whether the last rounds have failed to halve the gap. `gaps` has the least gap so far after each round."""
        return len(gaps) > self.patience and gaps[-1] > gaps[-1 - self.patience] / 2

    def accuracy(self, gap: float) -> Accuracy:
        """How accurately to solve a round, after a round that left this gap."""
        if not self.gap and gap <= DRAFT_GAP:
            return EXACT
        draft = _DRAFT_ERROR * min(gap, self.first_gap) if self.first_gap else DRAFT_GAP / 100
        cost = max(self.gap / 4, draft)
        return Accuracy(cost, cost / 10)

    def final_accuracy(self, tolerance: float) -> Accuracy:
        """The accuracy of a contract that is handed out.

        It must meet its constraints, even where its cost may be rough.
        """
        return Accuracy(self.gap / 4, tolerance / 5) if self.gap else EXACT


def stopping_rule(family: Family, *, on_years: bool) -> StoppingRule:
    """The stopping rule for a family. `on_years` says that a measure depends on the years of a table."""
    first_gap = _FIRST_GAP if on_years else 0.0
    if family.rises_with_the_claim:
        rough = StoppingRule(TABLE_GAP, first_gap=first_gap)
    else:
        most_knots = _MOST_LOOSE_KNOTS * len(family.cessions)
        rough = StoppingRule(10 * TABLE_GAP, patience=2, most_knots=most_knots, first_gap=first_gap)
    if family.can_tell_models_apart or (on_years and not has_few_claims(family)):
        return rough
    if on_years:
        return StoppingRule(effort=_TABLE_EFFORT, fallback=rough, first_gap=first_gap)
    return StoppingRule(effort=_LINE_EFFORT * len(family.cessions))


def has_few_claims(family: Family) -> bool:
    claims = {family.claim(cession) for cession in family.cessions}
    return sum(len(claim.atoms) for claim in claims if claim.atoms is not None) <= MOST_EXACT_CLAIMS
