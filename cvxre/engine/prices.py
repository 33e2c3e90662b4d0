"""What the multipliers say to a buyer: shadow prices, and what a small share of any layer is worth.

Each of these figures is a one-sided derivative of the least cost. Where the multipliers are unique, they give it. At a
corner a whole range of multipliers proves the optimum, and the derivative lies at one end of that range. The problem
is then solved again a small step to the side in question, where only the multipliers at that end are left.
"""

from typing import NamedTuple

import numpy as np

from cvxre._checks import Array
from cvxre._log import failed
from cvxre.contract import Layer
from cvxre.engine.answer import Answer, NoAnswer, UnboundedProgram
from cvxre.engine.optimiser import Optimiser
from cvxre.engine.premiums import cost_of_a_premium, is_of_cover
from cvxre.engine.programs.program import Duals
from cvxre.engine.proving.bound import Lagrangian
from cvxre.errors import CvxreError, ModelError
from cvxre.treaties.abilities import LayerWorth, require
from cvxre.treaties.displaced import Displaced
from cvxre.treaties.space import Box, ContractSpace
from cvxre.treaties.trials import Purchase

#: A multiplier beyond this, in sizes of the cost per size of the row, suggests a limit at the edge of the possible.
_SUSPICIOUS = 30.0
#: How far a limit is raised, in its own size. A free form's step must stay within the narrow cells beside its kinks.
_RAISED_BY, _RAISED_BY_ON_KNOTS = 1e-5, 1e-7
#: At most so many limits are each raised by a solve of their own.
_MOST_RAISED = 30
#: The share of a layer that is tried. A smaller one would change the cost by less than the solver can see.
_SMALL_SHARE = 1e-4
#: The small share moves a smooth optimum too, so a change in worth below this part says nothing of a corner.
_SAME_WORTH = 1e-3
#: The price of money may be at a corner too, so the layer is paid for at its latest worth until that worth settles.
_MOST_PAYMENTS = 3


def _at_the_optimum(optimiser: Optimiser, answer: Answer) -> Optimiser:
    """An optimiser for the convex task that gave the proof, with the user's integers held at their values."""
    assert answer.proof is not None
    held = {key: (float(round(value)),) * 2 for key, value in answer.integers.items()}
    return optimiser.for_task(answer.proof.frame.task).restricted(branches=held)


def multipliers(optimiser: Optimiser, answer: Answer) -> dict[str, Array]:
    """The rise in cost per unit of each row's excess, for a limit that is raised."""
    duals = answer.proof
    assert duals is not None
    frame, found, doubtful = duals.frame, duals.multipliers(), []
    for row in frame.task.rows:
        weights = np.abs(found[row.name]) * frame.row_units[row] / frame.cost_unit
        is_doubtful = duals.corner.of_row(row) | ((weights > _SUSPICIOUS) & (row.denominator is None))
        doubtful += [(row, tuple(entry)) for entry in np.argwhere(is_doubtful)]
    if doubtful:
        again, space = _at_the_optimum(optimiser, answer), duals.point.space
        step = _RAISED_BY if again.space.complete else _RAISED_BY_ON_KNOTS
        space = space if again.space.complete else again.search.holding(again.space, space)
        for row, entry in doubtful[:_MOST_RAISED]:
            margins, prices = np.zeros(row.excess.shape), np.array(found[row.name])
            margins[entry] = row.direction * step
            raised = again.restricted(margins={row.name: margins}).attempt(space, answer)
            if raised is not None and raised.duals is not None:  # otherwise the limit cannot be raised at all
                prices[entry] = raised.duals.multipliers()[row.name][entry]
            found[row.name] = prices
    idle = {row.name: np.zeros(row.excess.shape) for row in optimiser.task.rows}
    return idle | {name: value / answer.divisor for name, value in found.items()}


class Worth(NamedTuple):
    """For each entry of z: what a little more of the entry saves the buyer, and what it adds to the premium."""

    saving: Array
    price: Array


def worth(duals: Duals, space: ContractSpace, payment: Array | None = None) -> Worth:
    """Split the Lagrangian's gradient into the premium's part and the rest, and state both in money of premium.

    Both parts are divided by what one more unit of premium adds to the Lagrangian. `payment` is the change in z for
    that unit, where the treaty has premiums of its own.
    """
    lagrangian = Lagrangian(duals, space)
    price, unit = np.zeros(len(lagrangian.gradient)), 0.0 if payment is None else float(lagrangian.gradient @ payment)
    if not unit > 0:
        price = sum((part for measure, part in lagrangian.parts.items() if is_of_cover(measure)), price)
        unit = cost_of_a_premium(duals)
    if not unit > 0:
        raise ModelError(
            "Nothing in this problem puts a price on money: no premium is in the objective, and no budget binds. "
            "Add the premium to the objective, or tighten the budget."
        )
    return Worth((price - sum(lagrangian.parts.values())) / unit, price / unit)


def worth_of_layer(optimiser: Optimiser, answer: Answer, layer: Layer) -> float:
    duals = answer.proof
    assert duals is not None
    purchase = require(duals.frame.task.offer, LayerWorth).with_layer(duals.point.space, duals.point.z, layer)
    plain = float(worth(duals, purchase.space, purchase.payment).saving @ purchase.cover)
    rows = purchase.space.at_most
    competes = purchase.premium is not None and rows is not None and (rows.matrix @ purchase.cover).any()
    if not (duals.corner.anywhere or competes):
        return plain
    found = Sensitivity(optimiser, answer).worth(purchase, plain)
    return plain if found is None else found


class Sensitivity:
    """What a little more cover does to the cost, at an optimum."""

    def __init__(self, optimiser: Optimiser, answer: Answer) -> None:
        assert answer.proof is not None
        self._optimiser, self._answer, self._duals = optimiser, answer, answer.proof

    def gradient(self) -> Array:
        return _gradient_with_rows(self._duals)

    def is_at_a_corner(self) -> Array:
        return self._duals.corner.of_contract

    def worth(self, purchase: Purchase, estimate: float) -> float | None:
        again, found = _at_the_optimum(self._optimiser, self._answer), estimate
        for _ in range(_MOST_PAYMENTS):
            space, before = self._with_a_small_share(purchase, max(found, 0.0)), found
            try:
                moved = again.solve(space, self._answer, prove=False).duals
                assert moved is not None
                found = _worth_in(moved, purchase)
            except NoAnswer as stop:
                return 0.0 if stop.proven and purchase.payment is not None else None  # nothing can be paid for it
            except (UnboundedProgram, CvxreError) as error:
                failed("The solve with a small share of a layer", error)
                return None
            if purchase.payment is None or found <= 0 or abs(found - before) <= _SAME_WORTH * abs(before):
                break
        return estimate if abs(found - estimate) <= _SAME_WORTH * abs(estimate) else found

    def _with_a_small_share(self, purchase: Purchase, premium: float) -> ContractSpace:
        """The contracts on offer, each with a small share of a layer that is bought at this premium."""
        space, box, cover = purchase.space, purchase.box, purchase.cover
        if purchase.premium is not None and purchase.payment is not None:
            entered = Box(*(np.where(cover > 0, _SMALL_SHARE, end) for end in box))
            return Displaced.by(space, entered, _SMALL_SHARE * (premium - purchase.premium) * purchase.payment)
        has_room = self._duals.point.carried(space).z + _SMALL_SHARE * cover <= purchase.room
        step = cover * has_room if (cover * has_room).any() else -cover  # a layer that is wholly bought is reduced
        if purchase.payment is not None:
            step = step + np.sign(step.sum()) * premium * purchase.payment
        return Displaced.by(space, box, _SMALL_SHARE * step)


def _worth_in(duals: Duals, purchase: Purchase) -> float:
    """A layer's worth under these multipliers. A quote also pays for the room that it takes from overlapping covers."""
    space = duals.point.space
    saving = float(worth(duals, space, purchase.payment).saving @ purchase.cover)
    if purchase.premium is None or purchase.payment is None:
        return saving
    gradient = _gradient_with_rows(duals)
    unit = float(gradient @ purchase.payment)
    return max(float(-gradient @ purchase.cover) / unit, 0.0) if unit > 0 else saving


def _gradient_with_rows(duals: Duals) -> Array:
    space = duals.point.space
    gradient = Lagrangian(duals, space).gradient
    if space.at_most is None or "at_most" not in duals.row_multipliers:
        return gradient
    prices = np.maximum(duals.row_multipliers["at_most"], 0)
    return gradient + prices @ space.at_most.matrix[: len(prices)]
