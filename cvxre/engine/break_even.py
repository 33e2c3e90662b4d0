"""Break-even premiums of a programme with minimum lines or a cap on covers, which has no duals to give them."""

import time
from dataclasses import replace
from functools import cache

from scipy.optimize import brentq

from cvxre.engine import integers
from cvxre.engine.point import Point
from cvxre.engine.session import Answer, NoAnswer, Session
from cvxre.errors import SolverError
from cvxre.treaties.quotes import Quotes

#: The most time for all quotes together. Those not reached have no figure.
_SECONDS = 10.0
#: The share that counts as entering, for a quote without a minimum line.
_TOKEN_SHARE = 1e-3


def by_solving(session: Session, best: Answer) -> dict[int, float]:
    """For each unbought quote: the premium at which a programme that must include it is as good as the best."""
    treaty = session.task.treaty
    if not isinstance(treaty, Quotes) or not session.basis.integers.any() or best.doubt:
        return {}
    deadline, found = time.monotonic() + min(_SECONDS, session.options.time_limit), {}

    @cache
    def regret(premium: float, at: int) -> float:
        quote, forced = treaty.quotes[at], treaty._on(treaty.loss)
        entering = replace(quote, premium=premium, min_share=min(quote.min_line or _TOKEN_SHARE, quote.max_share))
        forced.quotes = (*treaty.quotes[:at], entering, *treaty.quotes[at + 1 :])
        basis, z = forced._current(best.point.z[: len(treaty.quotes)])
        if time.monotonic() > deadline:
            raise TimeoutError
        try:
            answer = integers.solve(session, basis, Point(basis, z, best.point.values), deadline)
        except NoAnswer as stop:
            if stop.args[0] != "infeasible":
                raise TimeoutError from None
            return 1.0
        if answer.doubt:
            raise TimeoutError
        return (answer.cost - best.cost) / best.size

    for at, quote in enumerate(treaty.quotes):
        if best.point.z[at] == 0 and quote.max_share > 0 and quote.premium > 0:
            try:
                if regret(0.0, at) >= 0:
                    found[at] = 0.0
                elif regret(quote.premium, at) <= 0:
                    found[at] = quote.premium
                else:
                    found[at] = brentq(regret, 0.0, quote.premium, args=(at,), xtol=1e-4 * quote.premium)
            except (TimeoutError, SolverError):
                continue
    return found
