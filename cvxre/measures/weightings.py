"""Distortions g of the survival function. A distorted mean is the integral of g(P(X > x))."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from cvxre._checks import Array
from cvxre.errors import InputError
from cvxre.losses.base import LEVEL_FUZZ, Weighting


def tail_mass(level: float) -> float:
    """1 - level, nudged so that an atom's cumulative probability counts as reaching it."""
    return (1 - level) * (1 + LEVEL_FUZZ) + 2e-16


@dataclass(frozen=True)
class Step:
    level: float

    @property
    def corners(self) -> tuple[float, ...]:
        return (1 - self.level,)

    def __call__(self, survival: Array) -> Array:
        return (survival > tail_mass(self.level)).astype(float)


class Ramp(Step):
    def __call__(self, survival: Array) -> Array:
        return np.minimum(survival / (1 - self.level), 1.0)


@dataclass(frozen=True)
class Smooth:
    function: Callable[..., Any]
    parameters: tuple[float, ...] = ()
    corners: tuple[float, ...] = ()

    def __call__(self, survival: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.function(survival, *self.parameters), dtype=float)


def wang(survival: Array, shift: float) -> Array:
    return ndtr(ndtri(survival) + shift)


def dual_power(survival: Array, power: float) -> Array:
    return -np.expm1(power * np.log1p(-survival))


@dataclass(frozen=True)
class Mirror:
    """The distortion that measures -X as `original` measures X."""

    original: Weighting

    @property
    def corners(self) -> tuple[float, ...]:
        return tuple(1 - corner for corner in self.original.corners)

    def __call__(self, survival: Array) -> Array:
        return 1 - self.original(1 - survival)


_PROBES = np.unique(np.concatenate([np.linspace(0, 1, 2001), np.geomspace(1e-9, 1e-3, 200)]))


def check(g: Weighting) -> None:
    try:
        heights = g(_PROBES)
    except (TypeError, ValueError) as error:
        raise InputError(f"A distortion must take a NumPy array of probabilities ({error}).") from None
    if heights.shape != _PROBES.shape or heights[0] != 0 or not abs(heights[-1] - 1) < 1e-12:
        raise InputError("A distortion must map an array of probabilities to another, with g(0) = 0 and g(1) = 1.")
    if not np.all(np.diff(heights) > -1e-14):
        raise InputError("A distortion must never decrease between 0 and 1.")


def is_concave(g: Weighting) -> bool:
    slopes = np.diff(g(_PROBES)) / np.diff(_PROBES)
    return bool(np.all(np.diff(slopes) <= 1e-5 * (slopes[1:] + 1e-3)))
