"""What all plots share."""

import re
from typing import TYPE_CHECKING, Any

from cvxre._extras import optional
from cvxre._text import money

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GREY, BLUE, ORANGE = "#7a7f87", "#1f5fa8", "#d9730d"


def new_axes(ax: "Axes | None", x: str, y: str) -> "Axes":
    if ax is None:
        _, ax = optional("matplotlib.pyplot", "plot", "Plotting").subplots(figsize=(6.4, 4), layout="constrained")
    assert ax is not None
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    return ax


def literal(text: Any) -> str:
    """A user's name must not be read as TeX, nor be left out of a legend for starting with an underscore."""
    plain = re.sub(r"[\x00-\x09\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(text)).replace("$", r"\$")
    return re.sub(r"^_", "\u200b_", plain)


def abridged(name: str) -> str:
    """Names of layers often differ only at the end."""
    return name if len(name) <= 20 else f"{name[:11]}\u2026{name[-8:]}"


def in_money(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(lambda value, position: money(float(f"{value:.12g}")))
