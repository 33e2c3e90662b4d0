"""What a measure must provide: its exact value in NumPy, and its form for the solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from cvxre._checks import Array
from cvxre.losses.components import Components


class Site(Protocol):
    """One measure's place in one program. The amount is `u @ components + shift`."""

    components: Components
    #: The size of the measure's value. A formulation is in this unit.
    scale: float
    #: u and the shift at the latest contract.
    at: Array
    shift_at: float
    #: u at contracts that the line search turned down.
    rejected: list[Array]
    #: 1 or -1 if the amount rises or falls with one variable whatever the contract; otherwise 0.
    ordering: int
    #: Kept from one round to the next.
    memory: dict[str, Any]
    #: The formulation must be valid by itself: no later round will correct it.
    whole: bool

    def linear(self, matrix: Array, constant: Any = 0.0) -> Any:
        """`matrix @ u + constant` as a CVXPY expression."""

    def box(self) -> tuple[Array, Array]:
        """Bounds on u."""

    def compose(self, function: Callable[[Any], Any], matrix: Array) -> Any:
        """A user's `function(matrix @ u + shift) / scale`, with its cones scaled."""


class Linear(NamedTuple):
    """`weights @ u`. Hundreds of these add up in NumPy, where CVXPY would take seconds."""

    weights: Array


@dataclass
class Formulation:
    #: A CVXPY expression, or `Linear`.
    expression: Any
    constraints: list[Any] = field(default_factory=list)
    #: False if it only bounds or approximates the measure, and is to be formulated again.
    final: bool = True
    #: For an approximation that is no bound: how far off it is at (u, shift), in units of the scale.
    misfit: Callable[[Array, float], float] | None = None
    #: It holds only near the latest contract, so steps need a line search.
    local: bool = False


class Rule(ABC):
    """A measure with its settings (a level, an aversion), which `__init__` takes and checks."""

    #: The order of the moment that must be finite.
    order: float = 1
    nonnegative: ClassVar[bool] = False
    #: Follows its name in the error when it is neither convex nor concave.
    advice: ClassVar[str] = ""

    def curvature(self, ordering: int) -> tuple[bool, bool]:
        """Whether it is convex, and whether concave, in the decision."""
        return True, False

    def follows_shift(self) -> tuple[bool, bool]:
        """Whether it rises, and whether it falls, with the shift."""
        return False, False

    def is_heuristic(self, ordering: int) -> bool:
        """True if it is not convex after all, so that formulations only search."""
        return False

    def domain(self, components: Components) -> tuple[Array, Array]:
        """Bounds on u within which the measure is finite."""
        reach = np.where(components.infinite(self.order), 0.0, np.inf)
        return -reach, reach

    def anchors(self, components: Components, ordering: int) -> list[float]:
        """Claim sizes at which the best contract is likely to bend."""
        return []

    @abstractmethod
    def value(self, components: Components, u: Array, shift: float) -> float:
        """The exact value, for u within the domain."""

    @abstractmethod
    def formulate(self, site: Site) -> Formulation: ...


def corrected(
    rule: Rule, site: Site, formulation: Formulation, on_nodes: Callable[[Array, float], float]
) -> Formulation:
    """Add back what a quadrature rule misses at the latest contract, so that constraints hold exactly."""

    def defect(u: Array, shift: float) -> float:
        return (rule.value(site.components, u, shift) - on_nodes(u, shift)) / site.scale

    known = defect(site.at, site.shift_at)
    known = known if math.isfinite(known) else 0.0
    return replace(
        formulation,
        expression=formulation.expression + known,
        final=False,
        misfit=lambda u, shift: abs(defect(u, shift) - known),
    )


def compact(factor: Array) -> Array:
    """A factor with the same F'F and no more rows than columns."""
    rows = factor[factor.any(axis=1)]
    if not len(rows):
        return factor[:1]
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.shape[0] > rows.shape[1] else rows
