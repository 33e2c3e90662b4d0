"""The dual bound: a cost that no feasible contract can beat, worked out without a solver.

Multipliers m >= 0 turn the cost f and the constraints h <= 0 into the Lagrangian L = f + m h, which is nowhere above
the cost of a feasible contract. Each measure is replaced by a plane below it, so that L is linear in the contract. The
treaty then says how far a linear function can fall over all the contracts on offer:

    least cost >= L(z) - (the most that L can fall from z).

Any multipliers give a valid bound, and good ones give a tight one.
"""

from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._checks import Array
from cvxre._precision import ROUNDING
from cvxre.engine.answer import Assumption
from cvxre.engine.programs.program import Duals
from cvxre.engine.tolerances import STATIONARY, VERIFIED
from cvxre.measures.node import Measure
from cvxre.measures.rule import Plane, Target
from cvxre.treaties.space import Box, ContractSpace, DualityGap


class Bound(NamedTuple):
    #: Minus infinity if the multipliers prove nothing.
    value: float
    assumptions: frozenset[Assumption]
    #: Where the Lagrangian can still fall.
    duality_gap: DualityGap


class Lagrangian:
    """The Lagrangian L in one contract space: its value at the solver's answer and its gradient in z, in money."""

    def __init__(self, duals: Duals, space: ContractSpace) -> None:
        self._duals, self.point = duals, duals.point.carried(space)
        frame, multipliers = duals.frame, duals.relaxed.multipliers * duals.frame.cost_unit
        self.value = duals.relaxed.constant * frame.cost_unit
        self.gradient = np.zeros(len(self.point.z))
        #: Each measure's part of the gradient.
        self.parts: dict[Measure, Array] = {}
        #: False if L may fall without limit, as far as these multipliers and planes can tell.
        self.is_valid = duals.relaxed.is_valid
        #: What L could gain along the inputs of measures, where its slopes do not cancel. It is only an estimate.
        self.estimated_gain = 0.0
        # A measure's inputs are its shift and its portfolio weights. Each has the terms of L's slope along it.
        self._input_slopes = {
            node: [multipliers[ports] / frame.input_units[node]] for node, ports in frame.inputs.items()
        }
        for node, (slopes,) in self._input_slopes.items():
            self.value += float(slopes @ duals.point.value(node).ravel())
        if len(frame.shares) and space.shares is not None:
            shares = space.shares[: len(frame.shares)]
            self.gradient[shares] += multipliers[frame.shares]
            self.value += float(multipliers[frame.shares] @ self.point.z[shares])
        for measure in sorted(frame.slots, key=lambda measure: duals.pieces[measure][0].comes_last):
            self._add(measure, float(multipliers[frame.slots[measure]] / frame.units[measure]))
        for node, terms in self._input_slopes.items():
            self._allow_for_input(node, np.array(terms))

    def _allow_for_input(self, node: cp.Expression, terms: Array) -> None:
        """Lower L for any slope that is left along a measure's input, which nothing limits.

        Where the slope cancels inside one measure, as at the least variance of a hedge, its terms cannot be seen. What
        is left is then charged over a move as large as the gross loss, and the result names that assumption.
        """
        slopes = np.abs(terms.sum(axis=0))
        slopes[slopes <= VERIFIED * np.abs(terms).sum(axis=0)] = 0.0
        reaches = [self._duals.frame.input_units[node]]
        for measure in self._duals.frame.slots if slopes.any() else ():
            gross = measure.random_part.gross_size(self.point.space.loss)
            reaches += [np.full(node.size, gross)] if node is measure.shift else []
            for (returns, coefficient), weights in zip(measure.random_part.portfolios, measure.weights, strict=True):
                reaches += (
                    [np.nan_to_num(gross / abs(coefficient) / returns.sizes, posinf=0)] if node is weights else []
                )
        gain = float(slopes @ (np.abs(self._duals.point.value(node)).ravel() + np.max(reaches, axis=0)))
        self.value -= gain
        self.estimated_gain += gain

    def _add(self, measure: Measure, multiplier: float) -> None:
        if not multiplier:
            return
        is_usable = measure.is_atom_convex() if multiplier > 0 else measure.is_atom_concave()
        plane = self._plane(measure, multiplier) if is_usable else None
        if plane is None:
            # A measure that is never negative has 0 as a plane below it.
            self.is_valid &= multiplier > 0 and measure.is_nonneg()
            return
        shift, size = self._duals.point.number(measure.shift), len(self.gradient)
        height = float(plane.gradient @ self.point.coefficients(measure)) + plane.constant + plane.on_shift * shift
        self.value += multiplier * height
        slopes = multiplier * (plane.gradient @ self.point.space.form(measure.random_part).matrix)
        self.parts[measure] = slopes[:size]
        self.gradient += slopes[:size]
        on_weights = np.split(slopes[size:], np.cumsum([weights.size for weights in measure.weights]))
        on_inputs = [np.array([multiplier * plane.on_shift]), *on_weights]
        for node, own in zip([measure.shift, *measure.weights], on_inputs, strict=False):
            if node in self._input_slopes:
                self._input_slopes[node].append(own)

    def _plane(self, measure: Measure, multiplier: float) -> Plane | None:
        (formulation, duals), answer, space = self._duals.pieces[measure], self._duals.point, self.point.space
        components, matrix, _ = space.form(measure.random_part)
        target = Target(
            components,
            self.point.coefficients(measure),
            answer.number(measure.shift),
            answer.coefficients(measure),
            partial(space.restate, measure.random_part, answer.space),
            space is answer.space,
        )
        if formulation.comes_last:
            squares = (matrix * matrix).sum(axis=1)
            target = target._replace(wanted=matrix @ -self.gradient / np.where(squares > 0, squares * multiplier, 1.0))
        if formulation.plane is not None and duals is not None:
            return formulation.plane(target, duals)
        if target.is_solvers and duals is not None and len(duals) == len(target.at) + 1:
            return Plane(duals[:-1], duals[-1])  # the multipliers of a formulation in CVXPY are a plane already
        return measure.rule.tangent(components, target.at, target.shift_at)

    def misses_a_tail(self, box: Box) -> bool:
        """Whether a plane leaves out an infinite slope along a tail that the contracts in this box can move."""
        movable = np.flatnonzero(box.lower < box.upper)
        for measure in self.parts:
            components, matrix, _ = self.point.space.form(measure.random_part)
            omitted = np.flatnonzero(measure.rule.omitted(components, self.point.coefficients(measure)))
            if len(omitted) and abs(matrix[omitted][:, movable]).sum():
                return True
        return False


def bound(duals: Duals, space: ContractSpace, box: Box, size: float) -> Bound:
    """A cost that no feasible contract of the space can beat. Errors in the cost are relative to `size`."""
    cost = duals.frame.task.cost
    with np.errstate(all="ignore"):
        lagrangian = Lagrangian(duals, space)
        duality_gap = space.duality_gap(lagrangian.point.z, lagrangian.gradient, box, duals.row_multipliers)
    least = min(lagrangian.value, _as_stated(duals)) - duality_gap.total
    is_valid = lagrangian.is_valid and np.isfinite(least) and not lagrangian.misses_a_tail(box)
    if not (is_valid and lagrangian.estimated_gain + duality_gap.unlimited <= STATIONARY * size):
        least = -np.inf
    evident = duals.point.number(cost) if cost.is_constant() else 0.0 if cost.is_nonneg() else -np.inf
    if evident >= least:
        return Bound(evident, frozenset(), duality_gap)
    return Bound(least, _assumptions(lagrangian, duality_gap), duality_gap)


def _assumptions(lagrangian: Lagrangian, duality_gap: DualityGap) -> frozenset[Assumption]:
    gains = {Assumption.FLAT_INPUTS: lagrangian.estimated_gain, Assumption.FLAT_SLOPES: duality_gap.unlimited}
    return frozenset(assumption for assumption, gain in gains.items() if gain)


def _as_stated(duals: Duals) -> float:
    """L, evaluated on the user's own expressions. The linear model of L exceeds this only if rescaling went wrong."""
    if not duals.is_meaningful:
        return np.inf
    task, point, multipliers = duals.frame.task, duals.point, duals.multipliers()
    with np.errstate(invalid="ignore"):
        penalties = [np.nansum(multipliers[row.name] * point.value(row.excess)) for row in task.rows]
    return float(np.nan_to_num(point.number(task.cost) + sum(penalties), nan=np.inf, posinf=np.inf))


def rules_out(ray: Duals, box: Box) -> frozenset[Assumption] | None:
    """Whether multipliers of the constraints alone show that no contract of their space is feasible.

    Returns what that proof assumes, or None if the multipliers prove nothing.
    """
    with np.errstate(all="ignore"):
        lagrangian = Lagrangian(ray, ray.point.space)
        duality_gap = ray.point.space.duality_gap(ray.point.z, lagrangian.gradient, box, ray.row_multipliers)
    least, estimated = lagrangian.value - duality_gap.total, lagrangian.estimated_gain + duality_gap.unlimited
    is_valid = lagrangian.is_valid and not lagrangian.misses_a_tail(box) and estimated <= STATIONARY * least
    return _assumptions(lagrangian, duality_gap) if is_valid and least > ROUNDING * ray.frame.cost_unit else None
