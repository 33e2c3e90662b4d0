"""Trying contracts one by one, which needs no convexity: all of them if they are few, or else their neighbours."""

import math
import time
from collections.abc import Iterable

import numpy as np

from cvxre._checks import Array
from cvxre._precision import ROUNDING
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.posing.point import Point

#: All contracts are tried if there are at most this many, and if their number times the table's years is at most this.
_MOST_CONTRACTS, _MOST_YEARS = 10_000, 300_000_000


def _standing(optimiser: Optimiser, point: Point) -> tuple[float, float]:
    """How far a contract is from feasible, and its cost. The pair sorts the best contract first."""
    ratio, violation = optimiser.task.ratio, optimiser.violation(point)
    cost = point.number(optimiser.task.cost)
    if math.isnan(cost) or (ratio is not None and not point.number(ratio.denominator) > 0):
        return math.inf, math.inf
    return violation if violation > optimiser.tolerance / 2 else 0.0, cost


def _best(optimiser: Optimiser, like: Point, contracts: Iterable[Array]) -> tuple[tuple[float, float], Point]:
    points = (Point(optimiser.space, z, like.values) for z in contracts)
    return min(((_standing(optimiser, point), point) for point in points), key=lambda found: found[0])


def best_of_all(optimiser: Optimiser) -> tuple[Point, bool] | None:
    """The best contract, and whether it is feasible. None if they cannot all be tried."""
    years = len(getattr(optimiser.space.loss, "probabilities", [1]))
    contracts = None if optimiser.task.variables else optimiser.space.every(min(_MOST_CONTRACTS, _MOST_YEARS // years))
    if contracts is None:
        return None
    (violation, _), point = _best(optimiser, optimiser.start, contracts)
    return point, not violation


def best_nearby(optimiser: Optimiser, point: Point, deadline: float) -> Point:
    """Step to the best neighbour, for as long as that gains."""
    standing = _standing(optimiser, point)
    while time.monotonic() < deadline:
        (violation, cost), nearby = _best(optimiser, point, [point.z, *optimiser.space.neighbours(point.z)])
        if (violation, cost + ROUNDING * abs(cost)) >= standing or np.array_equal(nearby.z, point.z):
            break
        standing, point = (violation, cost), nearby
    return point
