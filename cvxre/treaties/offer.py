"""The inside of a treaty: what it must provide so that every measure and the engine work with it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np

from cvxre import _atoms
from cvxre._checks import Array
from cvxre.contract import Contract, Layer
from cvxre.losses.base import Line, Loss
from cvxre.treaties import views
from cvxre.treaties.basis import Basis
from cvxre.treaties.terms import Terms
from cvxre.treaties.trials import Margin, Optimiser, Purchase, Resolve, Rounder, Start, T

#: Of a contract with more covers than this, single covers are not tried for a tie. Each try costs an evaluation.
MOST_COVERS_TRIED = 30


class Use(NamedTuple):
    """What a problem asks of one amount."""

    terms: Terms
    #: Claim sizes at which the best contract is likely to bend.
    anchors: Sequence[float]
    #: The measure is the mean, which only adds up.
    is_mean: bool
    #: The measure never rises when an amount is replaced by a less spread one with the same mean.
    dislikes_spread: bool


class Offer(ABC):
    reinsurers: tuple[str, ...] = ()

    def __init__(self, loss: Loss, decision: cp.Variable) -> None:
        self.loss, self.notes = loss, loss.notes
        #: The argument of every measure. Where the treaty has `shares`, it is that variable.
        self.decision = decision
        #: The contract that CVXPY's `.value` refers to.
        self.solved: Start | None = None
        #: The public treaty.
        self.owner: object = None
        #: Bases that serve every solve, with the moments that they have worked out.
        self.kept: dict[str, Basis] = {}
        #: An expression for the price of one layer, where the treaty has a rule for that.
        self.pricing: cp.Expression | None = None
        self._views: list[views.View] = []
        self._own_loss = loss

    @abstractmethod
    def basis(self, uses: Sequence[Use] = ()) -> Basis:
        """The basis to solve in first."""

    @abstractmethod
    def locate(self, contract: Contract) -> Start:
        """A basis that holds this contract exactly, and the contract in it."""

    @abstractmethod
    def net_sizes(self, contract: Contract) -> Array:
        """What is retained of each of a table's claims."""

    @abstractmethod
    def overpayment(self, contract: Contract) -> str | None:
        """Where a given contract recovers more than the loss, if it does."""

    @abstractmethod
    def with_layer(self, near: Basis, z: Array, layer: Layer) -> Purchase:
        """A basis that holds the contracts of another and any layer."""

    def slices(self, near: Basis, line: Line) -> tuple[Basis, list[slice], Array] | None:
        """A basis that cuts a line's claims into thin slices, each reinsurer's entries of z, and where they start."""
        return None

    def search(self, optimiser: Optimiser[T], uses: Sequence[Use], basis: Basis, start: T | None) -> T:
        """The best contract on offer, with its bound, beginning in this basis. Integers are already relaxed."""
        return optimiser.solve(basis, start)

    def holding(self, uses: Sequence[Use], basis: Basis, other: Basis) -> Basis:
        """A first basis, with room for the contracts of another that a search has reached."""
        return basis

    def follow(
        self, optimiser: Optimiser[T], uses: Sequence[Use], history: Sequence[tuple[float, T]], value: float
    ) -> T | None:
        """The proven optimum at a parameter's value, if it can be foreseen from the optima at other values."""
        return None

    def unrestricted(self) -> "Offer | None":
        """The whole admissible class, if this offer is a part of it that the user has fixed."""
        return None

    def relaxed(self, uses: Sequence[Use]) -> "Offer | None":
        """An offer that is easier to bound, and that can match any contract of this one in all these uses."""
        return None

    def exported(self, uses: Sequence[Use], optimum: Callable[[], Start]) -> Basis:
        """One basis for a plain program."""
        basis = self.basis(uses)
        basis.tighten(basis.upper, most=None)
        return basis

    def simpler(self, basis: Basis, z: Array) -> Iterator[Start]:
        """Contracts like z with less cover: first with none at all, and then with each cover left out in turn."""
        yield from ()

    def is_provable(self, uses: Sequence[Use]) -> bool:
        """False if its search stops short of a proof on purpose, for these uses."""
        return True

    def obstacle_to_a_bound(self, uses: Sequence[Use]) -> str | None:
        """Why its bases cannot stand for all its contracts in a bound, if they cannot."""
        return None

    def loose_bound(self, uses: Sequence[Use]) -> str:
        """The likely reason why a bound falls short."""
        return "No solver came closer; terms of very different sizes can cause that."

    def fewer(self, layers: int, step: float | None) -> "Offer":
        """The part of the offer that is simple enough to place, where that is a part that can be solved."""
        return self

    def round_off(self, engine: Rounder[T], optimum: T, layers: int, step: float | None) -> T | None:
        """The best simple contract near an optimum."""
        return engine.optimum()

    def details(
        self, basis: Basis, z: Array, break_even: Callable[[], dict[int, float]], objective: Callable[[Start], float]
    ) -> list[dict[str, Any]]:
        """Facts about each layer for the result."""
        return []

    def break_even(self, best: T, margin: Margin, resolve: Resolve[T], seconds: float) -> dict[int, float]:
        """By layer: the premium at which one that is not bought would enter."""
        return {}

    def view(self, source: Any, name: str | None = None) -> views.View | None:
        """The one view of this model; None if it is the treaty's own."""
        if source is self._own_loss:
            return None
        known = next((view for view in self._views if view.source is source), None)
        if known is None:
            known = views.matched(self.loss, source, name or f"view {len(self._views) + 1}")
            self.check_view(known)
            self._views.append(known)
        known.name = name or known.name
        return known

    def check_view(self, view: views.View) -> None:
        """Raise if its contracts have no meaning under this view."""
        return

    def labels(self, kind: str) -> tuple[str, ...]:
        """What an amount of this kind can be indexed by."""
        return tuple(line for line in self.loss.lines if line is not None)

    def ordering(self, terms: Terms) -> int:
        """1 or -1 if the amount rises or falls with one variable under every contract; otherwise 0."""
        return 0

    def nonnegative(self, terms: Terms, *, on_average: bool) -> bool:
        """Whether the amount, or only its mean, is never negative, whatever the contract."""
        return False

    def current(self, decision: Array) -> Start:
        """The contract that CVXPY's `.value` refers to, given the value of the decision."""
        return self.solved or self.locate(Contract())

    def publish(self, basis: Basis, z: Array) -> None:
        self.solved = Start(basis, z)
        self.decision.value = np.asarray(z[basis.shares][: self.decision.size] if self.decision.ndim else 0.0)

    def at(self, parameters: Mapping[cp.Expression, Any]) -> Self:
        """The same offer and decision, with these values for the parameters of its `pricing`."""
        return self

    def as_free_form(self) -> "tuple[Offer, dict[Line, cp.Expression]] | None":
        """Where it has a rule for prices: a free form on the same loss, and the premium of each line on offer."""
        return None

    def on(self, loss: Loss) -> Self:
        """The same offer and decision on a resampled loss."""
        other = copy.copy(self)  # without what `__getstate__` leaves out
        other.loss = loss
        return other

    def __getstate__(self) -> tuple[dict[str, Any], int]:
        return self.__dict__ | {"solved": None, "kept": {}}, _atoms.next_id()

    def __setstate__(self, state: tuple[dict[str, Any], int]) -> None:
        # CVXPY numbers its variables from 1 in each process, so new ones here must not take the senders' numbers.
        _atoms.skip_ids_to(state[1])
        self.__dict__.update(state[0])
