"""The total of the claims, each rounded at random to a lattice so that it keeps its mean, by Fourier transform.

Only a window of totals is worked out. A claim that is sure to carry the year beyond it is cut there, which
changes nothing within it. Damping keeps what lies beyond from wrapping round.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.linalg import block_diag
from scipy.special import logsumexp

from cvxre._checks import Array
from cvxre.losses.annual.summand import Cells, Summand, Tilt
from cvxre.losses.layers import layer_matrix

#: The transform is this many windows long. Undoing the damping multiplies rounding errors by its 2.5th root.
_PADDING, _DAMPING = 2.5, 1e9
#: The window starts where the chance of a lower total is e to the minus this.
_NEVER = 55.0
#: Stretches are cut at so many knots, for the Hessian.
_MOST_CUTS = 1000
_RATES = np.geomspace(1e-2, 3e4, 24)


class Window(NamedTuple):
    top: float
    #: Of a total beyond the top, roughly.
    chance: float
    #: For each summand, the least that a claim counts for.
    floors: tuple[float, ...]


class Weighed(NamedTuple):
    tilts: list[Tilt]
    #: How far the weighted mean of the rounded total is above that of the true one.
    blur: float
    #: The part of that by which the true one falls short of a perfect ranking's.
    lost: float


def bound(
    summands: Sequence[Summand], limits: Sequence[tuple[float, float]], side: int, odds: float, step: float = 0.0
) -> float:
    """A total that is passed on this side with a chance below exp(-odds), by Chernoff's inequality."""
    values = [side * np.clip(summand.rough[0], *limit) for summand, limit in zip(summands, limits, strict=True)]
    masses = [summand.rough[1] for summand in summands]
    sure = sum(_utmost(summand, own.max(), step) for summand, own in zip(summands, values, strict=True))
    centres = [
        own @ p if summand.count.variance == 0 else 0.0
        for summand, own, p in zip(summands, values, masses, strict=True)
    ]
    spread = math.sqrt(
        sum(
            max(s.count.mean, 1) * (p @ (own - c) ** 2)
            for s, own, p, c in zip(summands, values, masses, centres, strict=True)
        )
    )
    widest = max(np.abs(own - centre).max() for own, centre in zip(values, centres, strict=True))
    if not widest:
        return side * float(sure)
    rates = np.append(_RATES / (spread or widest), _RATES[::3] / widest)
    cumulants = np.zeros(len(rates))
    for summand, own, p in zip(summands, values, masses, strict=True):
        # Rounding to the lattice adds at most the second term, by Hoeffding's lemma.
        exponents = rates[:, None] * own + (rates[:, None] * step) ** 2 / 8 * (own != 0)
        cumulants += [summand.count.cumulant(t)[0] for t in logsumexp(exponents, b=p, axis=1)]
    return side * float(min(sure, np.min((cumulants + odds) / rates)))


def _utmost(summand: Summand, value: float, step: float) -> float:
    """The most that claims of at most this value can add up to, once rounded."""
    if value > 0:
        return summand.count.most * (value + step)
    return summand.count.least * min(value + step, 0.0)


class Lattice:
    def __init__(self, summands: Sequence[Summand], window: Window, step: float) -> None:
        self.step, self._summands, self._never_negative = step, summands, min(window.floors) >= 0
        self.first = math.floor(bottom(summands, window, step) / step)
        self.size = max(math.ceil(window.top / step) - self.first, 0) + 3
        self._length = fft.next_fast_len(math.ceil(_PADDING * self.size), real=True)
        self._decay = math.log(min(_DAMPING, max(window.chance, 1e-12) * 1e14)) / self._length
        self._claims = [self._rounded(summand, floor) for summand, floor in zip(summands, window.floors, strict=True)]
        # Shifting by whole cells is exact in integers, and would not be in radians.
        shift = sum(
            claim.centre * round(summand.count.mean) for summand, claim in zip(summands, self._claims, strict=True)
        )
        logs = np.full(self._length // 2 + 1, self._decay * (self.first - shift), dtype=complex)
        self._slopes = []
        for summand, claim in zip(summands, self._claims, strict=True):
            log, slope = summand.count.generating(self._transform(claim))
            logs += log
            self._slopes.append(slope)
        self._turn, self._spectrum = (self.first - shift) % self._length, np.exp(logs)
        self._growth = np.exp(self._decay * np.arange(self.size))
        damped = np.roll(fft.irfft(self._spectrum, self._length), -self._turn)[: self.size]
        #: Of each total in the window, from `first` steps on.
        self.probabilities = damped * self._growth
        self.survival = np.clip(1 - np.cumsum(self.probabilities), 0, 1)

    def _rounded(self, summand: Summand, floor: float) -> "_Rounded":
        centre = round(summand.median / self.step) if summand.count.variance == 0 else 0
        lowest = math.floor(floor / self.step)
        highest = self.size + (centre if summand.count.variance == 0 else max(math.ceil(summand.median / self.step), 0))
        if self._never_negative:
            highest = max(min(highest, self.first + self.size), lowest)
        cells = summand.on_lattice(self.step, lowest * self.step, highest * self.step, summand.knots[:_MOST_CUTS])
        places = np.clip(cells.values / self.step, lowest, highest)
        below = np.floor(places + 1e-9)
        share = places - below
        return _Rounded(cells, centre, below.astype(np.int64) - centre, share * (share > 1e-9))

    def _transform(self, claim: "_Rounded") -> Array:
        """The claim's generating function less 1, which keeps its digits when claims are seldom a whole step."""
        places = np.append(claim.below, claim.below + 1)
        mass = np.append(1 - claim.share, claim.share) * np.tile(claim.cells.mass, 2) * (places != 0)
        damped = np.bincount(places % self._length, mass * np.exp(-self._decay * places), self._length)
        return np.asarray(fft.rfft(damped) - mass.sum())

    def quantile(self, chance: float) -> int:
        """The first cell that is passed with no more than this chance. The size, if none is."""
        within = self.survival <= chance * (1 + 1e-8) + 1e-12
        return int(np.argmax(within)) if within.any() else self.size

    def tilts(self, weights: Array, beyond: float) -> Weighed:
        """What each claim counts for when totals have these weights; and how much the rounding blurs them."""
        shortfall = np.zeros(self._length)
        shortfall[: self.size] = (beyond - weights) * self._growth
        transform = fft.rfft(np.roll(shortfall, self._turn))
        tilts, blur, lost = [], 0.0, 0.0
        for summand, claim, slope in zip(self._summands, self._claims, self._slopes, strict=True):
            # With one claim held at each size, the others have the generating function's derivative.
            damped = fft.irfft(transform * np.conj(self._spectrum * slope), self._length)
            least, most = (
                summand.count.mean * min(beyond, weights.min()),
                summand.count.mean * max(beyond, weights.max()),
            )
            low, high = (
                np.clip(
                    summand.count.mean * beyond - damped[at % self._length] * np.exp(-self._decay * at), least, most
                )
                for at in (claim.below, claim.below + 1)
            )
            tilts.append(Tilt(summand.profile, claim.cells, low + claim.share * (high - low)))
            rise, rounding = self.step * claim.cells.mass * (high - low), claim.share * (1 - claim.share)
            blur += float(np.abs(rise) @ rounding)
            # Ranking by a total with this much noise in it loses half of the noise's variance times the rise.
            lost += float(rise @ (rounding + np.minimum(claim.cells.spans / self.step, 1) ** 2 / 12)) / 2
        return Weighed(tilts, blur, lost)

    def curvature(self, weights: Array, beyond: float) -> Array:
        """The Hessian that goes with these weights: the layers' covariance given the total, where the weights rise."""
        rises = np.diff(np.append(weights, beyond)) / self.step
        rises = (rises + np.append(0.0, rises[:-1])) / 2 * (self.probabilities > 1e-13)
        padded = np.zeros(self._length)
        padded[: self.size] = rises * self._growth
        against = np.conj(fft.rfft(np.roll(padded, self._turn))) * self._spectrum * 2 / self._length
        against[0] /= 2
        alone, spectra = [], []
        for summand, claim, slope, tilt in zip(
            self._summands, self._claims, self._slopes, self.tilts(rises, 0.0)[0], strict=True
        ):
            cells, count = claim.cells, summand.count
            sizes = cells.edges[:-1] + np.divide(
                cells.excess, cells.mass, out=np.zeros(len(cells.mass)), where=cells.mass > 0
            )
            # A layer far wider than the window bends the measure over too short a way to matter.
            layers = np.minimum(
                layer_matrix(summand.knots, sizes),
                np.append(1.0, np.full(len(summand.knots), 1e4 * self.size * self.step)),
            )
            own = self._spread(claim, layers * cells.mass[:, None]) * np.reshape(slope, (-1, 1))
            # Two claims of one line are likelier than of two lines by this factor, less 1.
            clustering = count.variance / count.mean**2 - 1 / count.mean
            pairs = clustering * ((own.T * against) @ own).real if clustering else 0.0
            alone.append((layers.T * (cells.mass * tilt.weights)) @ layers + pairs)
            spectra.append(own)
        joint = np.hstack(spectra)
        bent = np.flatnonzero(rises > 1e-9 * rises.max())
        sums = fft.irfft(joint * self._spectrum[:, None], self._length, axis=0)[(bent + self._turn) % self._length]
        sums *= (self._growth[bent] * np.sqrt(rises[bent] / self.probabilities[bent]))[:, None]
        return np.asarray(block_diag(*alone) + ((joint.T * against) @ joint).real - sums.T @ sums)

    def _spread(self, claim: "_Rounded", amounts: Array) -> Array:
        """The transforms of columns that have an amount for each stretch."""
        places, shares = np.append(claim.below, claim.below + 1), np.append(1 - claim.share, claim.share)
        entries = (shares * np.exp(-self._decay * places), (places % self._length, np.tile(np.arange(len(amounts)), 2)))
        return np.asarray(fft.rfft(sparse.csr_array(entries, (self._length, len(amounts))) @ amounts, axis=0))


class _Rounded(NamedTuple):
    cells: Cells
    #: In steps: what is taken off a claim that comes a fixed number of times, and the multiple below the rest.
    centre: int
    below: Array
    #: The chance of rounding up.
    share: Array


def bottom(summands: Sequence[Summand], window: Window, step: float) -> float:
    may_be_empty = sum(s.count.mean for s in summands) < _NEVER / 2 and not any(s.count.least for s in summands)
    if may_be_empty and min(window.floors) >= 0:
        return 0.0
    reach = abs(window.top) + sum(abs(floor) + abs(s.median) for s, floor in zip(summands, window.floors, strict=True))
    return min(bound(summands, [(floor, reach) for floor in window.floors], -1, _NEVER, step), window.top)
