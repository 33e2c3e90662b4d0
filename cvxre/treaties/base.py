"""What a treaty must provide so that every measure and the solver work with it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxre._atoms import small_dense
from cvxre._checks import Array
from cvxre.contract import Contract
from cvxre.losses.base import Line, Loss
from cvxre.losses.components import Components
from cvxre.losses.outcomes import Outcomes
from cvxre.losses.parametric import as_loss
from cvxre.treaties.amounts import Amount, Holding, Terms


class Form(NamedTuple):
    """An amount as `u @ components`, where u = matrix @ (decision, portfolio weights) + constant."""

    components: Components
    matrix: Any
    constant: Array


@dataclass(frozen=True)
class Rows:
    """Linear conditions on the decision: matrix @ z against bound."""

    matrix: Any
    bound: Array


class Basis(ABC):
    """A treaty's contracts as vectors z of one fixed length."""

    #: Whether other knots could give a better contract.
    adaptive = False

    def __init__(self, treaty: "Treaty", lower: Array, upper: Array) -> None:
        self.treaty = treaty
        self.lower, self.upper = lower, upper
        self.integers = np.zeros(len(lower), dtype=bool)
        self.at_most: Rows | None = None
        self.exactly: Rows | None = None
        #: The entries of z that are the treaty's `shares` variable, if it has one.
        self.shares: Array | None = None
        self._forms: dict[Terms, Form] = {}

    @abstractmethod
    def _form(self, terms: Terms) -> Form:
        """The form of the treaty's own parts. With a portfolio, its components must be `Outcomes`."""

    @abstractmethod
    def contract(self, z: Array) -> Contract: ...

    @abstractmethod
    def uniform(self, fraction: float, lower: Array, upper: Array) -> Array:
        """A plain contract that cedes about this fraction of what the bounds allow."""

    def landmarks(self) -> list[Array]:
        """More plain contracts, beside the uniform ones, that show how large a measure may be."""
        return []

    def carry(self, other: "Basis", z: Array) -> Array:
        """The nearest contract in this basis to z of another."""
        return z

    def clean(self, z: Array) -> Array:
        """z without the solver's rounding noise."""
        for bound in (self.lower, self.upper):
            z = np.where(np.abs(z - bound) < 1e-12, bound, z)
        return z

    def tighten(self, z: Array, most: int | None = 40) -> bool:
        """Add to `at_most` any rows that were too many to list and that z breaks. True if there were any."""
        return False

    def decided(self, z: Array) -> Array:
        """z with its integers set to what its other entries call for."""
        return np.where(self.integers, np.round(z), z)

    def unsettled(self, z: Array) -> Array:
        """For each integer, how much it stands in the way of `decided(z)` being on offer."""
        return np.abs(z - np.round(z))

    def details(self, z: Array, reduced_costs: Array | None, prices: Array | None) -> list[dict[str, Any]]:
        """Facts about each layer for the result, given the duals of `lower` and of `exactly`."""
        return []

    def form(self, terms: Terms) -> Form:
        if terms not in self._forms:
            components, matrix, constant = self._form(terms)
            for returns, coefficient in terms.portfolios:
                table = components.outcomes()
                block = returns.matrix
                components = Outcomes([*table.blocks, block], table.probabilities)
                matrix = sparse.block_diag([matrix, coefficient * sparse.eye_array(block.shape[1])], "csr")
                constant = np.append(constant, np.zeros(block.shape[1]))
            self._forms[terms] = Form(components, small_dense(matrix), constant)
        return self._forms[terms]

    def within(self, lower: Array, upper: Array) -> Self:
        """The same basis between other bounds, with its integers relaxed."""
        narrowed = copy.copy(self)
        narrowed.lower, narrowed.upper = lower, upper
        narrowed.integers = np.zeros_like(self.integers)
        return narrowed

    def violation(self, z: Array) -> float:
        """How far z is from being a contract on offer."""
        excesses = [self.lower - z, z - self.upper, np.abs(z - np.round(z))[self.integers]]
        if self.at_most is not None:
            excesses.append(self.at_most.matrix @ z - self.at_most.bound)
        if self.exactly is not None:
            excesses.append(np.abs(self.exactly.matrix @ z - self.exactly.bound))
        return float(np.concatenate(excesses).max(initial=0.0))


class Treaty(ABC):
    """`gross`, `ceded` and `retained` are a year's amounts; pass them to measures."""

    def __init__(self, loss: Any) -> None:
        self.loss = as_loss(loss)
        self.notes = self.loss.notes
        #: The argument of every measure. Where the treaty has `shares`, it is that variable.
        self._decision: Any = cp.Variable(name="contract")
        self._solved: tuple[Basis, Array] | None = None

    @property
    def gross(self) -> Amount:
        return Amount(self, "gross")

    @property
    def ceded(self) -> Amount:
        return Amount(self, "ceded")

    @property
    def retained(self) -> Amount:
        return Amount(self, "retained")

    def portfolio(self, returns: Any, weights: Any) -> Any:
        """The gain on investments in each scenario, as an amount: `tvar(retained - portfolio, 0.99)`.

        `returns` is a DataFrame with the loss's `index` and a column for each asset. `weights` is a CVXPY
        expression: the money in each asset, in the order of the columns.
        """
        return Holding(self, returns, weights)

    @abstractmethod
    def _basis(self, anchors: Mapping[Line, Sequence[float]]) -> Basis:
        """The basis to solve in first. Measures bend at `anchors`."""

    @abstractmethod
    def _locate(self, contract: Contract) -> tuple[Basis, Array]:
        """A basis that holds this contract exactly, and the contract in it."""

    @abstractmethod
    def _net_sizes(self, contract: Contract) -> Array:
        """What is retained of each of a table's claims."""

    def _labels(self, kind: str) -> tuple[str, ...]:
        """What an amount of this kind can be indexed by."""
        return tuple(line for line in self.loss.lines if line is not None)

    def _ordering(self, terms: Terms) -> int:
        """1 or -1 if the amount rises or falls with one variable under every contract; otherwise 0."""
        return 0

    def _nonnegative(self, terms: Terms) -> bool:
        """Whether the amount is never negative, whatever the contract."""
        return False

    def _current(self, decision: Array) -> tuple[Basis, Array]:
        """The contract that CVXPY's `.value` refers to."""
        return self._solved or self._locate(Contract())

    def _on(self, loss: Loss) -> Self:
        """The same offer and decision on a resampled loss."""
        other = copy.copy(self)
        other.loss, other._solved = loss, None
        return other

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solved": None}
