"""Merging the pieces of a solved free form that differ only by the solver's noise."""

import numpy as np

from cvxre._checks import Array
from cvxre.losses.base import Line
from cvxre.treaties.per_claim import windows
from cvxre.treaties.per_claim.curve import Curve
from cvxre.treaties.per_claim.envelope import Sizes
from cvxre.treaties.per_claim.grid import Grid
from cvxre.treaties.per_claim.shared_grid import grid_of
from cvxre.treaties.trials import EXACT, Accuracy, Optimiser, T

#: What is tried as noise, the boldest first: a difference between slopes, and a chance of reaching a cell.
_NOISE_LEVELS = ((2e-3, 1e-7), (1e-5, 1e-9), (1e-8, 0.0))


def curves_of(trial: T) -> dict[Line, Curve]:
    assert isinstance(trial.space, Grid)
    return trial.space.curves(trial.z)


def merged(optimiser: Optimiser[T], trial: T, accuracy: Accuracy = EXACT) -> T:
    """The trial with fewer pieces, if that costs nothing, and otherwise the trial itself."""
    for noise, rarity in _NOISE_LEVELS:
        grid, z = _smoothed(trial, noise, rarity)
        found = optimiser.adopt(trial, grid, z)
        if found is None:
            pinned = grid.pinned({line: windows.pins(curve.slopes, 0.0) for line, curve in grid.curves(z).items()})
            found = optimiser.attempt(pinned, trial, accuracy=accuracy)
            found = found and (optimiser.adopt(found, *_smoothed(found, _NOISE_LEVELS[1][0], 0.0)) or found)
        if found is not None and found.cost <= trial.cost + trial.tie_tolerance + accuracy.cost * trial.size:
            return found.proven_by(trial)
    return trial


def _smoothed(trial: T, noise: float, rarity: float) -> tuple[Grid, Array]:
    assert isinstance(trial.space, Grid)
    curves = {
        line: windows.snapped(_reached(curve, trial.space.claim(line), rarity, noise), noise).merged(noise)
        for line, curve in curves_of(trial).items()
    }
    grid = grid_of(trial.space.family, {line: curve.knots for line, curve in curves.items()})
    return grid, grid.vector(curves)


def _reached(curve: Curve, claim: Sizes, rarity: float, noise: float) -> Curve:
    """The curve without cells that are so narrow, or so rarely reached, that the solver could not tell their slopes."""
    chances = claim.sf(curve.knots[1:])
    reached = np.append(True, chances >= rarity if claim.atoms is None or not rarity else chances > 0)
    curve = Curve(curve.knots[reached], curve.slopes[reached], curve.offset)
    return curve.on(curve.knots[np.append(True, np.diff(curve.knots) > noise * curve.knots[1:] / 10)])
