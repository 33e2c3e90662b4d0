"""Gauss-Legendre panels for continuous laws, and what can be read off a density's far tail."""

import math
from collections.abc import Callable

import numpy as np

from cvxre._checks import Array
from cvxre.losses.base import Tail

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
#: Neighbouring panels differ in size by at most this, which integrates a power law to 1e-15.
GROWTH = 3.0
#: A smaller difference between a panel and its cdf may be the rounding of the cdf.
_MISSED = 1e-11


def gauss(left: Array, right: Array) -> tuple[Array, Array]:
    """Nodes and weights, a row for each panel."""
    half = (right - left)[:, None] / 2
    return left[:, None] + half * (1 + _NODES), half * _WEIGHTS


def integrals(f: Callable[[Array], Array], left: Array, right: Array) -> Array:
    x, w = gauss(left, right)
    return (f(x.ravel()).reshape(x.shape) * w).sum(axis=1)


def resolve(
    edges: Array, f: Callable[[Array], Array], tolerance: float, integral: Callable[[Array], Array] | None = None
) -> Array:
    """Halve the panels in which f has a corner, a jump or a spike. Its `integral` shows those between the nodes."""
    found = [edges]
    left, right = edges[:-1], edges[1:]
    for _ in range(45):
        # Off centre, so that a corner cannot hide at the same spot of a panel and of its parts.
        cut = left + 0.47 * (right - left)
        whole = integrals(f, left, right)
        error = np.abs(whole - integrals(f, left, cut) - integrals(f, cut, right))
        rough = error > tolerance + 1e-12 * np.abs(whole)
        if integral is not None:
            rough |= np.abs(whole - (integral(right) - integral(left))) > _MISSED + 1e-7 * np.abs(whole)
        rough &= right - left > 1e-11 * np.abs(right)
        if not rough.any() or rough.sum() > 2000:
            break
        found.append(cut[rough])
        left, right = np.append(left[rough], cut[rough]), np.append(cut[rough], right[rough])
    return np.unique(np.concatenate(found))


def ladder(smallest: float, largest: float) -> Array:
    """Geometric steps of exactly GROWTH from `smallest` to beyond `largest`."""
    return smallest * GROWTH ** np.arange(math.ceil(math.log(largest / smallest, GROWTH)) + 1)


def classify_tail(log_density: Callable[[Array], Array], spread: float) -> Tail:
    """Read the decay of a density, given as a function of the distance from its centre."""
    distance = spread * 2.0 ** np.arange(330)
    logs = log_density(distance)
    finite = np.isfinite(logs)
    count = len(logs) if finite.all() else int(np.argmin(finite))
    if count < len(logs):
        # Drop the last few, which a density close to underflow or overflow gets wrong.
        count -= 2 if count > 12 else int(count > 0 and -746 < logs[count - 1] < -700)
    if count < 4:
        return Tail()
    drops = -np.diff(logs[:count])
    if abs(drops[-1] - drops[-2]) < 1e-6 * abs(drops[-1]):
        return Tail(index=round(float(drops[-1]) / math.log(2) - 1, 9), rate=0.0)
    hazards = drops / distance[: count - 1]
    trend = hazards[-1] / hazards[-2] - 1
    noise = 1e-6 if count > 40 else 2e-2
    if abs(trend) < noise:
        return Tail(rate=float(hazards[-1]))
    if trend > 0:
        return Tail()
    return Tail(index=math.inf if drops[-1] > 1.01 * drops[len(drops) // 2] else _index(drops[-1]), rate=0.0)


def _index(drop: float) -> float:
    return float(drop) / math.log(2) - 1
