"""Any convex measure as the largest of its tangents at the contracts tried. Unlike Newton's steps, it finds corners."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cvxre._checks import Array
from cvxre.measures.newton import tangent_of
from cvxre.measures.pieces import Largest
from cvxre.measures.rule import Formulation, Plane, Rule, Site, Target

#: A tangent is dropped once it has been well below the largest for this many rounds.
_IDLE_ROUNDS = 25
#: In units of the measure: how close to the largest a busy tangent is, and what a new one must add.
BUSY, NOISE = 1e-6, 1e-13


class _Tangent(NamedTuple):
    at: Array
    plane: Plane
    label: int


def largest_tangent(rule: Rule, site: Site, seeds: Sequence[Array] = ()) -> Formulation:
    """`seeds` are more places to touch it, when it is new to these knots."""
    memory = site.memory
    if memory.get("touched") is not site.components:
        memory.update(touched=site.components, touching=[], last_busy={}, centre=site.at, count=itertools.count())
    tangents: list[_Tangent] = memory["touching"]
    # A tangent between the latest contract and the recent ones steadies the zigzag of plain cutting planes.
    memory["centre"] = 0.5 * memory["centre"] + 0.5 * site.at
    for u in (site.at, memory["centre"], *(() if tangents else seeds)):
        plane, label = tangent_of(rule, site.components, u), next(memory["count"])
        if _height(plane, u) > max((_height(old.plane, u) for old in tangents), default=-np.inf) + NOISE * site.scale:
            tangents.append(_Tangent(u, plane, label))
    heights = np.array([_height(own.plane, site.at) for own in tangents])
    memory["last_busy"] |= {
        own.label: label
        for own, busy in zip(tangents, heights > heights.max() - BUSY * site.scale, strict=True)
        if busy
    }
    if len(tangents) > 2 * len(site.at):
        tangents[:] = [
            own for own in tangents if label - memory["last_busy"].get(own.label, own.label) < 2 * _IDLE_ROUNDS
        ]
    kept = list(tangents)

    def carried(at: int, target: Target) -> Plane:
        return tangent_of(rule, target.components, target.restate(kept[at].at))

    rows, constants = (np.array([own.plane[part] for own in kept]) for part in (0, 1))
    return largest_of(site, rows, constants, [own.label for own in kept], carried)


def _height(plane: Plane, u: Array) -> float:
    return float(plane.gradient @ u) + plane.constant


def largest_of(
    site: Site, rows: Array, constants: Array, labels: list[int], carried: Callable[[int, Target], Plane]
) -> Formulation:
    """The largest of some planes. `carried` gives the one at a position again, for a target on other knots."""

    def plane(target: Target, chances: Array) -> Plane:
        if target.components is site.components:
            return Plane(chances @ rows, float(chances @ constants))
        used = np.flatnonzero(chances > 1e-12)
        gradients, levels, _ = map(np.array, zip(*(carried(at, target) for at in used.tolist()), strict=True))
        mix = chances[used] / chances[used].sum()
        return Plane(mix @ gradients, float(mix @ levels))

    piece = Largest(rows / site.scale, constants / site.scale, labels=np.array(labels))
    return Formulation(piece, final=False, plane=plane)
