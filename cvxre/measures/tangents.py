"""Any convex measure as the largest of its tangents at the contracts tried. Unlike Newton's steps, it finds corners."""

import itertools
from typing import NamedTuple

import numpy as np

from cvxre._checks import Array
from cvxre.measures.pieces import Largest
from cvxre.measures.rule import Formulation, Plane, Rule, Site, Target

#: A tangent is dropped once it has been well below the largest for this many rounds.
_IDLE_ROUNDS = 25
#: In units of the measure: how close to the largest a busy tangent is, and what a new one must add.
_BUSY, _NOISE = 1e-6, 1e-13


class _Tangent(NamedTuple):
    at: Array
    plane: Plane
    label: int


def largest_tangent(rule: Rule, site: Site) -> Formulation:
    memory = site.memory
    if memory.get("touched") is not site.components:
        memory.update(touched=site.components, touching=[], last_busy={}, centre=site.at, count=itertools.count())
    tangents: list[_Tangent] = memory["touching"]
    # A tangent between the latest contract and the recent ones steadies the zigzag of plain cutting planes.
    memory["centre"] = 0.5 * memory["centre"] + 0.5 * site.at
    for u in (site.at, memory["centre"]):
        plane, label = rule.tangent(site.components, u, 0.0), next(memory["count"])
        assert plane is not None
        if _height(plane, u) > max((_height(old.plane, u) for old in tangents), default=-np.inf) + _NOISE * site.scale:
            tangents.append(_Tangent(u, plane, label))
    heights = np.array([_height(own.plane, site.at) for own in tangents])
    memory["last_busy"] |= {
        own.label: label
        for own, busy in zip(tangents, heights > heights.max() - _BUSY * site.scale, strict=True)
        if busy
    }
    if len(tangents) > 2 * len(site.at):
        tangents[:] = [
            own for own in tangents if label - memory["last_busy"].get(own.label, own.label) < 2 * _IDLE_ROUNDS
        ]
    return _largest(rule, site, list(tangents))


def _height(plane: Plane, u: Array) -> float:
    return float(plane.gradient @ u) + plane.constant


def _largest(rule: Rule, site: Site, tangents: list[_Tangent]) -> Formulation:
    rows, constants = (np.array([own.plane[part] for own in tangents]) for part in (0, 1))

    def plane(target: Target, chances: Array) -> Plane:
        if target.components is site.components:
            return Plane(chances @ rows, float(chances @ constants))
        used = np.flatnonzero(chances > 1e-12)
        planes = [rule.tangent(target.components, target.restate(tangents[at].at), 0.0) for at in used.tolist()]
        gradients, levels, _ = map(np.array, zip(*filter(None, planes), strict=True))
        mix = chances[used] / chances[used].sum()
        return Plane(mix @ gradients, float(mix @ levels))

    labels = np.array([own.label for own in tangents])
    return Formulation(Largest(rows / site.scale, constants / site.scale, labels=labels), final=False, plane=plane)
