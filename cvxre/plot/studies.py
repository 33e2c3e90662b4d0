"""Plots of the tables that studies and dynamic models give."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre.dynamic.policy import Policy
from cvxre.plot.axes import BLUE, GREY, ORANGE, in_money, literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def frontier(table: pd.DataFrame, ax: "Axes | None" = None, x: str | None = None, y: str = "objective") -> "Axes":
    """One column of `cr.frontier`'s table against another, or against the parameter."""
    ax = new_axes(ax, x or table.index.name, y)
    across = table.index if x is None else table[_checks.choice(x, list(table), "column")]
    ax.plot(across, table[_checks.choice(y, list(table), "column")], "o-", color=BLUE, ms=4)
    unsolved = table["objective"].isna().to_numpy()
    if x is None and unsolved.any():
        floor = np.full(unsolved.sum(), 0.03)
        ax.plot(across[unsolved], floor, "x", color=ORANGE, transform=ax.get_xaxis_transform(), label="no contract")
        ax.legend(frameon=False)
    in_money(ax.xaxis, ax.yaxis)
    return ax


def convergence(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """The errors of `cr.convergence` against the number of knots: from the bound, and from any closed form."""
    ax = new_axes(ax, "knots", "discretisation error")
    for column, style, colour, label in (
        ("gap", "o-", BLUE, "gap to the bound (relative)"),
        ("objective_error", "x:", GREY, "objective (relative)"),
        ("contract_error", "s-", ORANGE, "R(x) (money)"),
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
    ax = new_axes(ax, table.index.name, "retention")
    for name in table.columns if table.index.name == "time" else ["retention"]:
        ax.plot(table.index, table[name].replace(np.inf, np.nan), lw=2, label=literal(name))
    ax.set_ylim(bottom=0)
    ax.set_xlim(table.index[0], table.index[-1])
    in_money(ax.xaxis, ax.yaxis)
    if table.index.name == "time":
        ax.legend(frameon=False)
    return ax
