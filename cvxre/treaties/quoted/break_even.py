"""The premium at which a quote that is not bought would enter the programme."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from cvxre._checks import Array
from cvxre._log import failed
from cvxre._precision import ROUNDING
from cvxre.treaties.quoted.book import Book
from cvxre.treaties.quoted.space import QuoteSpace
from cvxre.treaties.quoted.wording import is_pro_rata_to_premium, most_share
from cvxre.treaties.trials import Resolve, Sensitivity, T

#: The most seconds for all quotes together. A quote that is not reached in that time has no break-even premium.
_SECONDS = 10.0
#: The share that counts as entering, for a quote without a minimum line.
_TOKEN_SHARE = 1e-3
#: A premium is found to this part of itself.
_SETTLED = 1e-4


def from_multipliers(space: QuoteSpace, z: Array, sensitivity: Sensitivity, seconds: float) -> dict[int, float]:
    """Break-even premiums from the multipliers: what a small share of a quote saves, over what a unit of premium costs.

    The saving is net of the room that the share takes from overlapping covers.
    """
    deadline, gradient = time.monotonic() + min(_SECONDS, seconds), sensitivity.gradient()
    found: dict[int, float] = {}
    is_priced = gradient[space.spent] > ROUNDING * np.abs(gradient).max()
    waiting = np.flatnonzero((z[space.shares] == 0) & is_priced & (space.upper[space.shares] > 0))
    for at in (at for at in waiting.tolist() if is_pro_rata_to_premium(space.book.quotes[at])):
        premium: float | None = max(float(-gradient[at] / gradient[space.spent[at]] * space.money[at]), 0.0)
        if premium and sensitivity.is_at_a_corner()[at]:  # the multipliers then only give too high a premium
            premium = sensitivity.worth(space.purchase(at, z), premium) if time.monotonic() < deadline else None
        found |= {} if premium is None else {at: premium}
    return found


def by_solving(
    book: Book,
    space_of: Callable[[Book], QuoteSpace],
    best: T,
    resolve: Resolve[T],
    seconds: float,
    wanted: Iterable[int],
) -> dict[int, float]:
    """Break-even premiums by solving again: the premium at which the best programme with the quote matches the optimum.

    This is needed where the programme has integers, or the quote has terms that depend on loss ratios.
    """
    deadline, found = time.monotonic() + min(_SECONDS, seconds), {}
    shares = best.z[: len(book.quotes)]

    @cache
    def extra_cost(premium: float, at: int) -> float:
        quote = book.quotes[at]
        steps = quote.steps and [step for step in quote.steps if step]
        least = steps[0] if steps else min(quote.min_line or _TOKEN_SHARE, quote.max_share)
        entering = replace(
            quote, premium=premium or ROUNDING * quote.premium, rate_on_line=None, min_share=least, steps=steps
        )
        known = None if quote.corridor or at in book.inuring else book.recoveries
        space = space_of(Book(book.loss, [*book.quotes[:at], entering, *book.quotes[at + 1 :]], known))
        forced = resolve(space, deadline)
        return 1.0 if forced is None else (forced.cost - best.cost) / best.size

    for at in wanted:
        quote = book.quotes[at]
        if shares[at] == 0 and most_share(quote) > 0 and quote.premium and not quote.swing_factor:
            try:
                if extra_cost(0.0, at) >= 0:
                    found[at] = 0.0
                elif extra_cost(quote.premium, at) <= 0:
                    found[at] = quote.premium
                else:
                    found[at] = brentq(extra_cost, 0.0, quote.premium, args=(at,), xtol=_SETTLED * quote.premium)
            except TimeoutError as error:
                failed("The search for a break-even premium", error)
                continue
    return found
