"""Kelley's cutting planes: a convex measure as the largest of the planes that touch it at the contracts tried so far.

The largest plane is nowhere above the measure, and each round makes it exact at one more contract. Unlike Newton's
method, cutting planes also converge at a corner.
"""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from cvxre._checks import Array
from cvxre._precision import LAST_DIGITS
from cvxre.errors import ModelError, SolverError
from cvxre.losses.components import Components
from cvxre.measures.pieces import Largest
from cvxre.measures.rule import Formulation, Plane, Rule, Site, Target, tangent_of

#: A plane is active at a contract if it is within this part of the measure's size of the largest plane there.
_ACTIVE = 1e-6
#: A plane is dropped once it has been inactive for this many rounds, plus one round for each component.
_IDLE_ROUNDS = 12
#: When the knots change, only the planes that were active within this many rounds are worked out again.
_RECENT_ROUNDS = 3


class Cut(Protocol):
    """A plane below a measure, in a form that can be stated again on other knots."""

    def in_program(self, components: Components) -> Plane | None:
        """The plane on the components of a solver's program. None if the cut does not carry over to them."""

    def in_bound(self, target: Target) -> Plane:
        """The plane on the components for which a bound is being worked out."""


@dataclass(frozen=True)
class Tangent:
    """The cut that touches a rule's measure at the coefficients u."""

    rule: Rule
    components: Components
    u: Array

    def in_program(self, components: Components) -> Plane | None:
        return tangent_of(self.rule, components, self.u) if components is self.components else None

    def in_bound(self, target: Target) -> Plane:
        return tangent_of(self.rule, target.components, target.restate(self.u))


@dataclass
class _Entry:
    cut: Cut
    plane: Plane
    #: The name of the plane's row from round to round, so that the simplex method can start where it stopped.
    label: int
    idle_rounds: int = 0


class Pool:
    """The cutting planes of one measure."""

    def __init__(self) -> None:
        self._components: Components | None = None
        self._entries: list[_Entry] = []
        self._labels = itertools.count()
        self._tried: set[bytes] = set()
        #: A running average of the contracts tried, as coefficients of the components.
        self.centre: Array = np.zeros(0)

    def move_to(self, components: Components, u: Array) -> None:
        """State the planes on these components, of which the latest contract has the coefficients u."""
        if components is self._components:
            return
        self.centre = u
        recent = [entry for entry in self._entries if entry.idle_rounds < _RECENT_ROUNDS]
        self._components, self._entries, self._tried = components, [], set()
        for entry in recent:
            plane = entry.cut.in_program(components)
            if plane is not None:
                self._entries.append(_Entry(entry.cut, plane, entry.label))

    def __len__(self) -> int:
        return len(self._entries)

    def _heights(self, u: Array) -> Array:
        return np.array([entry.plane.height(u) for entry in self._entries])

    def cut_at(self, u: Array, make_cut: Callable[[Array], Cut], scale: float, steepest: float = np.inf) -> None:
        """Add the cut at u, unless the pool is exact there already or an entry of the plane exceeds `steepest`."""
        if u.tobytes() in self._tried:
            return
        assert self._components is not None
        self._tried.add(u.tobytes())
        cut = make_cut(u)
        plane = cut.in_program(self._components)
        if plane is None or not np.abs(np.append(plane.gradient, plane.constant)).max() < steepest:
            return
        if plane.height(u) > self._heights(u).max(initial=-np.inf) + LAST_DIGITS * scale:
            self._entries.append(_Entry(cut, plane, next(self._labels)))

    def drop_idle(self, u: Array, scale: float) -> None:
        """Count one more round at the contract u, and drop the planes that have long been inactive."""
        heights = self._heights(u)
        for entry, is_active in zip(self._entries, heights > heights.max() - _ACTIVE * scale, strict=True):
            entry.idle_rounds = 0 if is_active else entry.idle_rounds + 1
        kept = [entry for entry in self._entries if entry.idle_rounds <= _IDLE_ROUNDS + len(u)]
        if len(kept) < len(self._entries):
            self._entries, self._tried = kept, set()

    def largest(self, scale: float) -> Largest:
        """The largest of the planes, in units of `scale`."""
        rows = np.array([entry.plane.gradient for entry in self._entries])
        constants = np.array([entry.plane.constant for entry in self._entries])
        return Largest(rows / scale, constants / scale, np.array([entry.label for entry in self._entries]))

    def formulation(self, scale: float) -> Formulation:
        entries, components = list(self._entries), self._components

        def mixed_plane(target: Target, weights: Array) -> Plane:
            """Any average of planes below the measure is below it too. The solver's multipliers give the best one."""
            gradient, constant = np.zeros(len(target.at)), 0.0
            used = np.flatnonzero(weights > LAST_DIGITS)
            for at, weight in zip(used, weights[used] / weights[used].sum(), strict=True):
                entry = entries[at]
                plane = entry.plane if target.components is components else entry.cut.in_bound(target)
                gradient += weight * plane.gradient
                constant += weight * plane.constant
            return Plane(gradient, float(constant))

        return Formulation(self.largest(scale), final=False, plane=mixed_plane)


def largest_cut(
    site: Site, components: Components, make_cut: Callable[[Array], Cut], seeds: Sequence[Array] = ()
) -> Formulation:
    """One round of cutting planes. `seeds` are more places to cut at while the pool is empty."""
    pool = site.state(Pool)
    pool.move_to(components, site.at)
    # A second cut, between the latest contract and the earlier ones, damps the zigzag of Kelley's method.
    pool.centre = (pool.centre + site.at) / 2
    for u in (site.at, pool.centre, *(() if len(pool) else seeds)):
        pool.cut_at(u, make_cut, site.scale)
    if not len(pool):
        raise SolverError("A measure has no finite slope at the solver's contract. Cap the loss.")
    pool.drop_idle(site.at, site.scale)
    return pool.formulation(site.scale)


def largest_tangent(rule: Rule, site: Site, seeds: Sequence[Array] = ()) -> Formulation:
    """One round of cutting planes that are the rule's own tangents."""
    return largest_cut(site, site.components, partial(Tangent, rule, site.components), seeds)


class TangentRule(Rule):
    """A convex measure that gives only its `value` and its `tangent`. It is solved by cutting planes."""

    @abstractmethod
    def tangent(self, components: Components, u: Array, shift: float) -> Plane: ...

    def formulate(self, site: Site) -> Formulation:
        if site.is_exported:
            raise ModelError("A measure that is solved by cutting planes has no plain program. Use Problem.solve.")
        if any(self.follows_shift()):
            raise ModelError("Cutting planes do not follow a shift. Build the measure with cash_invariant.")
        return largest_tangent(self, site)
