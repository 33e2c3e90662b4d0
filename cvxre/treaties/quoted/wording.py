"""What each term of a quote does for 100% of it, and how a broker says it. The lists at the end give their order."""

import math
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cvxre._checks import Array
from cvxre._text import money
from cvxre.treaties.quoted.quote import Quote


class Term(NamedTuple):
    #: Empty if the quote does not have the term.
    words: Callable[[Quote], str]
    effect: Callable[[Quote, Array], Array]


def _rate(fraction: float) -> str:
    return f"{100 * fraction:.4g}%"


def surplus_part(quote: Quote, sums_insured: Array) -> Array:
    assert quote.surplus_retention is not None and quote.surplus_lines is not None
    ceded = np.clip(sums_insured - quote.surplus_retention, 0, quote.surplus_lines * quote.surplus_retention)
    return np.asarray(ceded / np.maximum(sums_insured, quote.surplus_retention))


def _franchise(quote: Quote, losses: Array) -> Array:
    # Adding up rows in another order must not decide whether a loss reaches it.
    return np.where(losses >= quote.franchise * (1 - 1e-12), losses, 0.0)


def _layer(quote: Quote, losses: Array) -> Array:
    return np.asarray(np.clip(losses - quote.attachment, 0, quote.limit))


def payout(quote: Quote, index: Array) -> Array:
    assert quote.trigger is not None and quote.limit is not None
    start, end = quote.trigger
    return quote.limit * (np.clip((index - start) / (end - start), 0, 1) if end > start else 1.0 * (index >= start))


def _deductible(quote: Quote, annual: Array) -> Array:
    return np.asarray(np.maximum(annual - quote.aggregate_deductible, 0))


def _corridor(quote: Quote, annual: Array) -> Array:
    assert quote.corridor is not None
    start, end = (ratio * quote.premium for ratio in quote.corridor)
    return np.asarray(annual - quote.corridor_share * np.clip(annual - start, 0, end - start))


def _corridor_words(quote: Quote) -> str:
    if quote.corridor is None:
        return ""
    kept = f", {_rate(quote.corridor_share)} kept" if quote.corridor_share != 1 else ""
    return f"corridor from {_rate(quote.corridor[0])} to {_rate(quote.corridor[1])}{kept}"


def annual_cap(quote: Quote) -> float:
    limits = math.inf if quote.reinstatements is None else 1 + len(quote.reinstatements)
    return min(quote.aggregate_limit or math.inf, limits * (quote.limit or math.inf))


def _cap(quote: Quote, annual: Array) -> Array:
    return np.asarray(np.minimum(annual, annual_cap(quote)))


def _cap_words(quote: Quote) -> str:
    said = [f"annual limit {money(quote.aggregate_limit)}"] if quote.aggregate_limit else []
    if quote.reinstatements is not None:
        runs = [(len(list(run)), rate) for rate, run in groupby(quote.reinstatements)]
        said += [f"{count} @ {_rate(rate)}" if rate else f"{count} free" for count, rate in runs] or [
            "no reinstatement"
        ]
    return ", ".join(said)


def _reinstatement_premium(quote: Quote, recovery: Array) -> Array:
    """Pro rata to amount. The last limit is never restored."""
    assert quote.reinstatements is not None and quote.limit is not None
    rates = np.append(0.0, np.cumsum(quote.reinstatements))
    restored = np.minimum(recovery, max(annual_cap(quote) - quote.limit, 0))
    return quote.premium * np.interp(restored / quote.limit, np.arange(len(rates)), rates)


def _swing(quote: Quote, recovery: Array) -> Array:
    """What it adds to the premium quoted, or takes off."""
    assert quote.swing_factor is not None
    return np.asarray(np.clip(quote.swing_factor * recovery, quote.min_premium or 0, quote.max_premium) - quote.premium)


def _swing_words(quote: Quote) -> str:
    if quote.swing_factor is None:
        return ""
    most = "no maximum" if quote.max_premium is None else f"maximum {money(quote.max_premium)}"
    return f"swing at {_rate(quote.swing_factor)} of losses, minimum {money(quote.min_premium or 0)}, {most}"


def _commission(quote: Quote, recovery: Array) -> Array:
    if isinstance(quote.commission, float):
        return np.full(len(recovery), quote.commission * quote.premium)
    ratios, rates = np.transpose(quote.commission)
    return quote.premium * np.interp(recovery / quote.premium, ratios, rates)


def _commission_words(quote: Quote) -> str:
    if isinstance(quote.commission, float):
        return f"{_rate(quote.commission)} commission" if quote.commission else ""
    points = (f"{_rate(rate)} at {_rate(ratio)}" for ratio, rate in np.array(quote.commission))
    return f"commission sliding from {' to '.join(points)} loss ratio"


def _profit_commission(quote: Quote, recovery: Array) -> Array:
    return quote.profit_commission * np.maximum(quote.premium * (1 - quote.profit_expenses) - recovery, 0)


def _profit_words(quote: Quote) -> str:
    after = f" after {_rate(quote.profit_expenses)}" if quote.profit_expenses else ""
    return f"{_rate(quote.profit_commission)} profit commission{after}" if quote.profit_commission else ""


#: On each risk, event or year, after any surplus. An event limit follows them.
ON_EACH_LOSS = (
    Term(lambda q: f"franchise {money(q.franchise)}" if q.franchise else "", _franchise),
    Term(lambda q: "layer", _layer),
)
#: On the year's sum of those.
ON_THE_YEAR = (
    Term(lambda q: f"annual deductible {money(q.aggregate_deductible)}" if q.aggregate_deductible else "", _deductible),
    Term(_corridor_words, _corridor),
    Term(_cap_words, _cap),
)
#: From the year's recovery: what is paid beside the premium quoted, and what comes back.
PREMIUMS = (
    Term(lambda q: "reinstatements" if any(q.reinstatements or ()) else "", _reinstatement_premium),
    Term(_swing_words, _swing),
)
COMMISSIONS = (Term(_commission_words, _commission), Term(_profit_words, _profit_commission))


def in_turn(terms: Iterable[Term], quote: Quote, amounts: Array) -> Array:
    for term in terms:
        amounts = term.effect(quote, amounts) if term.words(quote) else amounts
    return amounts


def added_up(terms: Iterable[Term], quote: Quote, recovery: Array) -> Array:
    return sum((term.effect(quote, recovery) for term in terms if term.words(quote)), np.zeros(len(recovery)))


def net_premium(quote: Quote, recovery: Array) -> Array:
    return quote.premium + added_up(PREMIUMS, quote, recovery) - added_up(COMMISSIONS, quote, recovery)


def premium_varies(quote: Quote) -> bool:
    is_sliding = isinstance(quote.commission, tuple) or quote.profit_commission
    return bool(is_sliding or any(term.words(quote) for term in PREMIUMS))


def is_pro_rata_to_premium(quote: Quote) -> bool:
    """Whether a higher premium would only raise every payment in proportion."""
    return not (quote.corridor or quote.profit_commission or isinstance(quote.commission, tuple) or _swing_words(quote))


def least_share(quote: Quote) -> float:
    return quote.steps[0] if quote.steps else quote.min_share


def most_share(quote: Quote) -> float:
    return quote.steps[-1] if quote.steps else quote.max_share


def exhaustion(quote: Quote) -> float:
    return quote.attachment + (quote.limit or math.inf)


def cover_words(quote: Quote) -> str:
    """The cover itself, as in "15m xs 10m"."""
    limit = "unlimited" if quote.limit is None else money(quote.limit)
    if quote.trigger is not None:
        start, end = quote.trigger
        return f"{limit} on an index " + (
            f"from {money(start)} to {money(end)}" if end > start else f"of {money(start)}"
        )
    layer = f"{limit} xs {money(quote.attachment)}" if quote.attachment or quote.limit else ""
    if quote.surplus_lines is not None:
        surplus = f"surplus of {quote.surplus_lines:g} lines over {money(quote.surplus_retention or 0)}"
        return ", ".join(filter(None, [surplus, layer]))
    return layer or "quota share"


def words(quote: Quote) -> str:
    """The terms beyond the cover itself."""
    said = [{"year": "on the year's total", "risk": "per risk", "event": ""}[quote.basis]]
    said += [ON_EACH_LOSS[0].words(quote), f"event limit {money(quote.event_limit)}" if quote.event_limit else ""]
    said += [term.words(quote) for term in (*ON_THE_YEAR, PREMIUMS[1], *COMMISSIONS)]
    return ", ".join(filter(None, [*said, f"inuring {quote.inuring}" if quote.inuring != 1 else ""]))
