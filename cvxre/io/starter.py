"""A commented first problem for a file of losses."""

import json
import os
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cvxre._text import rounded
from cvxre.errors import InputError
from cvxre.io.survey import Survey
from cvxre.losses.event_table import EventTable
from cvxre.tables.meaning import guess

_SIMULATED = {"years": 20_000, "seed": 1}
_ANNUAL = ("year", "years", "line", "event")
_LISTING = """\
[treaty]
# Any function of each claim; the optimiser finds its shape. Others: "quota_share", "quotes".
form = "free"

[define]
# A placeholder: set the reinsurer's price here. Other principles: expected_value_premium, variance_premium, wang.
loading = 0.15
premium = "std_premium(ceded, loading)"
margin = "premium - mean(ceded)"

[objective]
# The steadiest retained loss.
minimize = "std(retained)"

[constraints]
# A placeholder: about a quarter of the expected loss.
budget = "premium <= {budget}"
# No cover below a deductible, and a cap on what is ceded of one claim:
# deductible = "paid_at(ceded, {median}) == 0"
# capacity = "max_paid(ceded) <= {largest}"

# To compare with the treaty in force:
# [in_force]
# layers = [{{ share = 1, attachment = {median}, limit = {largest} }}]
"""
_PROGRAMME = """\
[treaty]
form = "quotes"
# Placeholders, priced at 1.5 times their expected loss: put the real quotes here, or name a sheet of them.
# Other terms: line, reinstatements, aggregate_deductible, aggregate_limit, min_line, inuring.
quotes = [
{quotes}]

[define]
premium = "mean(quoted_premium)"

[objective]
# The mean cost of the worst one year in a hundred.
minimize = "tvar(retained + quoted_premium, 0.99)"

[constraints]
# A placeholder: half of all the premiums.
budget = "premium <= {budget}"
"""


def write_starter(data: Path, found: Survey, target: Path) -> None:
    try:
        with target.open("x", encoding="utf-8") as file:
            try:
                file.write(_text(data, found, target))
            except BaseException:
                file.close()
                target.unlink()
                raise
    except FileExistsError:
        raise InputError(f"{target} already exists, and is left as it is. Name another file with --output.") from None
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Name another file with --output.") from None


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return (
            "{ "
            + ", ".join(
                f"{key if key.isidentifier() and key.isascii() else _toml(key)} = {_toml(item)}"
                for key, item in value.items()
            )
            + " }"
        )
    return json.dumps(value, ensure_ascii=False)


def _text(data: Path, found: Survey, target: Path) -> str:
    try:
        location = Path(os.path.relpath(data.resolve(), target.resolve().parent))
    except ValueError:  # on another drive
        location = data.resolve()
    is_listing = found.holds == guess.LISTING and not _has_structure(found)
    annual = {key: value for key, value in found.keys.items() if is_listing and key in _ANNUAL}
    keys = {key: value for key, value in found.keys.items() if key not in annual}
    if "deviations" in keys and "year" in keys and found.years:
        keys = keys | {
            "samples": keys.get("samples", -(-_SIMULATED["years"] // found.years[0])),
            "seed": keys.get("seed", 1),
        }
    if "year" in annual:
        keys["ignore"] = [*np.ravel(keys.get("ignore", [])).tolist(), annual["year"]]
    lines = [f"# Solve it with: cvxre solve {_toml(target.name)} --report report.html"]
    lines += [f"title = {_toml(f'Reinsurance for {data.name}')}", "", "[loss]", f"file = {_toml(location.as_posix())}"]
    lines += [f"{key} = {_toml(value)}" for key, value in keys.items()]
    body = _for_listing(found, annual, lines) if is_listing else _for_years(found.loss, lines)
    lines += _guessed(found)
    return "\n".join([*lines, "", body])


def _has_structure(found: Survey) -> bool:
    """Whether a claim count would lose something: lines, weights of years, or events with several rows."""
    if "year" not in found.keys:
        return False
    return len(found.loss.lines) > 1 or "weight" in found.keys or len(found.sizes) < found.table_rows


def _guessed(found: Survey) -> list[str]:
    if not found.guesses:
        return []
    reasons = [f"# {key} is a guess: {' '.join(why.split())}." for key, why in found.guesses.items()]
    values = {key: found.keys[key] for key in found.guesses}
    return [
        *reasons,
        "# Every result repeats that, until you correct it or delete it here:",
        f"guessed = {_toml(values)}",
    ]


def _for_listing(found: Survey, annual: Mapping[str, Any], lines: list[str]) -> str:
    rate = 1.0
    if found.years is None:
        lines += ["# As it stands, a year has exactly one claim. Say how many there are:"]
        lines += ['# count = { distribution = "poisson", mean = 50 }']
    else:
        rate = float(f"{len(found.sizes) / found.years[0]:.6g}")
        lines += [f"# {len(found.sizes):,} claims in {found.years[0]:,} years."]
        lines += [f"count = {_toml({'distribution': 'poisson', 'mean': rate})}"]
        lines += ["# For tvar of a year or for quotes, add simulate = { years = 100000, seed = 1 };"]
        lines += ["# or use the years as they were, with these keys in place of count:"]
        lines += [f"# {key} = {_toml(value)}" for key, value in annual.items()]
    amounts = {"budget": rate * found.sizes.mean() / 4, "median": np.median(found.sizes), "largest": found.sizes.max()}
    return _LISTING.format(**{key: rounded(amount) for key, amount in amounts.items()})


def _for_years(loss: Any, lines: list[str]) -> str:
    if isinstance(loss, EventTable):
        # Enough years for 10,000 events, so that a table of rare ones keeps its mean.
        settings = _SIMULATED | {"years": int(np.clip(rounded(10_000 / loss.rate), _SIMULATED["years"], 500_000))}
        loss = loss.simulate(**settings)
        lines += [f"simulate = {_toml(settings)}"]
    year, sizes, _, _ = loss.all_claims()
    edges = sorted({rounded(edge) for edge in np.quantile(sizes, [0.7, 0.9, 0.98, 1.0])})
    quotes: list[dict[str, Any]] = []
    for start, end in pairwise(edges if len(edges) > 1 else [0, edges[0] or 1]):
        expected = loss.probabilities[year] @ np.clip(sizes - start, 0, end - start)
        terms = {"attachment": start, "limit": end - start, "premium": rounded(1.5 * expected)}
        quotes.append({"name": f"layer {len(quotes) + 1}"} | terms)
    budget = rounded(sum(quote["premium"] for quote in quotes) / 2)
    return _PROGRAMME.format(quotes="".join(f"    {_toml(quote)},\n" for quote in quotes), budget=budget)
