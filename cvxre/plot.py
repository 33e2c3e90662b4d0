"""Plots. Each draws on the matplotlib Axes that it is given, or on a new one, and returns it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre._extras import optional
from cvxre._text import percent
from cvxre.contract import Layer
from cvxre.dynamic.policy import Policy
from cvxre.errors import ModelError
from cvxre.losses.base import Line
from cvxre.problem import display
from cvxre.problem.evidence import Evidence, evidence_of
from cvxre.problem.proof import proof_of
from cvxre.problem.solution import Solution, result_of
from cvxre.treaties.amounts import Amount, per_claim

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["contract", "convergence", "exceedance", "frontier", "policy", "tower", "worth"]

_GREY, _BLUE, _ORANGE = "#7a7f87", "#1f5fa8", "#d9730d"
_MOST_LINES, _MOST_QUOTES = 8, 20


def _axes(ax: "Axes | None", x: str, y: str) -> "Axes":
    if ax is None:
        _, ax = optional("matplotlib.pyplot", "plot", "Plotting").subplots(figsize=(6.4, 4), layout="constrained")
    assert ax is not None
    ax.set(xlabel=_literal(x), ylabel=_literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    return ax


def _literal(text: Any) -> str:
    """A user's name must not be read as TeX, nor be left out of a legend for starting with an underscore."""
    plain = re.sub(r"[\x00-\x09\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(text)).replace("$", r"\$")
    return re.sub(r"^_", "\u200b_", plain)


def _abridged(name: str) -> str:
    """Names of layers often differ only at the end."""
    return name if len(name) <= 20 else f"{name[:11]}\u2026{name[-8:]}"


def _short(value: float, position: Any = None) -> str:
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m")):
        if size <= abs(value) < 1e15:
            return f"{value / size:.5g}{suffix}"
    return f"{value:,.6g}"


def _in_money(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(_short)


def contract(solution: Solution, ax: "Axes | None" = None, line: str | None = None) -> "Axes":
    """R(x), beside the closed form and the contract in force if there are any."""
    ax = _axes(ax, "claim", "ceded")
    lines: list[Line] = [line] if line else list(solution.contract.lines[:_MOST_LINES]) or [None]
    ends = [end for layer in solution.contract.layers for end in (layer.attachment, layer.exhaustion) if end < np.inf]
    top = 1.5 * max(ends, default=0.0)
    extras = result_of(solution).extras
    if isinstance(extras, Evidence):
        loss = extras.statement.offer.loss
        top = max(top, *(float(np.quantile(loss.sizes(name), 0.99)) for name in loss.lines))
    x = np.union1d(np.linspace(0, top or 1.0, 200), ends)
    for at, name in enumerate(lines):
        colour = _BLUE if len(lines) == 1 else None
        ax.plot(x, solution.contract(x, name), lw=2.5, color=colour, label=_literal(name or "optimiser"))
        if solution.analytic:
            style = {"color": _ORANGE if len(lines) == 1 else "black", "label": None if at else "closed form"}
            ax.plot(x, solution.analytic.contract(x, name), "--", lw=1.5, **style)  # type: ignore[arg-type]
        if solution.in_force:
            ax.plot(x, solution.in_force.contract(x, name), ":", color=_GREY, label=None if at else "in force")
    if not line and len(solution.contract.lines) > len(lines):
        ax.set_title(f"the first {len(lines)} of {len(solution.contract.lines)} lines")
    _in_money(ax.xaxis, ax.yaxis)
    ax.legend(frameon=False)
    return ax


def tower(solution: Solution, ax: "Axes | None" = None) -> "Axes":
    """The programme as a broker draws it: a tower for each line, each layer as wide as the share bought."""
    ax = _axes(ax, "", "loss")
    towers: dict[str, list[Layer]] = defaultdict(list)
    facts = result_of(solution).extras.details or [{}] * len(solution.contract.layers)
    for layer, known in zip(solution.contract.layers, facts, strict=True):
        if layer.share > 0:
            towers[(layer.line or "all lines") + "\n(annual)" * (known.get("basis") == "year")].append(layer)
    shown = dict(list(towers.items())[:_MOST_LINES])
    ends = [end for layers in shown.values() for layer in layers for end in (layer.attachment, layer.exhaustion)]
    top = max((end for end in ends if end < np.inf), default=0.0) * (2.0 if np.inf in ends else 1.03) or 1.0
    for place, layers in enumerate(shown.values()):
        drawn: list[tuple[Layer, float]] = []
        for layer in sorted(layers, key=lambda layer: (layer.attachment, -layer.exhaustion)):
            beside = [edge for other, edge in drawn if other.exhaustion > layer.attachment * (1 + 1e-9)]
            left, height = max(beside, default=0.0), min(layer.exhaustion, top) - layer.attachment
            drawn.append((layer, left + layer.share))
            ax.bar(place, height, 0.8, layer.attachment, color="#e4e9ef", edgecolor="white", zorder=2)
            width, middle = 0.8 * min(layer.share, 1), place - 0.4 + 0.8 * (left + min(layer.share, 1) / 2)
            ax.bar(middle, height, width, layer.attachment, color="#8fb8e6", edgecolor=_BLUE, lw=0.8, zorder=3)
            if height > 0.045 * top:
                name = f"{_abridged(layer.name)}: " if layer.name and len(shown) < 4 else ""
                words = name + percent(layer.share) + ", unlimited" * (layer.limit is None and len(shown) < 3)
                centre = middle if beside or layer.share > 0.5 else place
                ax.text(
                    centre, layer.attachment + height / 2, _literal(words), ha="center", va="center", size=8, zorder=4
                )
    ax.set_xticks(range(len(shown)), map(_literal, shown), rotation=30 * (len(shown) > 4))
    ax.set(xlim=(-0.7, max(len(shown), 1) - 0.3), ylim=(0, top))
    ax.set_title(
        "no reinsurance"
        if not towers
        else f"the first {len(shown)} of {len(towers)} lines" * (len(shown) < len(towers))
    )
    ax.grid(False, axis="x")
    _in_money(ax.yaxis)
    if top == 1.0 and not any(0 < end < np.inf for end in ends):
        ax.set_yticks([0])
    return ax


def _curves(solution: Solution, choose: Any) -> Iterator[tuple[str, str, tuple[Array, Array]]]:
    evidence = evidence_of(result_of(solution))
    gross, retained = (choose(Amount(evidence.statement.offer, side)) for side in ("gross", "retained"))
    yield "gross", _GREY, evidence.distribution(gross)
    if solution.in_force:
        yield "net, in force", _ORANGE, evidence_of(result_of(solution.in_force)).distribution(retained)
    yield "net", _BLUE, evidence.distribution(retained)


def exceedance(solution: Solution, ax: "Axes | None" = None, line: str | None = None) -> "Axes":
    """The gross and net loss by return period: a year's, or one claim's if the loss cannot give a year's."""

    def part(amount: Any) -> Any:
        return amount if line is None else amount[line]

    try:
        curves, unit = list(_curves(solution, part)), "year" if display.is_annual(result_of(solution)) else "outcome"
    except ModelError:
        curves, unit = list(_curves(solution, lambda amount: per_claim(part(amount)))), "claim"
    ax = _axes(ax, f"return period ({unit}s)", f"loss in one {unit}")
    for label, colour, (x, p) in curves:
        order = np.argsort(-x)
        periods = np.geomspace(1.05, 1 / np.clip(p[p > 0].min(), 1e-3, 0.5), 400)
        ranks = np.searchsorted(np.cumsum(p[order]), (1 + 1e-9) / periods)
        ax.plot(periods, x[order[np.minimum(ranks, len(x) - 1)]], color=colour, lw=2, label=label)
    ax.set_xscale("log")
    _in_money(ax.xaxis, ax.yaxis)
    ax.legend(frameon=False)
    return ax


def worth(solution: Solution, ax: "Axes | None" = None, line: str | None = None) -> "Axes":
    """What each slice of a claim is worth to the buyer, against its price. With quotes, each quote instead."""
    proof = proof_of(result_of(solution))
    loss = proof.statement.offer.loss
    name = loss.lines[0] if line is None else _checks.label(line, [known for known in loss.lines if known], "line")
    slices = proof.slices(name)
    if slices is None:
        return _worth_of_quotes(solution, ax, name if line else None)
    ax = _axes(ax, "claim" if name is None else f"claim: {name}", "per unit of cover")
    layers = [layer for layer in solution.contract.layers if layer.line in (name, None) and layer.share > 0]
    ends = [end for layer in layers for end in (layer.attachment, layer.exhaustion) if end < np.inf]
    far = float(loss.sizes(name).max())
    top = min(max(far, 1.3 * max(ends, default=0.0)), 20 * far, slices["top"].max())
    shown = slices[slices.index < top]
    middles = (shown.index + shown["top"]) / 2
    ax.plot(middles, shown["worth"], color=_BLUE, lw=2.5, label="worth to the buyer")
    ax.plot(middles, shown["price"], "--", color=_ORANGE, lw=1.5, label="price")
    for at, layer in enumerate(layers):
        span = (min(layer.attachment, top), min(layer.exhaustion, top))
        ax.axvspan(*span, color="#8fb8e6", alpha=0.35 * min(layer.share, 1), lw=0, label=None if at else "ceded")
    positive = shown[["worth", "price"]].to_numpy()
    ax.set_yscale("log" if positive.min() >= 0 and positive.max() > 0 else "linear")
    ax.set_xlim(0, top)
    _in_money(ax.xaxis)
    ax.legend(frameon=False)
    return ax


def _worth_of_quotes(solution: Solution, ax: "Axes | None", line: Line) -> "Axes":
    ax = _axes(ax, "premium for 100%", "")
    pairs = zip(solution.contract.layers, result_of(solution).extras.details, strict=True)
    quoted = {layer: facts["quoted"] for layer, facts in pairs if line is None or layer.line in (line, None)}
    shown = list(quoted)[:_MOST_QUOTES]
    places = np.arange(len(shown))
    ax.barh(places + 0.2, [solution.worth(layer) for layer in shown], 0.4, color=_BLUE, label="worth to the buyer")
    ax.barh(places - 0.2, [quoted[layer] for layer in shown], 0.4, color=_ORANGE, label="quoted")
    ax.set_yticks(places, [_literal(f"{layer.name}: {percent(layer.share)}") for layer in shown])
    ax.set_title(f"the first {len(shown)} of {len(quoted)} quotes" * (len(shown) < len(quoted)))
    ax.grid(False, axis="y")
    _in_money(ax.xaxis)
    ax.legend(frameon=False)
    return ax


def frontier(table: pd.DataFrame, ax: "Axes | None" = None, x: str | None = None, y: str = "objective") -> "Axes":
    """One column of `cr.frontier`'s table against another, or against the parameter."""
    ax = _axes(ax, x or table.index.name, y)
    across = table.index if x is None else table[_checks.choice(x, list(table), "column")]
    ax.plot(across, table[_checks.choice(y, list(table), "column")], "o-", color=_BLUE, ms=4)
    unsolved = table["objective"].isna().to_numpy()
    if x is None and unsolved.any():
        floor = np.full(unsolved.sum(), 0.03)
        ax.plot(across[unsolved], floor, "x", color=_ORANGE, transform=ax.get_xaxis_transform(), label="no contract")
        ax.legend(frameon=False)
    _in_money(ax.xaxis, ax.yaxis)
    return ax


def convergence(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """The errors of `cr.convergence` against the number of knots: from the bound, and from any closed form."""
    ax = _axes(ax, "knots", "discretisation error")
    for column, style, colour, label in (
        ("gap", "o-", _BLUE, "gap to the bound (relative)"),
        ("objective_error", "x:", _GREY, "objective (relative)"),
        ("contract_error", "s-", _ORANGE, "R(x) (money)"),
    ):
        if column in table and (table[column] > 0).any():
            ax.loglog(table.index, table[column], style, color=colour, label=label)
    ax.set_xticks(table.index, map(str, table.index))
    ax.set_xticks([], minor=True)
    ax.legend(frameon=False)
    return ax


def policy(solved: Policy, ax: "Axes | None" = None) -> "Axes":
    """The retention by time, or by surplus. An excess of loss has a gap where it buys no cover."""
    table = solved.to_frame()
    ax = _axes(ax, table.index.name, "retention")
    for name in table.columns if table.index.name == "time" else ["retention"]:
        ax.plot(table.index, table[name].replace(np.inf, np.nan), lw=2, label=_literal(name))
    ax.set_ylim(bottom=0)
    ax.set_xlim(table.index[0], table.index[-1])
    _in_money(ax.xaxis, ax.yaxis)
    if table.index.name == "time":
        ax.legend(frameon=False)
    return ax
