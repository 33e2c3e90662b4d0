"""How large each measure and variable is, so that cones and tolerances can be relative to that."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from cvxre._atoms import exponent, role, type_name, walk
from cvxre._checks import Array
from cvxre.engine.posing import atoms
from cvxre.engine.posing.point import Point
from cvxre.engine.posing.task import Task
from cvxre.engine.scaling.lowering import range_of
from cvxre.engine.tolerances import DRIFT, NEGLIGIBLE
from cvxre.measures.node import Measure

#: Among more measures than this, such as many lines' premiums, some always shrink and no longer matter.
_FEW = 12
_SAME_UNIT = atoms.REARRANGING | atoms.ENTRYWISE | atoms.HOMOGENEOUS | {"GeoMean", "GeoMeanApprox", "entr"}


class Scales:
    def __init__(self, task: Task, samples: Sequence[Point], usual: dict[Measure, float]) -> None:
        """`samples` are a few plain contracts, the first of which is where the search starts. `usual` is filled in."""
        self._task = task
        self._usual: dict[cp.Expression, float] = {}
        for measure in task.measures:
            if measure not in usual:
                sizes = [abs(point.number(measure)) for point in samples]
                usual[measure] = min((size for size in sizes if 0 < size < np.inf), default=1.0)
            self._usual[measure] = usual[measure]
        self.unit = {measure: self._size(measure, samples[0]) for measure in task.measures}
        self._infer_variables(samples[0])

    def _size(self, leaf: cp.Expression, point: Point) -> float:
        usual = self._usual.get(leaf, 0.0 if isinstance(leaf, cp.Variable) else 1.0)
        size = float(np.abs(point.value(leaf)).max())
        is_fixed = leaf is self._task.slack or (isinstance(leaf, cp.Variable) and leaf.attributes["boolean"] is True)
        return size if NEGLIGIBLE * usual < size < np.inf and not is_fixed else usual

    def follow(self, point: Point, *, anyway: bool) -> bool:
        """Take the units from this point if any has drifted far, and say whether that happened."""
        sizes = {leaf: self._size(leaf, point) for leaf in self.unit}
        least = 1 / DRIFT if len(sizes) <= _FEW else 0.0
        if anyway or any(not least < size / self.unit[leaf] < DRIFT for leaf, size in sizes.items()):
            self.unit = sizes
            return True
        return False

    def magnitude(self, node: cp.Expression, point: Point) -> Array:
        """The size of the largest term of an expression: its value may be small by cancellation."""
        known = point.magnitudes.setdefault(self, {})
        if node not in known:
            if node.is_constant():
                known[node] = np.abs(point.value(node))
            elif node is self._task.offer.decision:
                known[node] = np.ones(node.shape)
            elif isinstance(node, Measure | cp.Variable):
                known[node] = np.full(node.shape, self._size(node, point))
            else:
                known[node] = atoms.magnitude(node, [self.magnitude(arg, point) for arg in node.args], point.value)
        return known[node]

    def largest(self, node: cp.Expression, point: Point) -> float:
        return float(np.max(self.magnitude(node, point)))

    def _infer_variables(self, point: Point) -> None:
        """A user's variable is about as large as what it is added to or compared with."""
        task = self._task
        self._usual |= {v: 1.0 for v in task.variables if v is task.slack or v.attributes["boolean"] is True}
        roots = [(root,) for root in task.expressions] + [tuple(cone.args) for cone in task.cones.values()]
        roots.sort(key=lambda args: not any(isinstance(node, Measure) for arg in args for node in walk(arg)))
        for _ in range(3 if task.variables else 0):
            for args in roots:
                size = max(self.largest(arg, point) for arg in args)
                for arg in args:
                    self._hand_down(arg, size, point)
                point.magnitudes[self].clear()
        for variable in task.variables:
            self.unit[variable] = self._usual.setdefault(variable, _size_of_bounds(variable, point))

    def _hand_down(self, node: cp.Expression, size: float, point: Point) -> None:
        if node.is_constant() or node is self._task.offer.decision:
            return
        if isinstance(node, cp.Variable):
            if 0 < size < np.inf:
                self._usual.setdefault(node, size)
            return
        if isinstance(node, Measure):
            money = self.unit.get(node, 0.0) ** (1 / (node.rule.order if 0 < node.rule.order < np.inf else 1))
            self._hand_down(node.shift, money, point)
            return
        for arg, own in zip(node.args, self._argument_sizes(node, size, point), strict=True):
            self._hand_down(arg, own, point)

    def _argument_sizes(self, node: cp.Expression, size: float, point: Point) -> list[float]:
        """How large the arguments of a node of this size should be. 0 where nothing says."""
        name, count = type_name(node), len(node.args)
        known = [self.largest(arg, point) for arg in node.args]
        if name in _SAME_UNIT or name in ("rel_entr", "kl_div", "von_neumann_entr"):
            return [max(size, *known)] * count
        if role(node) == "quotient":
            return [size * known[1], 0.0]
        if name in ("Power", "PowerApprox"):
            return [size ** (1 / exponent(node)) if size and exponent(node) else 0.0]
        if name == "huber":
            return [max(size**0.5, size / (2 * float(node.M.value) or 1.0))]
        if name in atoms.PURE or name in ("exp", "log1p"):
            return [1.0] * count
        degrees = (2, 1) if name == "QuadForm" else (1, 1) if role(node) else atoms.DEGREES.get(name, ())
        if len(degrees) != 2 or not size:
            return [0.0] * count
        pairs = zip(degrees, degrees[::-1], known[::-1], strict=True)
        return [(size / other**its) ** (1 / own) if other else 0.0 for own, its, other in pairs]


def _size_of_bounds(variable: cp.Variable, point: Point) -> float:
    return float(np.abs(np.nan_to_num(range_of(variable, point), posinf=0, neginf=0)).max()) or 1.0
