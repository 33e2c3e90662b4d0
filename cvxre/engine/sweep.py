"""Solving neighbouring problems, each from what the last ones showed."""

import numpy as np

from cvxre.engine import refine, search
from cvxre.engine.point import Point
from cvxre.engine.polish import Shape
from cvxre.engine.session import Answer, Options, Session
from cvxre.engine.task import Task
from cvxre.losses.base import Line
from cvxre.treaties.curve import Curve

_HISTORY = 6
_MOST_PIECES = 8


class Sweep:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._session: Session | None = None
        self._last: Point | None = None
        self._history: list[tuple[float, dict[Line, Curve]]] = []

    def solve(self, value: float, task: Task, reference: Point) -> tuple[Session, Answer]:
        session = self._session
        if session is None or not session.retarget(task):
            session = self._session = Session(task, self._options, reference)
            session.reusable = not session.basis.adaptive
        last, self._last = self._last, None
        answer = None
        if session.basis.adaptive and last is not None and self._history and not refine.rests_on_scenarios(session):
            answer = refine.follow(session, self._foresee(value), last)
        if answer is None:
            answer = search.optimise(session, None if session.basis.adaptive else last)
        self._last = answer.point
        if session.basis.adaptive:
            self._remember(value, refine.curves_of(answer.point))
        return session, answer

    def _remember(self, value: float, curves: dict[Line, Curve]) -> None:
        def outline(found: dict[Line, Curve]) -> list[int]:
            return [len(curve.knots) for curve in found.values()]

        alike = [(at, old) for at, old in self._history if at != value and outline(old) == outline(curves)]
        self._history = [*alike[1 - _HISTORY :], (value, curves)] if max(outline(curves)) <= _MOST_PIECES else []

    def _foresee(self, value: float) -> Shape:
        """Extrapolate the kinks. Two orders of extrapolation disagree by about the error of the better."""
        places = np.array([at for at, _ in self._history])
        shape = {}
        for line, latest in self._history[-1][1].items():
            kinks = np.array([curves[line].knots[1:] for _, curves in self._history])
            ahead, reach = kinks[-1], 0.1 * kinks[-1]
            if len(places) > 1:
                better = _extrapolate(places, kinks, value)
                if np.all(np.diff(better, prepend=0.0) > 0):
                    ahead = better
                    reach = np.maximum(np.abs(better - _extrapolate(places[1:], kinks[1:], value)), 1e-5 * better)
            shape[line] = (Curve(np.append(0.0, ahead), latest.slopes, latest.offset), reach)
        return shape


def _extrapolate(places: np.ndarray, rows: np.ndarray, value: float) -> np.ndarray:
    weights = [np.prod([(value - other) / (at - other) for other in places if other != at]) for at in places]
    return np.array(weights) @ rows
