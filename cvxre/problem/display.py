"""A solution in a terminal and in Jupyter. Both show the same sections."""

import math
from collections.abc import Iterator, Mapping
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from cvxre._text import figure, html_table, percent, text_table

if TYPE_CHECKING:
    from cvxre.problem.solution import Solution

_MOST_PHRASES = 25


class Table(NamedTuple):
    header: list[str]
    rows: list[list[Any]]


class Listing(NamedTuple):
    heading: str
    lines: list[str]


def results_table(solution: "Solution") -> Table:
    compared = [solution] + ([solution.in_force] if solution.in_force else [])
    rows = [[f"objective ({solution._goal})", *(s.objective for s in compared)]]
    for name, value in solution._values.items():
        if isinstance(value, float):
            rows.append([name, *(s._values[name] for s in compared)])
    return Table(["", "this contract", "in force"][: len(compared) + 1], rows)


def figures_table(solution: "Solution") -> Table:
    columns = dict(solution._figures)
    if solution.in_force:
        columns["retained in force"] = solution.in_force._figures["retained"]
    rows = [[label, *(column[label] for column in columns.values())] for label in columns["gross"]]
    return Table(["a year's loss", *columns], rows)


def binds(row: Mapping[str, Any]) -> bool:
    priced = row["shadow_price"] != 0 and not math.isnan(row["shadow_price"])
    return bool(priced or abs(row["slack"]) <= 1e-7 * max(abs(row["limit"]), abs(row["value"])))


def constraints_table(solution: "Solution") -> Table:
    rows = []
    for name, row in solution._constraints.items():
        limit = f"{row['operator']} {figure(row['limit'])}"
        rows.append([name, row["value"], limit, 0.0 if binds(row) else row["slack"], row["shadow_price"]])
    return Table(["constraint", "value", "limit", "slack", "shadow price"], rows)


def quotes_table(solution: "Solution") -> Table:
    rows = []
    for layer, facts in zip(solution.contract.layers, solution._details, strict=True):
        chances = [
            "-" if math.isnan(facts[key]) else f"{facts[key]:.2%}"
            for key in ("rate_on_line", "attachment_chance", "exhaustion_chance")
        ]
        money = [facts[key] for key in ("quoted", "premium", "expected_recovery")]
        rows.append([layer.name, percent(layer.share), *money, *chances, facts["break_even_premium"]])
    return Table(
        ["quote", "share", "quoted", "premium", "recovery", "on line", "attaches", "exhausts", "break-even"], rows
    )


def theory_lines(solution: "Solution") -> list[str]:
    reference = solution.analytic
    if reference is None:
        return []
    return [
        *_abridged(reference.contract._phrases()),
        f"objective {figure(reference.objective)}",
        f"errors: {reference.objective_error:.1e} of the objective, {reference.contract_error:.1e} in R(x)",
    ]


def _abridged(phrases: list[str]) -> list[str]:
    if len(phrases) <= _MOST_PHRASES:
        return phrases
    return [*phrases[: _MOST_PHRASES - 1], f"... and {len(phrases) - _MOST_PHRASES + 1} more layers"]


def phrases(solution: "Solution") -> list[str]:
    """The covers bought, in market words."""
    if not solution._details:
        return _abridged(solution.contract._phrases())
    pairs = zip(solution.contract.layers, solution._details, strict=True)
    words = [f"{layer}, {facts['terms']}".removesuffix(", ") for layer, facts in pairs if layer.share]
    return words or solution.contract._phrases()


def verdict(solution: "Solution") -> str:
    if solution.solver is None:
        return f"This contract {'meets' if solution.status == 'feasible' else 'breaks'} the constraints"
    if solution.status == "optimal":
        return "Optimal contract" + f" (proven within {max(solution.gap, 1e-9):.0e})" * bool(solution._details)
    return "Feasible contract, not proven best" + ("" if math.isnan(solution.gap) else f", within {solution.gap:.2%}")


def in_force_heading(held: "Solution") -> str:
    return "In force" + ", which breaks the constraints" * (held.status == "infeasible")


def _sections(solution: "Solution") -> Iterator[Table | Listing]:
    yield Listing(verdict(solution), phrases(solution))
    if solution.in_force:
        yield Listing(in_force_heading(solution.in_force), phrases(solution.in_force))
    yield results_table(solution)
    if solution._details:
        yield quotes_table(solution)
    yield figures_table(solution)
    if solution._constraints:
        yield constraints_table(solution)
    if solution.analytic:
        yield Listing(f"Closed form ({solution.analytic.source})", theory_lines(solution))
    if solution.notes:
        yield Listing("Notes", list(solution.notes))


def as_text(solution: "Solution") -> str:
    blocks = [solution.title] if solution.title else []
    for section in _sections(solution):
        if isinstance(section, Table):
            blocks.append(text_table(*section))
        else:
            blocks.append("\n  ".join([f"{section.heading}:", *section.lines]))
    return "\n\n".join(blocks)


def as_html(solution: "Solution") -> str:
    blocks = [f"<h4>{escape(solution.title)}</h4>"] if solution.title else []
    for section in _sections(solution):
        if isinstance(section, Table):
            blocks.append(html_table(*section))
        else:
            items = "".join(f"<li>{escape(line)}</li>" for line in section.lines)
            blocks.append(f"<p><strong>{escape(section.heading)}</strong></p><ul>{items}</ul>")
    return f"<div>{''.join(blocks)}</div>"
