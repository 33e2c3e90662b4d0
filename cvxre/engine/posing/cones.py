"""Each of CVXPY's cones as plain inequalities in NumPy, for the judge.

An inequality is a pair of arrays: its excess, which must not be positive, and the size that the excess is relative
to. That size is the first-order change in the excess when each argument changes by its own size.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from cvxre._atom_kinds import kind_of
from cvxre._checks import Array

Inequalities: TypeAlias = list[tuple[Array, Array]]


def excesses(cone: cp.Constraint, values: Sequence[Array], sizes: Sequence[Array]) -> Inequalities:
    """The inequalities of a cone whose arguments have these values and sizes."""
    with np.errstate(all="ignore"):
        return _BY_KIND[kind_of(cone)](cone, values, sizes)


def _second_order(cone: cp.Constraint, values: Sequence[Array], sizes: Sequence[Array]) -> Inequalities:
    """|x| <= t."""

    def length(x: Array) -> Array:
        return np.ravel(np.linalg.norm(np.atleast_1d(x), axis=cone.axis if x.ndim > 1 else None))

    return [(length(values[1]) - values[0].ravel(), np.maximum(length(sizes[1]), sizes[0].ravel()))]


def _semidefinite(cone: cp.Constraint, values: Sequence[Array], sizes: Sequence[Array]) -> Inequalities:
    """No eigenvalue is negative, once rows and columns are divided by the roots of the diagonal's sizes."""
    matrix = (values[0] + np.swapaxes(values[0], -1, -2)) / 2
    roots = np.sqrt(np.diagonal(sizes[0], axis1=-1, axis2=-2))
    scaled = np.where(matrix == 0, 0.0, matrix / (roots[..., None] * roots[..., None, :]))
    least = np.linalg.eigvalsh(scaled)[..., 0] if np.isfinite(scaled).all() else np.array(-np.inf)
    return [(-least, np.ones(least.shape))]


def _exponential(cone: cp.Constraint, values: Sequence[Array], sizes: Sequence[Array]) -> Inequalities:
    """y exp(x / y) <= z with y > 0; or else y = 0, x <= 0 and z >= 0."""
    (x, y, z), (of_x, of_y, of_z) = values, sizes
    growth = np.exp(x / y)
    size = np.maximum(of_z, np.fmin(growth * (of_x + np.abs(1 - x / y) * of_y), np.abs(z) * of_x / y))
    return [(np.where(y > 0, y * growth - z, x), np.where(y > 0, size, of_x)), (-y, of_y), (-z, of_z)]


def _relative_entropy(cone: cp.Constraint, values: Sequence[Array], sizes: Sequence[Array]) -> Inequalities:
    """x ln(x / y) <= z says that (-z, x, y) is in the exponential cone."""
    return _exponential(cone, [-values[2], values[0], values[1]], [sizes[2], sizes[0], sizes[1]])


def _matrix_entropy(cone: cp.Constraint, values: Sequence[Array], sizes: Sequence[Array]) -> Inequalities:
    size = max(float(own.max()) for own in sizes) or 1.0
    residual = cone.copy([cp.Constant(value / size) for value in values]).residual
    return [(np.asarray(residual), np.ones(np.shape(residual)))]


def _below_geometric_mean(bases: Array, of_bases: Array, powers: Array, z: Array, of_z: Array) -> Inequalities:
    """|z| <= the product of the bases to their powers. The bases run along the first axis."""
    mean, size = (np.prod(np.abs(own) ** powers, axis=0).ravel() for own in (bases, of_bases))
    return [(np.abs(z).ravel() - mean, np.maximum(size, of_z.ravel())), (-bases, of_bases)]


def _power(cone: cp.Constraint, values: Sequence[Array], sizes: Sequence[Array]) -> Inequalities:
    alpha = np.broadcast_to(np.ravel(cone.alpha.value), values[0].size)
    bases, of_bases = (np.array([own[0].ravel(), own[1].ravel()]) for own in (values, sizes))
    return _below_geometric_mean(bases, of_bases, np.array([alpha, 1 - alpha]), values[2], sizes[2])


def _long_power(cone: cp.Constraint, values: Sequence[Array], sizes: Sequence[Array]) -> Inequalities:
    axis = cone.axis if values[0].ndim > 1 else 0
    bases, of_bases, powers = (np.moveaxis(own, axis, 0) for own in (values[0], sizes[0], cone.alpha.value))
    return _below_geometric_mean(bases, of_bases, powers, values[1], sizes[1])


def _finite_set(cone: cp.Constraint, values: Sequence[Array], sizes: Sequence[Array]) -> Inequalities:
    distances = np.abs(values[0].reshape(-1, 1) - values[1].ravel())
    return [(distances.min(axis=1), sizes[0].ravel())]


_BY_KIND: dict[str, Callable[[cp.Constraint, Sequence[Array], Sequence[Array]], Inequalities]] = {
    "NonNeg": lambda cone, values, sizes: [(-values[0], sizes[0])],
    "NonPos": lambda cone, values, sizes: [(values[0], sizes[0])],
    "Zero": lambda cone, values, sizes: [(np.abs(values[0]), sizes[0])],
    "SOC": _second_order,
    "PSD": _semidefinite,
    "ExpCone": _exponential,
    "RelEntrConeQuad": _relative_entropy,
    "OpRelEntrConeQuad": _matrix_entropy,
    "PowCone3D": _power,
    "PowCone3DApprox": _power,
    "PowConeND": _long_power,
    "FiniteSet": _finite_set,
}
