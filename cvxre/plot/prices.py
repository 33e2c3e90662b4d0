"""The market's quotes against the curve that is fitted to them."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxre._text import plain_digits
from cvxre.errors import InputError
from cvxre.measures.market import PriceCurve
from cvxre.plot.axes import BLUE, GREY, ORANGE, abridged, literal, new_axes
from cvxre.problem.solution import Solution, result_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 12


def price_curve(subject: PriceCurve | Solution, ax: "Axes | None" = None) -> "Axes":
    """Rate on line against loss on line: as quoted, and by the curve. It takes a curve, or a solution that used one."""
    table = subject.quotes if isinstance(subject, PriceCurve) else pd.DataFrame(result_of(subject).extras.market).T
    if table.empty or table["rate_on_line"].isna().all():
        raise InputError("There is no quoted layer with a limit to draw. Pass a cr.PriceCurve that has some.")
    table, ax = table.dropna().sort_values("loss_on_line"), new_axes(ax, "loss on line", "rate on line")
    x, quoted = table["loss_on_line"], table["rate_on_line"]
    ax.plot(x, quoted / (1 + table["dearer_by"]), "-", color=BLUE, lw=2, marker="_", label="curve")
    ax.plot(x, quoted, "o", color=ORANGE, label="quotes")
    ends = np.array([0, x.max()])
    ax.plot(ends, ends, ":", color=GREY, label="no margin")
    for name in table.index if len(table) <= _MOST_NAMES else ():
        ax.annotate(literal(abridged(name)), (x[name], quoted[name]), (6, -10), textcoords="offset points", size=8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(lambda rate, position: f"{plain_digits(round(100 * rate, 9), 3)}%")
    ax.set(xlim=(0, 1.25 * x.max()), ylim=(0, None))
    ax.legend(frameon=False)
    return ax
