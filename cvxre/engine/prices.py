"""What the multipliers say to a buyer: shadow prices, and what a small share of any layer is worth."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._atom_kinds import kind_of
from cvxre._atoms import walk
from cvxre._checks import Array
from cvxre.contract import Layer
from cvxre.engine.answer import Answer, NoAnswer, Runaway
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.programs.program import Duals
from cvxre.engine.proving.bound import Lagrangian
from cvxre.engine.tolerances import NEGLIGIBLE
from cvxre.errors import CvxreError, ModelError
from cvxre.measures.node import Measure
from cvxre.treaties.basis import Basis

#: A multiplier beyond this, in sizes of the cost per size of the row, suggests a limit at the edge of the possible.
_SUSPICIOUS = 30.0
_NUDGE = 1e-7


def multipliers(optimiser: Optimiser, answer: Answer) -> dict[str, Array]:
    """The rise in cost per unit of each row's excess.

    At the edge of what is possible, as in `paid_at(ceded, d) == 0`, a multiplier can be any large number. The
    shadow price is the one for raising the limit, so it is read from a program with the limit just raised.
    """
    duals = answer.proof
    assert duals is not None
    found, nudges = duals.multipliers(), {}
    for row in duals.frame.task.rows:
        weight = np.max(np.abs(found[row.name]) * duals.frame.row_units[row]) / duals.frame.cost_unit
        at_zero = not answer.point.value(row.stated.right).any()
        if row.denominator is None and weight > (10 * _NUDGE if at_zero else _SUSPICIOUS):
            nudges[row.name] = row.direction * _NUDGE
    if nudges and not answer.integers and not optimiser.basis.integers.any():
        raised = optimiser.for_task(duals.frame.task).restricted(margins=nudges)
        try:
            nudged = raised.solve(
                raised.task.offer.holding(raised.uses, raised.basis, duals.point.basis), answer, prove=False
            ).duals
            found = found if nudged is None else nudged.multipliers()
        except (NoAnswer, Runaway, CvxreError):
            pass
    return {name: value / answer.divisor for name, value in found.items()}


def gradient_with_rows(duals: Duals) -> Array:
    """The gradient of the cost and the priced constraints in z, with the prices of the basis's inequalities."""
    basis = duals.point.basis
    gradient = Lagrangian(duals, basis).gradient
    if basis.at_most is None or "at_most" not in duals.row_prices:
        return gradient
    prices = np.maximum(duals.row_prices["at_most"], 0)
    return gradient + prices @ basis.at_most.matrix[: len(prices)]


class Worth(NamedTuple):
    """By entry of z, in money of premium: what a little more of it saves the buyer, and what it adds to the price."""

    saving: Array
    price: Array


def worth(duals: Duals, basis: Basis, payment: Array | None = None) -> Worth:
    """The gradient, split into the premium's own part and the rest, over what a unit of premium costs."""
    lagrangian = Lagrangian(duals, basis)
    price, unit = np.zeros(len(lagrangian.gradient)), 0.0 if payment is None else float(lagrangian.gradient @ payment)
    if not unit > 0:
        price = sum((part for measure, part in lagrangian.parts.items() if _is_of_cover(measure)), price)
        unit = _Premiums(duals).unit_cost()
    if not unit > 0:
        raise ModelError(
            "Nothing in this problem puts a price on money: no premium is in the objective, and no budget binds. "
            "Add the premium to the objective, or tighten the budget."
        )
    return Worth((price - sum(lagrangian.parts.values())) / unit, price / unit)


def worth_of_layer(duals: Duals, layer: Layer) -> float:
    basis, cover, payment = duals.frame.task.offer.with_layer(duals.point.basis, duals.point.z, layer)
    return float(worth(duals, basis, payment).saving @ cover)


def _is_of_cover(node: cp.Expression) -> bool:
    """Whether it measures only what is ceded, as a premium principle does."""
    return isinstance(node, Measure) and node.terms.is_of_cover


class _Premiums:
    """Finds where a problem pays for its cover, and what one more unit of that costs."""

    def __init__(self, duals: Duals) -> None:
        self._duals, self._task = duals, duals.frame.task

    def unit_cost(self) -> float:
        """0 if that is within the solver's noise."""
        point, frame = self._duals.point, self._duals.frame
        money = max((float(frame.units[m]) for m in self._task.measures if m.rule.is_average), default=1.0)
        step = 1e-5 * min([money, *(abs(point.number(m)) or money for m in self._task.measures if _is_of_cover(m))])
        step = max(step, 1e-8 * money)
        unit = (self._with_extra(step) - self._with_extra(-step)) / (2 * step)
        return unit if unit * money > NEGLIGIBLE * frame.cost_unit else 0.0

    def _with_extra(self, amount: float) -> float:
        point, prices = self._duals.point.given({}), self._duals.multipliers()
        dearer = self._task.rewritten(lambda node: self._dearer(node, amount))
        return point.number(dearer.cost) + sum(
            float(np.sum(prices[r.name] * point.value(r.excess))) for r in dearer.rows
        )

    def _sign(self, node: cp.Expression) -> float:
        """1 if a node is a premium: a function of the ceded amount alone that rises with its mean. -1 if minus one."""
        nodes = [inner for inner in walk(node) if not inner.is_constant()]
        measures = [inner for inner in nodes if isinstance(inner, Measure)]
        is_own = [isinstance(inner, cp.Variable) and inner is not self._task.offer.decision for inner in nodes]
        if not measures or any(is_own) or not all(map(_is_of_cover, measures)) or node.size != 1:
            return 0.0
        moved = self._duals.point.given({})
        for measure in measures:
            if measure.rule.is_average and measure.rule.order:
                value = self._duals.point.number(measure)
                sign = np.sign((*measure.terms.parts, *measure.terms.reinsurers)[0][2])
                moved.assume(measure, value + sign * self._duals.frame.units[measure])
        return float(np.sign(np.nan_to_num(moved.number(node) - self._duals.point.number(node))))

    def _dearer(self, node: cp.Expression, amount: float) -> cp.Expression:
        """With the amount added to each largest part that is a premium, once for all the terms of a sum."""
        if node.is_constant() or not node.args:
            return node
        if sign := self._sign(node):
            return node + sign * amount
        args = list(node.args)
        signs = [self._sign(arg) for arg in args] if kind_of(node) == "sum" else [0.0] * len(args)
        changed = node.copy([arg if sign else self._dearer(arg, amount) for arg, sign in zip(args, signs, strict=True)])
        return changed + next(filter(None, signs)) * amount if any(signs) else changed
