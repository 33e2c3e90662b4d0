"""50 quotes with a slip's terms on 1,000,000 years, beside the same 50 as plain layers."""

import tempfile

from programme import quote_sheet, with_cvxre, write_years
from timing import describe_machine, in_turns, report


def with_terms(quote, at):
    premium, limit = quote["premium"], quote["limit"]
    terms = [
        {"premium": 1.3 * premium, "commission": [[0.5, 0.3], [1.5, 0.1]]},
        {"corridor": [1.0, 2.0], "corridor_share": 0.5, "reinstatements": [1.0]},
        {"profit_commission": 0.2, "profit_expenses": 0.3, "franchise": 1.1 * quote["attachment"]},
        {"swing_factor": 1.25, "min_premium": 0.9 * premium, "max_premium": 3 * premium},
        {"basis": "risk", "event_limit": 0.9 * limit, "aggregate_deductible": 0.02 * limit},
    ]
    return quote | terms[(at + at // 5) % 5]


if __name__ == "__main__":
    describe_machine()
    plain = quote_sheet()
    slip = [with_terms(quote, at) for at, quote in enumerate(plain)]
    with tempfile.TemporaryDirectory() as folder:
        path = write_years(1_000_000, folder)
        works = [(lambda quotes=quotes: with_cvxre(path, quotes, 1_000_000), 1) for quotes in (plain, slip)]
        (layers, _), (terms, _) = in_turns(works)
    report("plain layers", layers, "s")
    report("with terms", terms, "s")
    report("  against plain layers", terms / layers, "x", at_most=2)
