"""Capital injections for the compound Poisson process: Kumar and Vasuki's equation (6).

With upwind differences and V linear between grid points the scheme is monotone, so its solution is the
largest V that meets a linear inequality for each point and retention. Policy iteration solves that linear
program. The scheme is first order; values are extrapolated from grids of halving width.
"""

import math

import numpy as np

from cvxre._checks import Array
from cvxre.dynamic.injections.process import Process

_CELLS = (100, 200, 400, 800, 1600, 3200)
_GOLDEN = (math.sqrt(5) - 1) / 2


class Scheme:
    """The unknowns are the falls p[i] = -V' across each cell. They keep their digits where V is tiny."""

    def __init__(self, model: Process, x: Array) -> None:
        self.model, self.x, self.widths = model, x, np.diff(x)
        self._no_cover = 1.0 if model.form == "quota_share" else math.inf
        self._row, self._column = np.tril_indices(len(x) - 1)
        self._distance = x[self._row] - x[self._column]
        self._starts = np.flatnonzero(self._column == 0)

    def drift(self, retention: Array) -> Array:
        return self.model.income(retention) + self.model.interest * self.x[:-1]

    def pull(self, retention: Array) -> Array:
        """Row i weighs (1, p[0], p[1], ...) to give the rate at which claims and downward drift raise V at x[i]."""
        count = len(retention)
        excess = np.zeros((count, count))
        excess[self._row, self._column] = self.model.retained_excess(retention[self._row], self._distance)
        weights = self.model.rate * np.tril(np.maximum(np.diff(excess, axis=1, prepend=0.0), 0))
        weights[np.diag_indices(count)] += np.maximum(-self.drift(retention), 0)
        return weights

    def evaluate(self, retention: Array) -> tuple[Array, Array]:
        """V and p under a policy, by elimination from zero surplus upwards."""
        count, discount = len(retention), self.model.discount
        pull, rise = self.pull(retention), np.maximum(self.drift(retention), 0)
        # So far, each of (1, p[0], ...) is known[0] - known[1] * V at the point being reached.
        known, own = np.zeros((2, count + 1)), np.empty((count, 2))
        known[0, 0] = 1.0
        for i, width in enumerate(self.widths):
            source, leak = known[:, : i + 1] @ pull[i, : i + 1] + (0.0, discount)
            own[i] = fall, damping = source / (rise[i] + leak * width), leak / (rise[i] + leak * width)
            known[0, : i + 1] -= known[1, : i + 1] * (width * fall)
            known[1, : i + 1] *= 1 - width * damping
            known[:, i + 1] = own[i]
        value, falls = np.zeros(count + 1), np.empty(count)
        for i in reversed(range(count)):
            falls[i] = max(own[i, 0] - own[i, 1] * value[i + 1], 0.0)
            value[i] = value[i + 1] + self.widths[i] * falls[i]
        return value, falls

    def improve(self, retention: Array, falls: Array) -> Array:
        """At each point, the retention with the least left side of equation (6)."""
        model, x = self.model, self.x[:-1]
        before = np.append(1.0, falls[:-1])
        bends = np.where(self._row == self._column, before[self._column], (before - falls)[self._column])

        def harm(b: Array) -> Array:
            claims = np.add.reduceat(model.retained_excess(b[self._row], self._distance) * bends, self._starts)
            drift = self.drift(b)
            total = model.rate * claims - drift * np.where(drift > 0, falls, before)
            # Undiscounted, a surplus that can never rise costs infinitely much.
            return total if model.discount else np.where(drift > 0, total, np.inf)

        # Above the surplus and the standstill, the harm of an excess of loss is monotone: no cover stands for those.
        still = model.standstill(x)
        top = np.ones(len(x)) if model.form == "quota_share" else np.clip(x, still, model.claim.isf(1e-12))
        scan = np.linspace(0, 1, 7)
        best = np.argmin([harm(top * u**2) for u in scan], axis=0)
        low, high = scan[np.maximum(best - 1, 0)], scan[np.minimum(best + 1, len(scan) - 1)]
        inner = high - _GOLDEN * (high - low)
        least = harm(top * inner**2)
        for _ in range(14):
            other = low + high - inner
            found = harm(top * other**2)
            better = found < least
            kept, lost = np.where(better, other, inner), np.where(better, inner, other)
            low, high = np.where(lost < kept, lost, low), np.where(lost < kept, high, lost)
            inner, least = kept, np.minimum(found, least)
        candidates = np.array([retention, np.full(len(x), self._no_cover), still, top * inner**2])
        harms = [*map(harm, candidates[:2]), harm(still) if model.discount else np.full(len(x), np.inf), least]
        return candidates[np.argmin(harms, axis=0), np.arange(len(x))]

    def solve(self, start: Array | None = None) -> tuple[Array, Array]:
        retention = np.full(len(self.widths), self._no_cover)
        if start is not None:
            retention = np.where((self.drift(start) > 0) | (self.model.discount > 0), start, retention)
        value, falls = self.evaluate(retention)
        for _ in range(40):
            previous, retention = value, self.improve(retention, falls)
            value, falls = self.evaluate(retention)
            if value[0] > previous[0] * (1 - 1e-6) and np.all(value >= 0.98 * previous - 1e-250):
                break
        return retention, value


def solve(model: Process, tolerance: float) -> tuple[Array, Array, Array, float]:
    """The surpluses, retentions and values, and the estimated relative error of V(0)."""
    safe = model.safe_level
    # Crowd the points where V falls, which with many claims a year is a small part of the way. Without
    # reinsurance, interest or discount, V(0) is Pollaczek and Khinchine's mean; it sets the largest reach.
    most = model.square / (2 * model.mean * model.insurer_loading) if model.insurer_loading > 0 else math.inf
    x = _grid(safe, min(safe, 30 * model.mean), _CELLS[0])
    retention, value = Scheme(model, x).solve()
    reach = max(min(float(np.interp(-value[0] / 2, -value, x)), most / 2), model.mean / 100)
    rows: list[list[Array]] = []
    for cells in _CELLS:
        finer = _grid(safe, reach, cells)
        start = retention[np.minimum(np.searchsorted(x, finer[:-1], side="right") - 1, len(retention) - 1)]
        x = finer
        retention, value = Scheme(model, x).solve(start)
        # Richardson's table: the values, then without the first-order error, then without the second.
        row = [value]
        for order, coarse in enumerate(rows[-1][:2] if rows else []):
            ratio = np.divide(row[-1][::2], coarse, out=np.ones(len(coarse)), where=coarse > 0)
            row.append(np.minimum.accumulate(row[-1] * np.interp(x, x[::2], ratio) ** (1 / (2 ** (order + 1) - 1))))
        rows.append(row)
        if len(rows) > 3:
            change = [abs(row[order][0] / rows[-2][order][0] - 1) for order in (1, 2)]
            # A small change may be luck, so each order must also agree with the other evidence at hand.
            earlier = abs(rows[-2][1][0] / rows[-3][1][0] - 1) / 4
            error, order = min((max(change[0], earlier), 1), (max(change[1], change[0] / 6), 2))
            if error <= tolerance:
                break
    return x, _tapered(x, np.append(retention, 0.0), value), row[order], error


def _grid(safe: float, reach: float, cells: int) -> Array:
    x = reach * np.expm1(np.linspace(0, math.log1p(safe / reach), cells + 1))
    return np.append(x[:-1], safe)


def _tapered(x: Array, retention: Array, value: Array) -> Array:
    """Where V underflows, no retention is measurably better than another; fall evenly to the safe level."""
    lost = np.flatnonzero(value[:-1] < 1e-250 * value[0])
    if len(lost) and np.isfinite(retention[lost[0] - 1]):
        retention[lost] = retention[lost[0] - 1] * (x[-1] - x[lost]) / (x[-1] - x[lost[0] - 1])
    return retention
