"""A treaty's contracts as vectors: what the measures, the solver and the bound need to know of them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxre._atoms import small_dense
from cvxre._checks import Array
from cvxre.contract import Contract
from cvxre.losses.base import Loss
from cvxre.losses.blocks import Matrix
from cvxre.losses.components import Components, Outcomes
from cvxre.treaties.random_part import RandomPart

#: Of the rows that a contract breaks, a round adds at most this many to its program.
MOST_NEW_ROWS = 40


class Form(NamedTuple):
    """An amount as `u @ components`, where u = matrix @ (decision, portfolio weights) + constant."""

    components: Components
    matrix: Matrix
    constant: Array


class Rows(NamedTuple):
    """Linear conditions on the decision: matrix @ z against bound."""

    matrix: Matrix
    bound: Array


class Box(NamedTuple):
    lower: Array
    upper: Array


class DualityGap(NamedTuple):
    """How much a linear function of the contract could still fall, and where."""

    by_entry: Array
    #: The function's gradient, in coordinates in which the contracts on offer form a box.
    gradient: Array
    #: The part that is not any one entry's.
    elsewhere: float = 0.0
    #: The part that is a guess, since nothing limits those entries. It must be next to nothing.
    unlimited: float = 0.0

    @property
    def total(self) -> float:
        return float(self.by_entry.sum()) + self.elsewhere


def gap_in_box(z: Array, gradient: Array, box: Box, reach: Array | float = 1.0) -> DualityGap:
    """The sum of g z - min over the box of g z. An entry without a limit is taken to move by `reach`."""
    room = np.where(gradient > 0, z - box.lower, box.upper - z)
    unlimited = np.isinf(room)
    by_entry = np.abs(gradient) * np.where(unlimited, reach, room)
    return DualityGap(by_entry, gradient, 0.0, float(by_entry[unlimited].sum()))


class ContractSpace(ABC):
    """Contracts as vectors z of one fixed length, within bounds and linear rows."""

    #: Whether it holds every contract on offer. If not, other knots could give a better one.
    complete = True
    #: Whether `decided` turns any relaxed contract into one on offer, and `neighbours` leads from there to all others.
    is_navigable = False

    def __init__(self, loss: Loss, decision: cp.Variable, lower: Array, upper: Array) -> None:
        self.loss, self.decision = loss, decision
        self.lower, self.upper = lower, upper
        self.integers = np.zeros(len(lower), dtype=bool)
        self.at_most: Rows | None = None
        self.exactly: Rows | None = None
        #: The entries of z that are the treaty's `shares` variable, if it has one. More may follow them.
        self.shares: Array | None = None
        self._forms: dict[RandomPart, Form] = {}

    @abstractmethod
    def own_form(self, random_part: RandomPart) -> Form:
        """The form of the treaty's own parts. With a portfolio, its components must be `Outcomes`."""

    @abstractmethod
    def contract(self, z: Array) -> Contract: ...

    @abstractmethod
    def uniform(self, fraction: float, box: Box) -> Array:
        """A plain contract that cedes about this fraction of what the box allows."""

    def form(self, random_part: RandomPart) -> Form:
        if random_part not in self._forms:
            components, matrix, constant = self.own_form(random_part)
            for returns, coefficient in random_part.portfolios:
                table, assets = components.outcomes(), returns.matrix.shape[1]
                components = Outcomes([*table.blocks, returns.matrix], table.probabilities)
                matrix = sparse.block_diag([matrix, coefficient * sparse.eye_array(assets)], "csr")
                constant = np.append(constant, np.zeros(assets))
            self._forms[random_part] = Form(components, small_dense(matrix), constant)
        return self._forms[random_part]

    def monotonicity(self, random_part: RandomPart) -> int:
        """1 or -1 if the amount rises or falls with one variable under every contract here; otherwise 0."""
        return 0

    def units(self) -> Array:
        """How far each entry of z can be expected to move."""
        return np.ones(len(self.lower))

    def sample_contracts(self) -> list[Array]:
        """More plain contracts, beside the uniform ones, that show how large a measure may be."""
        return []

    def stop_losses(self) -> list[Array]:
        """Yet more, for a measure that is infinite under all of those."""
        return []

    def carry(self, source: "ContractSpace", z: Array) -> Array:
        """The nearest contract in this space to z of another."""
        return z

    def restate(self, random_part: RandomPart, source: "ContractSpace", u: Array) -> Array:
        """The amount that has the coefficients u in another space, by its coefficients in this one."""
        return u

    def clean(self, z: Array) -> Array:
        """z with the entries that follow from others made exact."""
        return z

    def broken_rows(self, z: Array, most: int | None = MOST_NEW_ROWS) -> Rows | None:
        """Of the rows that were too many to list in `at_most`, those that z breaks the most. None if it breaks none."""
        return None

    def add_rows(self, rows: Rows | None) -> None:
        self.at_most = stacked([self.at_most, rows])

    def decided(self, z: Array) -> Array:
        """z with its integers set to what its other entries call for."""
        return np.where(self.integers, np.round(z), z)

    def unsettled(self, z: Array) -> Array:
        """For each integer, how much it stands in the way of `decided(z)` being on offer."""
        return np.abs(z - np.round(z))

    def every(self, most: int) -> list[Array] | None:
        """All contracts, if there are no more than this many."""
        return None

    def neighbours(self, z: Array) -> Iterator[Array]:
        """Contracts whose integers differ from those of z by one small change."""
        yield from ()

    def within(self, lower: Array, upper: Array) -> Self:
        """The same space between other bounds, with its integers relaxed."""
        narrowed = copy.copy(self)
        narrowed.lower, narrowed.upper = lower, upper
        narrowed.integers = np.zeros_like(self.integers)
        return narrowed

    def implied(self, box: Box) -> Box:
        """A box, with the bounds of the entries that follow from other entries narrowed to match."""
        return box

    def violation(self, z: Array) -> float:
        """How far z is from being a contract on offer."""
        excesses = [self.lower - z, z - self.upper, np.abs(z - np.round(z))[self.integers]]
        if self.at_most is not None:
            excesses.append(self.at_most.matrix @ z - self.at_most.bound)
        if self.exactly is not None:
            excesses.append(np.abs(self.exactly.matrix @ z - self.exactly.bound))
        return float(np.concatenate(excesses).max(initial=0.0))

    def duality_gap(self, z: Array, gradient: Array, box: Box, row_multipliers: Mapping[str, Array]) -> DualityGap:
        """At least the most by which `gradient @ z` can fall over this space. `row_multipliers` make that tight."""
        slack = 0.0
        for name, rows in (("at_most", self.at_most), ("exactly", self.exactly)):
            if rows is not None and name in row_multipliers:
                multipliers = np.zeros(len(rows.bound))  # rows added since the solve have none
                multipliers[: len(row_multipliers[name])] = row_multipliers[name]
                multipliers = np.maximum(multipliers, 0) if name == "at_most" else multipliers
                gradient = gradient + multipliers @ rows.matrix
                slack += float(multipliers @ (rows.bound - rows.matrix @ z))
        return gap_in_box(z, gradient, box)._replace(elsewhere=slack)


def stacked(parts: list[Rows | None]) -> Rows | None:
    filled = [rows for rows in parts if rows is not None and len(rows.bound)]
    if not filled:
        return None
    matrix = sparse.vstack([sparse.csr_array(rows.matrix) for rows in filled], format="csr")
    return Rows(small_dense(matrix), np.concatenate([rows.bound for rows in filled]))
