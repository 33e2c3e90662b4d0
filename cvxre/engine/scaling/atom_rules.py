"""Each of CVXPY's atoms and cones, rewritten for arguments that have been scaled. Every rewriting is an identity."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxre._atom_kinds import kind_of
from cvxre._atoms import dense, exponent
from cvxre._checks import Array
from cvxre.engine.posing import atoms


class Scaled(NamedTuple):
    """`scale * expression`, entry by entry, with the expression near 1."""

    expression: cp.Expression
    #: A number, or an array with a number for each entry. It is 0 only where the expression is 0.
    scale: Array | float

    @property
    def unit(self) -> Array:
        return np.broadcast_to(nonzero(self.scale), self.expression.shape)

    @property
    def largest(self) -> float:
        return float(np.max(self.scale)) or 1.0

    def in_units(self, unit: Array | float) -> cp.Expression:
        ratio = self.scale / nonzero(unit)
        if np.all(ratio == 1):
            return self.expression
        if isinstance(self.expression, cp.Constant):
            return cp.Constant(ratio * self.expression.value)
        return float(ratio) * self.expression if np.ndim(ratio) == 0 else cp.multiply(ratio, self.expression)


def nonzero(scale: Array | float) -> Array:
    return np.where(np.greater(scale, 0), scale, 1.0)


def _power(node: cp.Expression, x: Scaled) -> Scaled:
    return Scaled(node.copy([x.expression]), x.unit ** exponent(node))


def _geometric_mean(node: cp.Expression, x: Scaled) -> Scaled:
    return Scaled(node.copy([x.expression]), node.numeric([x.unit]))


def _quad_form(node: cp.Expression, x: Scaled, matrix: Scaled) -> Scaled:
    sign = 1 if node.is_atom_convex() else -1
    weighted = sign * dense(matrix.in_units(1.0).value) * np.outer(x.unit, x.unit)
    size = float(np.abs(weighted).max()) or 1.0
    return Scaled(sign * node.copy([x.expression, cp.psd_wrap(cp.Constant(weighted / size))]), size)


def _huber(node: cp.Expression, x: Scaled) -> Scaled:
    """Huber's function, which is the least over n of n^2 + 2 M |x - n|. The unit of n is the smaller of x and M."""
    m = float(node.M.value)
    if not m:
        return Scaled(cp.Constant(np.zeros(node.shape)), 0.0)
    near, n = np.minimum(x.unit, m), cp.Variable(node.shape)
    if np.all(x.unit > m * 1e-3) and x.expression.is_affine():
        rest = cp.abs(x.expression - cp.multiply(near / x.unit, n))
        return Scaled(cp.multiply(near / x.unit, cp.square(n)) + cp.multiply(2 * m / near, rest), near * x.unit)
    return Scaled(cp.huber(x.in_units(x.largest), min(m / x.largest, 1e6)), x.largest**2)


def _log(node: cp.Expression, x: Scaled) -> Scaled:
    return Scaled(cp.log(x.expression) + np.log(x.unit), 1.0)


def _log1p(node: cp.Expression, x: Scaled) -> Scaled:
    unit = np.maximum(x.unit, 1.0)
    size = np.log1p(x.unit)
    return Scaled(cp.multiply(1 / size, cp.log(1 / unit + x.in_units(unit)) + np.log(unit)), size)


def _entropy(node: cp.Expression, x: Scaled) -> Scaled:
    return Scaled(cp.entr(x.expression) - cp.multiply(np.log(x.unit), x.expression), x.unit)


def _relative_entropy(node: cp.Expression, x: Scaled, y: Scaled) -> Scaled:
    ratio = y.unit / x.unit
    value = cp.rel_entr(x.expression, y.expression) - cp.multiply(np.log(ratio), x.expression)
    if kind_of(node) == "kl_div":
        value += cp.multiply(ratio, y.expression) - x.expression
    return Scaled(value, np.broadcast_to(x.unit, node.shape))


def _log_det(node: cp.Expression, x: Scaled) -> Scaled:
    diagonal = _diagonal(x)
    return Scaled(cp.log_det(x.in_units(np.sqrt(np.outer(diagonal, diagonal)))) + np.log(diagonal).sum(), 1.0)


def _matrix_entropy(node: cp.Expression, x: Scaled) -> Scaled:
    inner = x.in_units(x.largest)
    return Scaled(node.copy([inner]) - np.log(x.largest) * cp.trace(inner), x.largest)


def _diagonal(x: Scaled) -> Array:
    diagonal = np.diagonal(np.broadcast_to(x.scale, x.expression.shape))
    return np.where(diagonal > 0, diagonal, x.largest)


_OWN: dict[str, Callable[..., Scaled]] = {
    **dict.fromkeys(atoms.POWERS, _power),
    **dict.fromkeys(atoms.GEOMETRIC_MEANS, _geometric_mean),
    **dict.fromkeys(("rel_entr", "kl_div"), _relative_entropy),
    "quad_form": _quad_form,
    "huber": _huber,
    "log": _log,
    "log1p": _log1p,
    "entr": _entropy,
    "log_det": _log_det,
    "von_neumann_entr": _matrix_entropy,
}


def _extremum(node: cp.Expression, args: Sequence[Scaled], value_of: Callable[[cp.Expression], Array]) -> Scaled:
    """A maximum or minimum. A constant branch that is not active, such as a cap of 1e15, does not set its unit."""
    scale: Array | float = 0.0
    for stated, arg in zip(node.args, args, strict=True):
        is_idle = stated.is_constant() & (value_of(stated) != value_of(node))
        scale = np.maximum(scale, np.where(is_idle, 0.0, arg.scale))
    scale = np.where(np.greater(scale, 0), scale, reduce(np.maximum, (arg.scale for arg in args)))
    return Scaled(node.copy([arg.in_units(scale) for arg in args]), scale)


def rewritten(node: cp.Expression, args: Sequence[Scaled], value_of: Callable[[cp.Expression], Array]) -> Scaled:
    """The atom of scaled arguments. `value_of` gives values at the latest contract."""
    name = kind_of(node)
    if name in _OWN:
        return _OWN[name](node, *args)
    if name in atoms.REARRANGING:
        scales = [np.broadcast_to(arg.scale, arg.expression.shape) for arg in args]
        return Scaled(node.copy([arg.expression for arg in args]), dense(node.numeric(scales)).reshape(node.shape))
    if name in ("maximum", "minimum"):
        return _extremum(node, args, value_of)
    if name in atoms.ENTRYWISE or name in atoms.HOMOGENEOUS:
        scale = reduce(np.maximum, (arg.scale if name in atoms.ENTRYWISE else np.max(arg.scale) for arg in args))
        return Scaled(node.copy([arg.in_units(scale) for arg in args]), scale)
    if name in atoms.DEGREES:
        scale = float(np.prod([arg.largest**degree for arg, degree in zip(args, atoms.DEGREES[name], strict=True)]))
        return Scaled(node.copy([arg.in_units(arg.largest) for arg in args]), scale)
    if name == "exp":
        level = np.clip(np.nan_to_num(value_of(node.args[0])), -600, 600)
        return Scaled(cp.exp(args[0].in_units(1.0) - level), np.exp(level))
    plain = node.copy([arg.in_units(1.0) for arg in args])
    size = float(np.abs(np.nan_to_num(value_of(node), posinf=0)).max())
    return Scaled(plain / size, size) if size > 0 and not plain.is_affine() else Scaled(plain, 1.0)


def _together(cone: cp.Constraint, args: Sequence[Scaled]) -> list[cp.Expression]:
    scale = max(float(np.max(arg.scale)) for arg in args)
    return [arg.in_units(scale) for arg in args]


def _semidefinite(cone: cp.Constraint, args: Sequence[Scaled]) -> list[cp.Expression]:
    if args[0].expression.ndim > 2:
        return _together(cone, args)
    diagonal = _diagonal(args[0])
    return [args[0].in_units(np.sqrt(np.outer(diagonal, diagonal)))]


def _exponential(cone: cp.Constraint, args: Sequence[Scaled]) -> list[cp.Expression]:
    x, y, z = args
    return [x.in_units(y.unit) - cp.multiply(np.log(z.unit / y.unit), y.expression), y.expression, z.expression]


def _power_cone(cone: cp.Constraint, args: Sequence[Scaled]) -> list[cp.Expression]:
    (x, y, z), alpha = args, cone.alpha.value
    return [x.expression, y.expression, z.in_units(np.reshape(x.unit**alpha * y.unit ** (1 - alpha), z.unit.shape))]


def _long_power_cone(cone: cp.Constraint, args: Sequence[Scaled]) -> list[cp.Expression]:
    w, z = args
    unit = np.prod(w.unit**cone.alpha.value, axis=cone.axis if w.unit.ndim > 1 else None)
    return [w.expression, z.in_units(np.reshape(unit, z.unit.shape))]


_CONES: dict[str, Callable[[cp.Constraint, Sequence[Scaled]], list[cp.Expression]]] = {
    **dict.fromkeys(("SOC", "FiniteSet", "RelEntrConeQuad", "OpRelEntrConeQuad"), _together),
    **dict.fromkeys(("NonNeg", "NonPos", "Zero"), lambda cone, args: [args[0].expression]),
    **dict.fromkeys(("PowCone3D", "PowCone3DApprox"), _power_cone),
    "PSD": _semidefinite,
    "ExpCone": _exponential,
    "PowConeND": _long_power_cone,
}


def scaled_cone(cone: cp.Constraint, args: Sequence[Scaled]) -> cp.Constraint:
    return cone.copy(_CONES[kind_of(cone)](cone, args))
