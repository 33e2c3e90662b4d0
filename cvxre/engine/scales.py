"""How large each measure and variable is, so that cones and tolerances can be relative to that."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np

from cvxre._atoms import exponent, kind
from cvxre.engine.point import Point
from cvxre.engine.task import Task, is_switched_off
from cvxre.measures.node import Measure

#: Below this part of its usual size, a value is a solver's zero.
_NEGLIGIBLE = 1e-7
#: A program is scaled again once a value is this many times larger or smaller than its unit.
DRIFT = 50.0


class Scales:
    def __init__(self, task: Task, samples: Sequence[Point]) -> None:
        """`samples` are a few plain contracts, the first of which is where the search starts."""
        self._task = task
        self._usual: dict[Any, float] = {}
        for measure in task.measures:
            sizes = [abs(point.number(measure)) for point in samples]
            self._usual[measure] = min((size for size in sizes if 0 < size < np.inf), default=1.0)
        self.unit = {measure: self._size(measure, samples[0]) for measure in task.measures}
        self._ready = False
        self._infer_variables(samples[0])
        self._ready = True

    def _size(self, leaf: Any, point: Point) -> float:
        usual = self._usual.get(leaf, 0.0 if isinstance(leaf, cp.Variable) else 1.0)
        size = float(np.abs(point.value(leaf)).max())
        return size if _NEGLIGIBLE * usual < size < np.inf and leaf is not self._task.slack else usual

    def follow(self, point: Point, drifted: bool) -> bool:
        """Take the units from this point if any has drifted far, and say whether that happened."""
        sizes = {leaf: self._size(leaf, point) for leaf in self.unit}
        # Among many lines' premiums some always shrink, and no longer matter to their sum.
        least = 1 / DRIFT if len(sizes) <= 12 else 0.0
        drifted |= any(not least < size / self.unit[leaf] < DRIFT for leaf, size in sizes.items())
        if drifted:
            self.unit = sizes
        return drifted

    def magnitude(self, node: Any, point: Point) -> Any:
        """The size of the largest term of an expression: its value may be small by cancellation."""
        if node not in point.magnitudes.setdefault(self, {}):
            size = self._magnitude(node, point)
            if not self._ready:
                return size
            point.magnitudes[self][node] = size
        return point.magnitudes[self][node]

    def _magnitude(self, node: Any, point: Point) -> Any:
        if node.is_constant():
            return np.abs(point.value(node))
        if node is self._task.treaty._decision:
            return np.ones(node.shape)
        if isinstance(node, Measure | cp.Variable):
            return np.full(node.shape, self._size(node, point))
        if is_switched_off(node, point):
            return np.zeros(node.shape)
        sort, sizes = kind(node), [self.magnitude(arg, point) for arg in node.args]
        if sort in ("sum", "negation", "entrywise"):
            return np.broadcast_to(reduce(np.maximum, sizes), node.shape)
        if sort == "homogeneous":
            return np.full(node.shape, max(float(np.max(size)) for size in sizes))
        if sort in ("product", "matrix product", "quotient", "power", "square over"):
            with np.errstate(all="ignore"):
                return np.nan_to_num(np.abs(node.numeric([np.asarray(size) for size in sizes])))
        return np.maximum(np.abs(np.nan_to_num(point.value(node), posinf=0, neginf=0)), sort == "log")

    def _infer_variables(self, point: Point) -> None:
        """A user's variable is about as large as what it is added to or compared with."""
        task = self._task
        if task.slack is not None:
            self._usual[task.slack] = 1.0
        for _ in range(2 * bool(task.variables)):
            for root in sorted(task.expressions, key=lambda e: not any(map(_has_measure, e.args))):
                self._hand_down(root, 0.0, point)
        for variable in task.variables:
            self.unit[variable] = self._usual.setdefault(variable, 1.0)

    def _hand_down(self, node: Any, size: float, point: Point) -> None:
        if node.is_constant() or node is self._task.treaty._decision:
            return
        sort = kind(node)
        if isinstance(node, cp.Variable):
            if 0 < size < np.inf:
                self._usual.setdefault(node, size)
        elif isinstance(node, Measure):
            self._hand_down(node.shift, self.unit.get(node, 0.0) ** (1 / (node.prototype.order or 1)), point)
        elif sort in ("sum", "negation", "entrywise", "homogeneous"):
            size = max(size, float(np.max(self.magnitude(node, point))))
            for arg in node.args:
                self._hand_down(arg, size, point)
        elif sort in ("product", "matrix product", "quotient"):
            for arg, other in (node.args, node.args[::-1]):
                factor = float(np.abs(point.value(other)).max()) if other.is_constant() else 0.0
                if factor:
                    self._hand_down(arg, size * factor if sort == "quotient" else size / factor, point)
        else:
            root = size ** (1 / exponent(node)) if sort == "power" and size and exponent(node) else 0.0
            for arg in node.args:
                self._hand_down(arg, root, point)


def _has_measure(node: Any) -> bool:
    return isinstance(node, Measure) or any(map(_has_measure, node.args))
