"""The best contract with at most a few layers, at round amounts."""

import math
from collections.abc import Callable, Iterator
from typing import Generic

import numpy as np

from cvxre._checks import Array
from cvxre.losses.base import Line
from cvxre.treaties.per_claim.curve import Curve
from cvxre.treaties.per_claim.envelope import Sizes
from cvxre.treaties.per_claim.family import Family
from cvxre.treaties.per_claim.grid import Grid
from cvxre.treaties.per_claim.merging import curves_of
from cvxre.treaties.per_claim.readings import Segmentation, importance
from cvxre.treaties.per_claim.shared_grid import grid_of
from cvxre.treaties.trials import Rounder, T

#: For each line: the knots, and which pieces are layers (the others cede nothing).
_Plan = dict[Line, tuple[tuple[float, ...], tuple[bool, ...]]]
_MOST_SOLVES = 400


class _Plans(Generic[T]):
    """Solves each plan once."""

    def __init__(self, engine: Rounder[T], family: Family, optimum: T) -> None:
        self._engine, self._family, self._optimum = engine, family, optimum
        self._trials: dict[object, T | None] = {}
        self._violations: dict[object, float] = {}

    def _grid(self, plan: _Plan) -> Grid | None:
        if len(self._trials) + len(self._violations) >= _MOST_SOLVES:
            return None
        if any(np.any(np.diff(knots) <= 0) for knots, _ in plan.values()):
            return None
        grid = grid_of(self._family, {line: np.array(knots) for line, (knots, _) in plan.items()})
        return grid.pinned({line: np.where(used, np.nan, 0.0) for line, (_, used) in plan.items()})

    def trial(self, plan: _Plan) -> T | None:
        key = tuple(plan.values())
        if key not in self._trials and (grid := self._grid(plan)) is not None:
            self._trials[key] = self._engine.best_in(grid, self._optimum)
        return self._trials.get(key)

    def cost(self, plan: _Plan) -> float:
        trial = self.trial(plan)
        return math.inf if trial is None else trial.cost

    def violation(self, plan: _Plan) -> float:
        key = tuple(plan.values())
        if key not in self._violations and (grid := self._grid(plan)) is not None:
            self._violations[key] = max(self._engine.least_violation(grid, self._optimum), 0.0)
        return self._violations.get(key, math.inf)


def round_off(engine: Rounder[T], family: Family, optimum: T, layers: int, step: float | None) -> T | None:
    """A local search from the optimum's main kinks. None if no contract that it tries is feasible."""
    plans = _Plans(engine, family, optimum)
    claims = {cession: family.claim(cession) for cession in family.cessions}
    fits = {line: Segmentation(curve, claims[line], 2 * layers + 1) for line, curve in curves_of(optimum).items()}
    starts = [
        {
            line: _plan(fit.pieces(min(count, len(fit.residuals)))[0], claims[line], layers, step, way)
            for line, fit in fits.items()
        }
        for count in range(1, 2 * layers + 2)
        for way in (np.rint, np.floor, np.ceil)
    ]
    plan = min(starts, key=plans.cost)
    if plans.trial(plan) is None:
        # Rounding broke a constraint, so first walk towards meeting it.
        walks = (_descend(start, plans.violation, step) for start in sorted(starts, key=plans.violation))
        plan = next((walked for walked in walks if plans.trial(walked) is not None), plan)
    return plans.trial(_descend(plan, plans.cost, step))


def _descend(plan: _Plan, merit: Callable[[_Plan], float], step: float | None) -> _Plan:
    for stride in (4, 1):
        while merit(better := min(_neighbours(plan, step, stride), key=merit, default=plan)) < merit(plan):
            plan = better
    return plan


def _unit(amount: float, step: float | None) -> float:
    """The step to which an amount is rounded. By default, the step leaves two significant digits."""
    return step or 10.0 ** (math.floor(math.log10(amount)) - 1)


def _round(amount: float, step: float | None, way: np.ufunc = np.rint) -> float:
    return float(f"{way(amount / _unit(amount, step)) * _unit(amount, step):.12g}") if amount > 0 else 0.0


def _plan(
    curve: Curve, claim: Sizes, layers: int, step: float | None, way: np.ufunc
) -> tuple[tuple[float, ...], tuple[bool, ...]]:
    knots = np.array([_round(knot, step, way) for knot in curve.knots])
    distinct = np.append(np.diff(knots) > 0, True)
    weights: Array = (np.abs(curve.slopes) * importance(curve.knots, claim))[distinct]
    used = np.isin(np.arange(len(weights)), np.argsort(-weights)[:layers]) & (weights > 0)
    return tuple(knots[distinct]), tuple(used)


def _neighbours(plan: _Plan, step: float | None, stride: int) -> Iterator[_Plan]:
    """The plans with one end of a layer moved, or a whole layer.

    A cap on what a layer pays may allow only the second.
    """
    for line, (knots, used) in plan.items():
        for first in range(1, len(knots)):
            for last in range(first + 1, min(first + 1 + used[first], len(knots)) + 1):
                top = knots[last - 1]
                for move in (-stride * _unit(top * 0.999, step), stride * _unit(top, step)):
                    moved = (_round(knot + move, step) for knot in knots[first:last])
                    yield plan | {line: ((*knots[:first], *moved, *knots[last:]), used)}
