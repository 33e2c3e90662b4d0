"""Foreseeing the shape of the next optimum along a frontier, from the last few optima."""

from collections.abc import Mapping, Sequence

import numpy as np

from cvxre._checks import Array
from cvxre.losses.base import Line
from cvxre.treaties.per_claim.curve import Curve
from cvxre.treaties.per_claim.readings import MOST_PIECES, Shape

_HISTORY = 6


def foresee(history: Sequence[tuple[float, Mapping[Line, Curve]]], value: float) -> Shape | None:
    """The kinks extrapolated to this value of the parameter, each with its likely error. None if there are too many.

    The error is taken from the difference between two orders of extrapolation.
    """
    outline = [len(curve.knots) for curve in history[-1][1].values()]
    if max(outline) > MOST_PIECES:
        return None
    alike = {at: curves for at, curves in history[-_HISTORY:] if [len(c.knots) for c in curves.values()] == outline}
    places, shape = np.array(list(alike)), {}
    for line, latest in history[-1][1].items():
        kinks = np.array([curves[line].knots[1:] for curves in alike.values()])
        ahead, reach = latest.knots[1:], 0.1 * latest.knots[1:]
        if len(places) > 1:
            better = _extrapolate(places, kinks, value)
            if np.all(np.diff(better, prepend=0.0) > 0):
                ahead = better
                reach = np.maximum(2 * np.abs(better - _extrapolate(places[1:], kinks[1:], value)), 1e-4 * better)
        shape[line] = (Curve(np.append(0.0, ahead), latest.slopes, latest.offset), reach)
    return shape


def _extrapolate(places: Array, rows: Array, value: float) -> Array:
    weights = [np.prod([(value - other) / (at - other) for other in places if other != at]) for at in places]
    return np.asarray(np.array(weights) @ rows)
