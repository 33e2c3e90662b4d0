"""One self-contained page that an actuary could hand to a board."""

import base64
import importlib.util
import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from html import escape
from importlib import resources
from typing import Any

from cvxre import plot
from cvxre._text import figure, html_table, percent
from cvxre.dynamic import policy as policy_text
from cvxre.dynamic.policy import Policy
from cvxre.errors import ModelError
from cvxre.problem import display
from cvxre.problem.solution import Solution, result_of
from cvxre.report.sheets import input_rows
from cvxre.studies.exceedance import exceedance

NO_CHARTS = "This report has no charts, because matplotlib is not installed. To get them: pip install matplotlib"
_NOTHING_EXTERNAL = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def has_charts() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def render(result: Solution | Policy) -> str:
    title = escape(result.title or "Reinsurance analysis")
    sections = list(_of_policy(result) if isinstance(result, Policy) else _of_solution(result))
    said = result.notes if isinstance(result, Policy) else display.notes(result_of(result))
    notes = [*said, *([] if has_charts() else [NO_CHARTS])]
    sections.insert(1, ("Notes", _list(notes)))
    facts = "".join(
        f"<dt>{escape(label)}</dt><dd>{escape(str(text))}</dd>" for label, text in input_rows(result.inputs)
    )
    sections.append(("Inputs", f"<dl>{facts}</dl>"))
    body = "\n".join(f"<section><h2>{heading}</h2>{content}</section>" for heading, content in sections if content)
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_NOTHING_EXTERNAL}">'
        f"<title>{title}</title><style>{style}</style></head>\n<body><h1>{title}</h1>\n{body}\n</body></html>\n"
    )


def _text(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>" if items else ""


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    return f'<div class="wide">{html_table(header, rows)}</div>'


def _chart(draw: Callable[..., Any], result: Any, caption: str) -> str:
    """As an image, so that no name in it can be markup. Empty if the loss cannot give it."""
    if not has_charts():
        return ""
    import matplotlib
    from matplotlib.figure import Figure

    picture, svg = Figure(figsize=(5, 3.5), layout="constrained"), io.BytesIO()
    try:
        draw(result, picture.subplots())
    except ModelError:
        return ""
    with matplotlib.rc_context({"svg.hashsalt": "cvxre"}):
        picture.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'


def _beside(*parts: str) -> str:
    return f'<div class="beside">{"".join(f"<div>{part}</div>" for part in parts if part)}</div>' if any(parts) else ""


def _of_policy(policy: Policy) -> Iterator[tuple[str, str]]:
    chart = _chart(plot.policy, policy, "The retention")
    yield (
        "The recommended policy",
        _text(policy_text.headline(policy)) + _beside(chart, _table(*policy_text.table(policy))),
    )
    yield (
        "Check against theory",
        _text(policy_text.theory(policy) or "None of the closed forms in cvxre covers this model."),
    )


def _of_solution(solution: Solution) -> Iterator[tuple[str, str]]:
    result = result_of(solution)
    goal = solution.inputs["statement"]["objective"]
    verdict = f'<p class="verdict {escape(solution.status)}">{escape(display.verdict(result))}</p>'
    terms = verdict + _text(f"The aim: {goal}.") + _list(display.phrases(result))
    if solution.in_force:
        terms += _text(f"{display.heading_of('in force', result_of(solution.in_force))}:") + _list(
            display.phrases(result_of(solution.in_force))
        )
    tower = _chart(plot.tower, solution, "The programme: each layer's width is the share bought")
    quotes = _table(*display.quotes_table(result)) + _text(_BREAK_EVEN) if result.extras.details else ""
    yield "The recommended programme", _beside(terms, tower) + quotes
    yield (
        "Gross against net",
        _beside(_table(*display.figures_table(result)), _table(*display.results_table(result))),
    )
    yield (
        "How often losses are exceeded",
        _beside(_chart(plot.exceedance, solution, "Loss before and after recoveries"), _periods(solution)),
    )
    if result.constraints:
        yield (
            "What binds, and what relaxing it is worth",
            _list(_worth(solution)) + _table(*display.constraints_table(result)),
        )
    yield (
        "Checks",
        _beside(
            _checks(solution),
            "" if result.extras.details else _chart(plot.contract, solution, "What is ceded of a claim"),
        ),
    )


_BREAK_EVEN = (
    "Premium and recovery are expected amounts a year for the share bought, with reinstatements. Break-even is "
    "the quoted premium at which a cover that is not bought would enter."
)


def _periods(solution: Solution) -> str:
    with suppress(ModelError):
        table = exceedance(solution)[["gross OEP", "net OEP", "gross AEP", "net AEP"]].loc[10:]
        rows = [[f"1 in {period:,}", *row] for period, row in zip(table.index, table.to_numpy(), strict=True)]
        return _table(["years", "event, gross", "event, net", "year, gross", "year, net"], rows) if rows else ""
    return ""


def _worth(solution: Solution) -> list[str]:
    sentences = []
    for name, row in result_of(solution).constraints.items():
        price, limit = row["shadow_price"], row["limit"]
        if not display.binds(row):
            sentences.append(
                f"{name} {'does not bind' if row['slack'] > 0 else 'is broken'}: its slack is {figure(row['slack'])}."
            )
        elif math.isnan(price) or price == 0:
            sentences.append(f"{name} binds.")
        else:
            sign = -1 if price * (1 if result_of(solution).goal == "minimize" else -1) > 0 else 1
            move = f"{'Raising' if sign > 0 else 'Lowering'} it by " + (
                f"1% ({figure(abs(limit) / 100, 3)})" if limit else "1"
            )
            gain = abs(price) * (abs(limit) / 100 or 1)
            part = f" ({percent(gain / abs(solution.objective))})" if solution.objective else ""
            sentences.append(f"{name} binds. {move} would improve the objective by about {figure(gain, 3)}{part}.")
    return sentences


def _checks(solution: Solution) -> str:
    text = _text("The objective and every constraint were recomputed from the contract above, without the solver.")
    if solution.bound is not None:
        text += _text(f"No contract on offer has a better objective than {figure(solution.bound, 9)}.")
    if solution.analytic is None:
        return text + _text("None of the closed forms in cvxre covers this problem.")
    return (
        text
        + _text(f"Theory covers this problem ({solution.analytic.source}) and gives:")
        + _list(display.theory_lines(result_of(solution)))
    )
