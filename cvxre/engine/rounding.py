"""The best contract with at most a few layers, at round amounts."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cvxre._checks import Array
from cvxre.engine.point import Point
from cvxre.engine.refine import curves_of
from cvxre.engine.segments import Segmentation, importance
from cvxre.engine.session import Answer, NoAnswer, Session
from cvxre.errors import ModelError, SolverError
from cvxre.losses.base import Distribution, Line
from cvxre.treaties.curve import Curve
from cvxre.treaties.grid import Grid

#: For each line: the knots, and which pieces are layers (the others cede nothing).
_Plan = dict[Line, tuple[tuple[float, ...], tuple[bool, ...]]]
_MOST_SOLVES = 200


def round_off(session: Session, optimum: Point, layers: int, step: float | None) -> Answer | None:
    """A local search from the optimum's main kinks. None if no contract that it tries is feasible."""
    assert isinstance(optimum.basis, Grid)
    grid = optimum.basis
    tried: dict[Any, Answer | None] = {}

    def solve(plan: _Plan) -> Answer | None:
        key = tuple(plan.values())
        if key not in tried and len(tried) < _MOST_SOLVES and all(np.all(np.diff(k) > 0) for k, _ in key):
            basis = Grid(grid.treaty, {line: np.array(knots) for line, (knots, _) in plan.items()})
            try:
                pins = {line: np.where(used, np.nan, 0.0) for line, (_, used) in plan.items()}
                tried[key] = session.solve(basis.pinned(pins), optimum)
            except (NoAnswer, ModelError, SolverError):
                tried[key] = None
        return tried.get(key)

    def cost(plan: _Plan) -> float:
        answer = solve(plan)
        return math.inf if answer is None else answer.cost

    claims = {line: grid.claim(line) for line in grid.knots}
    fits = {line: Segmentation(curve, claims[line], 2 * layers + 1) for line, curve in curves_of(optimum).items()}
    starts = [
        {
            line: _plan(fit.pieces(min(count, len(fit.residuals)))[0], claims[line], layers, step, way)
            for line, fit in fits.items()
        }
        for count in range(1, 2 * layers + 2)
        for way in (np.rint, np.floor, np.ceil)
    ]
    plan = min(starts, key=cost)
    for stride in (4, 1):
        while (better := min(_neighbours(plan, step, stride), key=cost, default=plan)) and cost(better) < cost(plan):
            plan = better
    return solve(plan)


def _unit(amount: float, step: float | None) -> float:
    """By default, two significant digits."""
    return step or 10.0 ** (math.floor(math.log10(amount)) - 1)


def _round(amount: float, step: float | None, way: np.ufunc = np.rint) -> float:
    return float(f"{way(amount / _unit(amount, step)) * _unit(amount, step):.12g}") if amount > 0 else 0.0


def _plan(
    curve: Curve, claim: Distribution, layers: int, step: float | None, way: np.ufunc
) -> tuple[tuple[float, ...], tuple[bool, ...]]:
    knots = np.array([_round(knot, step, way) for knot in curve.knots])
    distinct = np.append(np.diff(knots) > 0, True)
    weights: Array = (np.abs(curve.slopes) * importance(curve.knots, claim))[distinct]
    used = np.isin(np.arange(len(weights)), np.argsort(-weights)[:layers]) & (weights > 0)
    return tuple(knots[distinct]), tuple(used)


def _neighbours(plan: _Plan, step: float | None, stride: int) -> Iterator[_Plan]:
    for line, (knots, used) in plan.items():
        for at, knot in enumerate(knots[1:], 1):
            for move in (-stride * _unit(knot * 0.999, step), stride * _unit(knot, step)):
                yield plan | {line: ((*knots[:at], _round(knot + move, step), *knots[at + 1 :]), used)}
