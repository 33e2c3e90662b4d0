"""Readings: the few straight pieces that a noisy, finely discretised R(x) may stand for."""

from collections.abc import Iterator, Mapping

import numpy as np

from cvxre._checks import Array
from cvxre._precision import ROUNDING, TINY
from cvxre.losses.base import Line
from cvxre.treaties.per_claim.curve import Curve
from cvxre.treaties.per_claim.envelope import Sizes

#: For each line: a curve, and how far each of its kinks may be from the true one.
Shape = dict[Line, tuple[Curve, Array]]

MOST_PIECES = 7
#: A reading is plausible if the mean square misfit of its slopes is below the first number. Its last piece must leave
#: at most the second part of the misfit that there was without that piece.
_PLAUSIBLE, _ELBOW = 1e-2, 0.15
#: Each reading has the fewest pieces that fit within the next of these misfits.
_MISFITS = (_PLAUSIBLE, 1e-4, 1e-6, 1e-9, 1e-13)
#: A range of claim sizes with less than this probability holds no claims.
NO_CLAIMS = 1e-13


def importance(knots: Array, claim: Sizes) -> Array:
    """How much each cell's slope matters: its width, discounted for being rarely reached."""
    widths = np.diff(knots)
    widths = np.append(widths, max(widths[-1] if len(widths) else 0.0, knots[-1] / 2) or 1.0)
    rarest = TINY if claim.atoms is None else float(claim.sf(np.nextafter(claim.upper, -np.inf)))
    return widths * np.maximum(claim.sf(knots), rarest) ** 0.6


class Segmentation:
    """The best split of the cells into k runs of one slope, for every k, by dynamic programming.

    A cell that holds a kink has a slope between its neighbours', and may be left out of both runs.
    """

    def __init__(self, curve: Curve, claim: Sizes, most: int) -> None:
        self._curve, self._claim = curve, claim
        slopes, count = np.clip(curve.slopes, -2, 3), len(curve.slopes)
        weights = importance(curve.knots, claim)
        self._weights = weights = weights / weights.sum() + 1e-15
        # Summed afresh from each start: differences of running sums would lose the light tail cells.
        later = np.triu(np.ones((count, count))) * weights
        offsets = slopes - slopes[:, None]
        total, first, second = (np.cumsum(later * offsets**k, axis=1) for k in range(3))
        misfit = np.where(total > 0, second - first**2 / np.where(total > 0, total, 1), np.inf)
        steps = np.diff(slopes)
        between = np.concatenate([[False], steps[:-1] * steps[1:] > 0, [False]])[:count]
        best = misfit[0]
        self.residuals = [float(best[-1])]
        self._choices: list[tuple[Array, Array]] = []
        for _ in range(min(most, count) - 1):
            adjoining = np.append(np.inf, best[:-1])
            skipping = np.append([np.inf, np.inf], np.where(between[1:-1], best[:-2], np.inf))[:count]
            options = np.minimum(adjoining, skipping)[:, None] + misfit
            self._choices.append((options.argmin(axis=0), skipping < adjoining))
            best = options.min(axis=0)
            self.residuals.append(float(best[-1]))

    def pieces(self, count: int) -> tuple[Curve, Array]:
        """The curve with `count` pieces, and how far each of its kinks may be from the true one."""
        knots, slopes = self._curve.knots, self._curve.slopes
        runs, last = [], len(slopes) - 1
        for starts, skipped in reversed(self._choices[: count - 1]):
            first = int(starts[last])
            runs.append((first, last))
            last = first - 1 - int(skipped[first])
        runs = [(0, last), *reversed(runs)]
        levels = [np.average(slopes[a : b + 1], weights=self._weights[a : b + 1]) for a, b in runs]
        widths = np.append(np.diff(knots), knots[-1])
        kinks, reaches = [], []
        for (_, end), (start, _), left, right in zip(runs, runs[1:], levels, levels[1:], strict=False):
            kink = knots[start]
            if start - end == 2 and left != right:
                kink -= widths[end + 1] * np.clip((slopes[end + 1] - left) / (right - left), 0, 1)
            kinks.append(kink)
            reaches.append(max(widths[end : start + 1].mean(), widths[start - 1]))
        curve = Curve(np.append(0.0, kinks), np.array(levels), self._curve.offset)
        return curve, np.array(reaches)


def readings(curves: Mapping[Line, Curve], claims: Mapping[Line, Sizes], *, eager: bool) -> Iterator[Shape]:
    """Ever more detailed readings of the curves, the simplest first.

    A true kink takes away nearly all that is left of the misfit, where one more piece on a curve takes away a
    small part. With `eager`, one and two pieces are tried whatever their misfit: an optimum need not be unique.
    """
    fits = {line: Segmentation(curve, claims[line], MOST_PIECES) for line, curve in curves.items()}
    fewest = (1, 2) if eager else ()
    plans = [{line: min(count, len(fit.residuals)) for line, fit in fits.items()} for count in fewest]
    for enough in _MISFITS:
        plans.append({line: _count(fit.residuals, enough) for line, fit in fits.items()})
    for counts in dict.fromkeys(tuple(plan.values()) for plan in plans if all(plan.values())):
        yield {line: fit.pieces(count) for (line, fit), count in zip(fits.items(), counts, strict=True)}


def _count(residuals: list[float], enough: float) -> int:
    """The least plausible number of pieces whose misfit is within `enough`, or else the largest.

    0 if none is plausible.
    """
    before = [np.inf, *residuals]
    telling = [k + 1 for k, misfit in enumerate(residuals) if misfit <= min(_PLAUSIBLE, _ELBOW * before[k])]
    return next((count for count in telling if residuals[count - 1] <= enough), telling[-1] if telling else 0)


def in_market_form(curve: Curve, claim: Sizes, *, has_offset: bool, rarity: float = NO_CLAIMS) -> Curve:
    """The curve in the form that a broker would write, with the same payments on all but the `rarity` smallest claims.

    Where no claim falls, the slope is arbitrary. It is set to 0 or 1 there, and the kink is moved to match.
    """
    knots, slopes = curve.knots.copy(), curve.slopes.copy()
    smallest = claim.isf(claim.sf(0.0) * (1 - (rarity if claim.atoms is None else ROUNDING)))
    if len(knots) > 1 and knots[1] <= smallest and not has_offset and slopes[0] != slopes[1]:
        edge = float(slopes[0] > slopes[1])
        if 0 < slopes[0] < 1 and slopes[1] != edge and 0 <= slopes[1] <= 1:
            knots[1] *= (slopes[0] - slopes[1]) / (edge - slopes[1])
            slopes[0] = edge
    one_claim_beyond = claim.atoms is not None and np.sum(claim.atoms[-2:] > knots[-1]) == 1
    if one_claim_beyond and len(knots) > 1 and 0 < slopes[-1] < slopes[-2]:
        knots[-1] += (claim.upper - knots[-1]) * slopes[-1] / slopes[-2]
        slopes[-1] = 0.0
    return Curve(knots, slopes, curve.offset)
