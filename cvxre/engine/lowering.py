"""Rewrite an expression so that every cone in it holds numbers near 1.

Each node becomes `scale * expression`. Scales pass through the homogeneous atoms, so that
`cp.square(mean(retained))` never puts 1e22 beside 1 in a cone.
"""

from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple, Protocol

import cvxpy as cp
import numpy as np

from cvxre._atoms import exponent, kind
from cvxre._checks import Array
from cvxre.engine.point import Point
from cvxre.engine.scales import DRIFT
from cvxre.engine.task import is_switched_off
from cvxre.errors import InfiniteMomentError
from cvxre.measures.node import Measure


class Scaled(NamedTuple):
    expression: Any
    #: A number, or an array with one for each entry. 0 only where the expression is 0.
    scale: Any

    def in_units(self, unit: Any) -> Any:
        ratio = self.scale / _nonzero(unit)
        if np.all(ratio == 1):
            return self.expression
        if isinstance(self.expression, cp.Constant):
            return cp.Constant(ratio * self.expression.value)
        return float(ratio) * self.expression if np.ndim(ratio) == 0 else cp.multiply(ratio, self.expression)


def _nonzero(scale: Any) -> Any:
    return np.where(scale > 0, scale, 1.0)


class Flat(NamedTuple):
    """An affine scalar in the user's money: coefficients on the solver's variables, then a constant."""

    coefficients: Array
    scale: float
    nonnegative: bool


class Leaves(Protocol):
    def leaf(self, node: Any) -> Scaled:
        """A variable or a measure."""

    def flat(self, measure: Measure) -> Flat | None:
        """The measure, if it is affine in the decision alone."""

    def unflatten(self, flat: Flat) -> Scaled: ...


class Lowering:
    def __init__(self, point: Point, leaves: Leaves, *, reusable: bool = False) -> None:
        """A reusable program keeps parameters as parameters."""
        self._point, self._leaves, self._reusable = point, leaves, reusable
        self.known: dict[Any, Scaled] = {}
        self._slots: list[tuple[Any, Any, Any]] = []

    def __call__(self, node: Any) -> Scaled:
        if node not in self.known:
            self.known[node] = self._lower(node)
        return self.known[node]

    def objective(self, node: Any) -> Scaled:
        """In units of its largest moving term, which a large constant would swamp."""
        if kind(node) == "negation":
            inner = self.objective(node.args[0])
            return Scaled(-inner.expression, inner.scale)
        if kind(node) != "sum" or node.is_constant():
            return self(node)
        terms = self._terms(arg for arg in node.args if not arg.is_constant())
        scale = max(float(np.max(term.scale)) for term in terms)
        terms += [self(arg) for arg in node.args if arg.is_constant()]
        return Scaled(node.copy([term.in_units(scale) for term in terms]), float(_nonzero(scale)))

    def _terms(self, args: Iterable[Any]) -> list[Scaled]:
        """The terms of a sum, with the affine measures among them added up."""
        flats, terms = [], []
        for arg in args:
            flat = self._flat(arg)
            if flat is None:
                terms.append(self(arg))
            else:
                flats.append(flat)
        if flats:
            coefficients, scales, signs = zip(*flats, strict=True)
            terms.append(self._leaves.unflatten(Flat(np.sum(coefficients, axis=0), max(scales), all(signs))))
        return terms

    def _flat(self, node: Any) -> Flat | None:
        factor = 1.0
        while node.shape == () and kind(node) in ("product", "negation") and not node.is_constant():
            if kind(node) == "negation":
                factor, node = -factor, node.args[0]
                continue
            fixed, node = node.args if node.args[0].is_constant() else node.args[::-1]
            if not fixed.is_constant() or (self._reusable and fixed.parameters()):
                return None
            factor *= self._point.number(fixed)
        if not isinstance(node, Measure) or node.is_constant() or not 0 < abs(factor) < np.inf:
            return None
        flat = self._leaves.flat(node)
        return flat and Flat(factor * flat.coefficients, abs(factor) * flat.scale, flat.nonnegative and factor > 0)

    def refresh(self, point: Point) -> bool:
        """Load new parameter values. False if the program's signs or scales no longer suit them."""
        for node, slot, first in self._slots:
            value = point.value(node)
            if np.any(np.sign(value) != np.sign(first)):
                return False
            if np.any(np.abs(np.log(_nonzero(np.abs(value)) / _nonzero(np.abs(first)))) > np.log(DRIFT)):
                return False
            if slot is not None:
                slot.value = value / _nonzero(np.abs(first))
        return True

    def _constant(self, node: Any) -> Scaled:
        value = self._point.value(node)
        if not np.isfinite(value).all():
            raise InfiniteMomentError(
                f"{node.name()} is infinite or undefined, whatever the contract. Use a finite number instead."
            )
        signs, slot = np.sign(value), None
        if self._reusable and node.parameters():
            if value.any():
                positive, negative = bool((value >= 0).all()), bool((value <= 0).all())
                slot = cp.Parameter(node.shape, value=signs, nonneg=positive, nonpos=negative)
            self._slots.append((node, slot, value))
        return Scaled(cp.Constant(signs) if slot is None else slot, np.abs(value))

    def _lower(self, node: Any) -> Scaled:
        if node.is_constant():
            return self._constant(node)
        if isinstance(node, Measure | cp.Variable):
            return self._leaves.leaf(node)
        if is_switched_off(node, self._point):
            for arg in node.args:
                if arg.is_constant():
                    self(arg)
            return Scaled(cp.Constant(np.zeros(node.shape)), 0.0)
        sort = kind(node)
        if sort == "matrix product" and any(arg.is_constant() for arg in node.args):
            return self._matrix_product(node)
        args = self._terms(node.args) if sort == "sum" else [self(arg) for arg in node.args]
        inner = [arg.expression for arg in args]
        if sort in ("sum", "negation", "entrywise"):
            scale = reduce(np.maximum, (arg.scale for arg in args))
            return Scaled(node.copy([arg.in_units(scale) for arg in args]), scale)
        if sort == "product":
            unsigned = [e for e in inner if not (isinstance(e, cp.Constant) and np.all(e.value == 1))]
            return Scaled(unsigned[0] if len(unsigned) == 1 else node.copy(inner), args[0].scale * args[1].scale)
        if sort == "quotient":
            return Scaled(node.copy(inner), args[0].scale / args[1].scale)
        if sort == "power":
            return Scaled(node.copy(inner), _nonzero(args[0].scale) ** exponent(node))
        if sort == "log":
            return Scaled(node.copy(inner) + np.log(_nonzero(args[0].scale)), 1.0)
        if sort == "exp":
            level = np.clip(np.nan_to_num(self._point.value(node.args[0])), -600, 600)
            return Scaled(node.copy([args[0].in_units(1.0) - level]), np.exp(level))
        sizes = [float(np.max(arg.scale)) or 1.0 for arg in args]
        if sort == "square over":
            pair = [arg.in_units(size) for arg, size in zip(args, sizes, strict=True)]
            return Scaled(node.copy(pair), sizes[0] ** 2 / sizes[1])
        if sort == "homogeneous":
            scale = max(float(np.max(arg.scale)) for arg in args)
            return Scaled(node.copy([arg.in_units(scale) for arg in args]), scale)
        return self._opaque(node, args)

    def _matrix_product(self, node: Any) -> Scaled:
        on_left = node.args[0].is_constant()
        fixed, moving = node.args if on_left else node.args[::-1]
        if fixed.parameters():
            self._slots.append((fixed, None, np.nan))  # its entries are built in, so it cannot be reused
        matrix, inner = self._point.value(fixed), self(moving)
        if moving.ndim != 1 or matrix.ndim == 0:
            outer, size = float(np.abs(matrix).max()) or 1.0, float(np.max(inner.scale))
            pair = [cp.Constant(matrix / outer), inner.in_units(size)]
            return Scaled(node.copy(pair if on_left else pair[::-1]), outer * size)
        weighted = (matrix if on_left else matrix.T) * inner.scale
        scale = np.abs(weighted).sum(axis=-1)
        return Scaled((weighted / _nonzero(scale)[..., None]) @ inner.expression, scale)

    def _opaque(self, node: Any, args: list[Scaled]) -> Scaled:
        """An atom that scales do not pass through gets its arguments in the user's units."""
        restored = [
            cp.Constant(self._point.value(old)) if old.is_constant() and not old.parameters() else new.in_units(1.0)
            for old, new in zip(node.args, args, strict=True)
        ]
        size = float(np.abs(self._point.value(node)).max())
        return Scaled(node.copy(restored) / size, size) if 0 < size < np.inf else Scaled(node.copy(restored), 1.0)
