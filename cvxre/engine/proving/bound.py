"""A number that no contract can beat, worked out without a solver.

Multipliers turn the objective and the constraints into one function L, which is nowhere above the cost of a
feasible contract. Each measure is replaced by a plane below it, so that L is linear in the contract, and the
treaty says how far a linear function can fall over all that it offers. Any multipliers give a valid bound.
Good ones give a tight one.
"""

from functools import partial

import numpy as np

from cvxre._checks import Array
from cvxre.engine.programs.program import Duals
from cvxre.engine.tolerances import STATIONARY
from cvxre.measures.node import Measure
from cvxre.measures.rule import Plane, Target
from cvxre.treaties.basis import Basis, Box, Regret


class Lagrangian:
    """L in one basis: its value at the solver's answer, and its gradient in z, both in money."""

    def __init__(self, duals: Duals, basis: Basis) -> None:
        self._duals, self.point = duals, duals.point.carried(basis)
        frame, prices = duals.frame, duals.relaxed.prices * duals.frame.cost_unit
        self.value = duals.relaxed.constant * frame.cost_unit
        self.gradient = np.zeros(len(self.point.z))
        #: Each measure's part of the gradient.
        self.parts: dict[Measure, Array] = {}
        #: What L could gain along directions that nothing limits, and in which it is not quite flat.
        self.unlimited = duals.relaxed.unlimited * frame.cost_unit
        self._on_inputs = {node: prices[ports] / frame.input_units[node] for node, ports in frame.inputs.items()}
        for node, slopes in self._on_inputs.items():
            self.value += float(slopes @ duals.point.value(node).ravel())
        if len(frame.shares) and basis.shares is not None:
            shares = basis.shares[: len(frame.shares)]
            self.gradient[shares] += prices[frame.shares]
            self.value += float(prices[frame.shares] @ self.point.z[shares])
        for measure in sorted(frame.slots, key=lambda measure: duals.pieces[measure][0].comes_last):
            self._add(measure, prices[frame.slots[measure]] / frame.units[measure])
        for node, slopes in self._on_inputs.items():
            self._allow_for(slopes, duals.point.value(node).ravel(), frame.input_units[node])

    def _allow_for(self, slopes: Array | float, values: Array | float, units: Array | float) -> None:
        guess = float(np.sum(np.abs(slopes) * (np.abs(values) + units)))
        self.value, self.unlimited = self.value - guess, self.unlimited + guess

    def _add(self, measure: Measure, price: float) -> None:
        is_usable = (price > 0 and measure.is_atom_convex()) or (price < 0 and measure.is_atom_concave())
        plane = self._plane(measure, price) if is_usable else None
        answer = self._duals.point
        if plane is None:
            self.value += price and price * answer.number(measure)
            self._allow_for(price, price and answer.number(measure), self._duals.frame.units[measure])
            return
        shift, size = answer.number(measure.shift), len(self.gradient)
        height = float(plane.gradient @ self.point.coefficients(measure)) + plane.constant + plane.on_shift * shift
        self.value += price * height
        slopes = price * (plane.gradient @ self.point.basis.form(measure.terms).matrix)
        self.parts[measure] = slopes[:size]
        self.gradient += slopes[:size]
        on_weights = np.split(slopes[size:], np.cumsum([weights.size for weights in measure.weights]))
        on_inputs = [np.asarray(price * plane.on_shift), *on_weights]
        for node, own in zip([measure.shift, *measure.weights], on_inputs, strict=False):
            if node in self._on_inputs:
                self._on_inputs[node] = self._on_inputs[node] + own

    def _plane(self, measure: Measure, price: float) -> Plane | None:
        (formulation, duals), answer, basis = self._duals.pieces[measure], self._duals.point, self.point.basis
        components, matrix, _ = basis.form(measure.terms)
        target = Target(
            components,
            self.point.coefficients(measure),
            answer.number(measure.shift),
            answer.coefficients(measure),
            partial(basis.restate, measure.terms, answer.basis),
            basis is answer.basis,
        )
        if formulation.comes_last:
            squares = (matrix * matrix).sum(axis=1)
            target = target._replace(wanted=matrix @ -self.gradient / np.where(squares > 0, squares * price, 1.0))
        if formulation.plane is not None and duals is not None:
            return formulation.plane(target, duals)
        if target.is_solvers and duals is not None and len(duals) == len(target.at) + 1:
            return Plane(duals[:-1], duals[-1])  # a formulation written in CVXPY is its own evidence
        return measure.rule.tangent(components, target.at, target.shift_at)


def bound(duals: Duals, basis: Basis, box: Box, size: float) -> tuple[float, Regret]:
    """The least cost of any feasible contract of the basis, or -inf; and where that is loose."""
    with np.errstate(all="ignore"):
        lagrangian = Lagrangian(duals, basis)
        regret = basis.regret(lagrangian.point.z, lagrangian.gradient, box, duals.row_prices)
    least = min(lagrangian.value, _as_stated(duals)) - regret.total
    is_stationary = lagrangian.unlimited + regret.unlimited <= STATIONARY * size
    return least if is_stationary and np.isfinite(least) else -np.inf, regret


def _as_stated(duals: Duals) -> float:
    """L on the user's own expressions. Its linear model cannot be above that, unless scaling changed a meaning."""
    if not duals.is_meaningful:
        return np.inf
    task, point, multipliers = duals.frame.task, duals.point, duals.multipliers()
    with np.errstate(invalid="ignore"):
        priced = [np.nansum(multipliers[row.name] * point.value(row.excess)) for row in task.rows]
    return float(np.nan_to_num(point.number(task.cost) + sum(priced), nan=np.inf, posinf=np.inf))


def rules_out(ray: Duals, box: Box) -> bool:
    """Whether multipliers of the constraints alone show that no contract of their basis is feasible."""
    with np.errstate(all="ignore"):
        lagrangian = Lagrangian(ray, ray.point.basis)
        regret = ray.point.basis.regret(ray.point.z, lagrangian.gradient, box, ray.row_prices)
    least, guessed = lagrangian.value - regret.total, lagrangian.unlimited + regret.unlimited
    return bool(least > 1e-9 * ray.frame.cost_unit and guessed <= 1e3 * STATIONARY * least)
