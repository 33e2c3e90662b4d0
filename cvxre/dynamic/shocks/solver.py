"""The common-shock retention at each time: a smooth convex program, solved by Newton steps in CVXPY.

With v the risk aversion grown by interest, q minimises the cost a year

    premium(q) + (sum of rate_l (M_l(v q_l) - 1) + shock_rate (product of M_l(v q_l) - 1)) / v.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._atoms import comparison, rebuild
from cvxre._checks import Array
from cvxre.dynamic.shocks.terms import Shocks
from cvxre.engine.solving import plain
from cvxre.errors import InfeasibleError, InputError, NotConvexError, SolverError
from cvxre.losses.base import Distribution
from cvxre.losses.components import tilt

#: Times are added until interpolation between them is this good.
_SHARE_ERROR, _GAIN_ERROR = 2e-5, 1e-8


class _Cumulants:
    """ln M(t) with its two derivatives. Quadrature points serve all t near the one they were laid for."""

    def __init__(self, claim: Distribution) -> None:
        self._claim = claim
        self._points: dict[int, tuple[Array, Array]] = {}

    def __call__(self, t: float) -> tuple[float, float, float]:
        rate = self._claim.right_tail.rate
        if t >= rate:
            return math.inf, math.inf, math.inf
        odds = max(t * self._claim.typical, 1e-3) / (1 - t / rate)
        key = round(8 * math.log(odds))
        if key not in self._points or self._claim.atoms is not None:
            x, log_p = self._claim.log_points(np.zeros(1), lambda x: t * x)
            terms = log_p + t * x
            kept = slice(None) if self._claim.atoms is not None else terms > terms.max() - 120
            self._points[key] = x[kept], log_p[kept]
        x, log_p = self._points[key]
        value, tilted = tilt(log_p, t * x)
        mean = tilted @ x
        return value, float(mean), float(tilted @ (x - mean) ** 2)


class _Cost(NamedTuple):
    value: float
    gradient: Array
    #: The Hessian is diag(own) + common common'.
    own: Array
    common: Array


class _Node(NamedTuple):
    q: Array
    #: The rate at which the certainty equivalent of final wealth grows, and its derivative in time.
    gain: float
    slope: float


class ShockSolver:
    def __init__(self, model: Shocks, constraints: list[cp.Constraint]) -> None:
        self._model, count = model, len(model.lines)
        self._cumulants = [_Cumulants(claim) for claim in model.claims]
        self._limits = np.array([claim.right_tail.rate for claim in model.claims])
        self._q = q = cp.Variable(count)
        self._own, self._own_at, self._common, self._slope, self._cap = (cp.Parameter(count) for _ in range(5))
        self._common_at = cp.Parameter()
        self._held = [self._scaled(constraint) for constraint in constraints]
        step = cp.sum_squares(cp.multiply(self._own, q) - self._own_at) + cp.square(self._common @ q - self._common_at)
        self._problem = cp.Problem(cp.Minimize(self._slope @ q + step / 2), [q >= 0, q <= self._cap, *self._held])

    def _scaled(self, constraint: cp.Constraint) -> cp.Constraint:
        """On this solver's own variable, in units of the constraint's size."""
        retention = self._model.retention
        if not isinstance(constraint, cp.Constraint) or any(v is not retention for v in constraint.variables()):
            raise InputError(f"{constraint} is not a CVXPY constraint on model.retention or model.premium alone.")
        if not constraint.is_dcp():
            raise NotConvexError(f"The constraint {constraint} is not convex. Write it with convex atoms.")

        def at(q: cp.Expression) -> list[cp.Expression]:
            return [rebuild(side, lambda node: q if node is retention else None) for side in constraint.args]

        probes = [
            np.abs(side.value) for share in (0.0, 0.5, 1.0) for side in at(cp.Constant(np.full(retention.shape, share)))
        ]
        size = max(float(np.nan_to_num(probe, posinf=0).max()) for probe in probes) or 1.0
        sides = [side / size for side in at(self._q)]
        operator = comparison(constraint)
        return (
            constraint.copy(sides)
            if operator is None
            else sides[0] == sides[1]
            if operator == "=="
            else sides[0] <= sides[1]
        )

    def _cost(self, q: Array, v: float) -> _Cost:
        model = self._model
        logs, means, variances = np.array([f(v * share) for f, share in zip(self._cumulants, q, strict=True)]).T
        if not logs.sum() < 300:
            return _Cost(math.inf, q, q, q)
        own, common = model.rates * np.exp(logs), model.shock_rate * math.exp(logs.sum())
        risk = (model.rates @ np.expm1(logs) + model.shock_rate * math.expm1(logs.sum())) / v
        return _Cost(
            float(model.prices @ (1 - q) + risk),
            (own + common) * means - model.prices,
            v * ((own + common) * variances + own * means**2),
            math.sqrt(v * common) * means,
        )

    def _step(self, q: Array, cost: _Cost, v: float) -> Array:
        """The least of the quadratic model about q, within the constraints."""
        unit = float(np.abs(cost.gradient).sum() + self._model.prices.sum()) / 10
        self._own.value, self._common.value = np.sqrt(cost.own / unit), cost.common / math.sqrt(unit)
        self._own_at.value, self._common_at.value = self._own.value * q, self._common.value @ q
        self._slope.value, self._cap.value = cost.gradient / unit, np.minimum(1.0, self._limits / v * (1 - 1e-7))
        status = plain.solve(self._problem)
        if status == "infeasible":
            raise InfeasibleError(
                "No retention meets the constraints with a finite expected utility. Loosen them, or lower the "
                "risk aversion."
            )
        if status != "solved" or any(np.max(held.violation()) > 1e-7 for held in self._held):
            raise SolverError("The solver gave no verified retention. Simplify the constraints.")
        found = np.clip(self._q.value, 0, self._cap.value)
        return np.where(np.abs(found - np.round(found)) < 1e-9 * found.max(), np.round(found), found)

    def _node(self, time: float, q: Array) -> _Node:
        """Newton's method from a feasible q."""
        model = self._model
        growth = float(model.growth(time))
        v = model.risk_aversion * growth
        cost = self._cost(q, v)
        for _ in range(400 * math.isfinite(cost.value)):
            move = self._step(q, cost, v) - q
            predicted = cost.gradient + cost.own * move + cost.common * (cost.common @ move)
            for length in 0.5 ** np.arange(60):
                trial = self._cost(q + length * move, v)
                if trial.value <= cost.value + 1e-12 * abs(cost.value):
                    break
            q, cost = q + length * move, trial
            # Where the model's gradient is the true one, its optimum is too.
            scale = np.minimum(cost.own + cost.common**2, np.abs(cost.gradient) + model.prices)
            if length == 1 and np.all(np.abs(cost.gradient - predicted) <= 1e-6 * scale + 1e-13 * model.prices):
                harm = model.prices @ (1 - q) + q @ (cost.gradient + model.prices)
                return _Node(q, growth * (model.income - cost.value), -model.interest * growth * (model.income - harm))
        raise SolverError(
            "The expected utility is too extreme to compute. Lower the risk aversion or the least retention."
        )

    def curve(self, wanted: Iterable[float]) -> tuple[dict[str, Any], float]:
        """The policy on enough times to interpolate, and the estimated error of its value."""
        model, count = self._model, len(self._model.lines)
        means = np.array([claim.typical for claim in model.claims])
        least = _Cost(0.0, np.zeros(count), model.prices.sum() * (means / means.max()) ** 2, np.zeros(count))
        q = (
            self._step(np.zeros(count), least, model.risk_aversion * model.growth(0.0))
            if self._held
            else np.zeros(count)
        )
        nodes: dict[float, _Node] = {}
        for time in sorted({*np.linspace(0, model.horizon, 9 if model.interest else 2), *wanted}):
            if not nodes or time - max(nodes) > 1e-9 * model.horizon or time == model.horizon:
                nodes[time] = self._node(time, q)
                q = nodes[time].q
        size = float(model.growth(0.0)) * max(model.prices.sum(), abs(model.income) / 1000)
        spans, error = list(pairwise(nodes)), 0.0
        while spans:
            start, end = spans.pop()
            middle, first, last = (start + end) / 2, nodes[start], nodes[end]
            weight = 1 / (1 + math.exp(model.interest * (end - start) / 2))
            growths = [model.growth(time) for time in (start, middle, end)]
            guess = (weight * growths[0] * first.q + (1 - weight) * growths[2] * last.q) / growths[1]
            nodes[middle] = node = self._node(middle, np.clip(guess, 0, 1))
            missed = abs(node.gain - (first.gain + last.gain) / 2 - (end - start) * (first.slope - last.slope) / 8)
            rough = np.abs(node.q - guess).max() > _SHARE_ERROR or missed > _GAIN_ERROR * size
            if rough and end - start > 1e-5 * model.horizon:
                spans += [(start, middle), (middle, end)]
            else:
                error += missed * (end - start) / 2
        times = sorted(nodes)
        shares, gains, slopes = zip(*(nodes[time] for time in times), strict=True)
        arrays = {"time": times, "retention": shares, "gain": gains, "gain_slope": slopes}
        curve = {"lines": model.lines, "interest": model.interest} | {k: np.array(a) for k, a in arrays.items()}
        return curve, error
