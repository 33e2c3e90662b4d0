"""Turn a guess of a few straight pieces into the exact best contract of that shape.

Each kink gets a small window of extra knots. Where the lines on either side of a window meet is a
better place for the kink, and the window shrinks around it until the bent contract itself verifies.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cvxre._checks import Array
from cvxre.engine.point import Point
from cvxre.engine.segments import in_market_form
from cvxre.engine.session import Answer, NoAnswer, Session
from cvxre.errors import ModelError, SolverError
from cvxre.losses.base import Distribution, Line, as_knots
from cvxre.treaties.curve import Curve
from cvxre.treaties.grid import Grid

Shape = dict[Line, tuple[Curve, Array]]

#: Odd, so that a kink which stays at the centre of its window was put there, and is not stuck on a knot.
_WINDOW_CELLS = 23
_MOST_STEPS = 14
#: A kink is placed once its window's cells are this narrow, relatively.
_PLACED = 2e-5
#: Slopes this close to 0 or 1 are tried at exactly that; the next is used if it costs anything.
_SNAPS = (0.03, 1e-3, 1e-5, 0.0)


def allowance(session: Session, answer: Answer) -> float:
    """How much dearer than `answer` a simpler contract may be and still count as the same."""
    return session.tolerance * (0.1 * answer.size + 0.01 * answer.leeway)


def as_point(like: Point, curves: Mapping[Line, Curve]) -> Point:
    assert isinstance(like.basis, Grid)
    grid = Grid(like.basis.treaty, {line: curve.knots for line, curve in curves.items()})
    return Point(grid, grid.vector(curves), like.values)


def snapped(slopes: Array, reach: float) -> Array:
    """0 or 1 where a slope is within reach of it, NaN elsewhere."""
    nearest = np.clip(np.round(slopes), 0, 1) + 0.0
    return np.where(np.abs(slopes - nearest) <= reach, nearest, np.nan)


def polish(session: Session, shape: Shape, near: Point, rival: Answer | None) -> Answer | None:
    """The best contract with this shape, or None once it is clear that it cannot match `rival`."""
    assert isinstance(near.basis, Grid)
    claims = {line: near.basis.claim(line) for line in shape}
    treaty = near.basis.treaty
    has_offset = treaty.admissible == "signed"
    if rival is not None and all(_holds_every_claim(near.basis.knots[k], claims[k]) for k in shape):
        verified = interpolated(session, shape, rival)
        if verified is not None:
            return verified
    snaps, loosest = list(_SNAPS), None
    for step in range(_MOST_STEPS):
        # The first grid says nothing of the slope below its first knots.
        rarity = 1e-13 if step else 2e-4
        shape = {
            line: (in_market_form(curve, claims[line], has_offset=has_offset, rarity=rarity), reach)
            for line, (curve, reach) in shape.items()
        }
        if any(np.any(np.diff(curve.knots) <= 1e-8 * curve.knots[1:]) for curve, _ in shape.values()):
            return None
        windows = {line: _Windows(*shape[line], session.anchors.get(line, []), claims[line].upper) for line in shape}
        pins = {line: window.pins(snaps[0]) for line, window in windows.items()}
        start = as_point(near, {line: curve for line, (curve, _) in shape.items()})
        grid = Grid(treaty, {line: window.knots for line, window in windows.items()})
        try:
            answer = session.solve(grid.pinned(pins), start)
        except (NoAnswer, ModelError, SolverError):
            answer = None
        bar = min((a for a in (rival, loosest) if a is not None), key=lambda a: a.cost, default=None)
        behind = answer is None or (bar is not None and answer.cost > bar.cost + allowance(session, bar))
        moved = (
            {}
            if answer is None
            else {line: windows[line].close(curve) for line, curve in grid.curves(answer.point.z).items()}
        )
        travelling = any(state == "travelling" for _, _, state in moved.values())
        if behind and not travelling:
            # Pins that the next snap would not make may be what holds it back.
            while snaps and all(np.array_equal(w.pins(snaps[0]), pins[k], equal_nan=True) for k, w in windows.items()):
                snaps.pop(0)
            if snaps:
                continue
            if answer is None or _hopeless(session, answer, bar, windows):
                return None
            snaps = [_SNAPS[-2], 0.0]
        assert answer is not None
        if travelling and rival is None:
            snaps = list(_SNAPS)  # it was the foreseen kink that was wrong, not the pins
        near, loosest = answer.point, loosest if behind else answer
        shape = {line: (curve, reach) for line, (curve, reach, _) in moved.items()}
        clean = all(
            np.array_equal(snapped(curve.slopes, snaps[0]), snapped(curve.slopes, 0.0), equal_nan=True)
            for curve, _ in shape.values()
        )
        if clean and all(state == "placed" for _, _, state in moved.values()):
            curves = {k: in_market_form(_rounded(c), claims[k], has_offset=has_offset) for k, (c, _) in shape.items()}
            verified = _verified(session, as_point(near, curves), answer)
            if verified is not None:
                return None if behind else verified
            if not any(len(reach) for _, reach in shape.values()):
                return None if behind else answer
    return None


def interpolated(session: Session, shape: Shape, exact: Answer) -> Answer | None:
    """With a knot at every claim a guess needs no polish: it pays the same on each of them, or it is wrong."""
    grid = exact.point.basis
    assert isinstance(grid, Grid)
    has_offset = grid.treaty.admissible == "signed"
    curves = {k: in_market_form(_rounded(c), grid.claim(k), has_offset=has_offset) for k, (c, _) in shape.items()}
    if any(np.any(np.diff(curve.knots) <= 0) for curve in curves.values()):
        return None
    return _verified(session, as_point(exact.point, curves), exact)


def _holds_every_claim(knots: Array, claim: Distribution) -> bool:
    return (
        claim.atoms is not None and len(claim.atoms) <= len(knots) + 1 and bool(np.isin(claim.atoms[:-1], knots).all())
    )


def _verified(session: Session, point: Point, answer: Answer) -> Answer | None:
    """`answer` with this simpler contract, if it is feasible and as good."""
    cost = point.number(session.task.cost)
    if cost <= answer.cost + 0.2 * allowance(session, answer) and session.violation(point) <= 0.02 * session.tolerance:
        return replace(answer, point=point, cost=cost)
    return None


def _rounded(curve: Curve) -> Curve:
    exact = snapped(curve.slopes, 1e-9)
    return replace(curve, slopes=np.where(np.isnan(exact), curve.slopes, exact))


def _hopeless(session: Session, answer: Answer, bar: Answer | None, windows: Mapping[Line, "_Windows"]) -> bool:
    """Whether the shortfall is more than the windows' own coarseness could explain."""
    assert bar is not None
    coarseness = max(window.coarseness for window in windows.values())
    return answer.cost - bar.cost > answer.size * min(coarseness**2, 1e-4)


class _Windows:
    def __init__(self, curve: Curve, reaches: Array, anchors: list[float], largest: float) -> None:
        self._curve, self._anchors = curve, np.array(anchors)
        kinks = curve.knots[1:]
        gaps = np.diff(curve.knots)
        room = np.minimum(np.append(2 * gaps[:1], gaps[1:]), np.append(gaps[1:], np.inf)[: len(gaps)])
        # The last straight piece needs some claims of its own to settle its slope.
        room = np.where(largest > kinks * (1 + 1e-4), np.minimum(room, 1.2 * (largest - kinks)), room)
        self._reaches = np.minimum(np.maximum(reaches, 1e-8 * kinks), 0.45 * room)
        # A window that is already narrow gets fewer cells: tiny ones only cost the solver its accuracy.
        counts = np.minimum(2 * np.ceil(self._reaches / (_PLACED * kinks)) + 1, _WINDOW_CELLS).astype(int)
        self._cells = 2 * self._reaches / counts
        self.coarseness = float(np.max(self._cells / kinks, initial=0.0))
        self._starts, self._ends = kinks - self._reaches, kinks + self._reaches
        inside = [a for a in anchors if np.any((self._starts < a) & (a < self._ends))]
        self.knots = as_knots(*map(np.linspace, self._starts, self._ends, counts + 1), inside)
        #: The cell of each straight piece.
        self._pieces = np.searchsorted(self.knots, np.append(0.0, self._ends) * (1 - 1e-11))

    def pins(self, reach: float) -> Array:
        pins = np.full(len(self.knots), np.nan)
        pins[self._pieces] = snapped(self._curve.slopes, reach) if reach else np.nan
        return pins

    def close(self, solved: Curve) -> tuple[Curve, Array, str]:
        """The curve bent where the solved lines meet, the next reaches, and whether the kinks are placed."""
        slopes = solved.slopes[self._pieces]
        old = self._curve.knots[1:]
        bends = np.diff(slopes)
        real = np.abs(bends) > 2e-5
        rise = solved(self._ends) - solved(self._starts)
        meet = self._starts + (slopes[1:] * 2 * self._reaches - rise) / np.where(real, bends, 1)
        move = np.clip(meet - old, -2 * self._reaches, 2 * self._reaches)
        at_edge = np.abs(move) > 0.85 * self._reaches
        kinks = np.maximum(old + move, 0.05 * old)
        cell = self._cells
        reaches = np.where(
            at_edge,
            3 * self._reaches,
            np.maximum(np.minimum(0.75 * cell, 4 * np.abs(move)), 1e-5 * np.minimum(kinks, 100 * cell)),
        )
        for anchor in self._anchors:
            kinks = np.where(np.abs(kinks - anchor) < np.minimum(cell / 4, 1e-6 * anchor), anchor, kinks)
        kept = real & (kinks > np.append(0.0, np.maximum.accumulate(np.where(real, kinks, 0))[:-1]) * (1 + 1e-7))
        curve = Curve(np.append(0.0, kinks[kept]), slopes[np.append(True, kept)], solved.offset)
        if (at_edge & real).any():
            return curve, reaches[kept], "travelling"
        placed = kept.all() and np.all(cell <= _PLACED * kinks)
        return curve, reaches[kept], "placed" if placed else "narrowing"
