"""Whether a contract meets the constraints, on the user's own expressions and with no solver."""

import cvxpy as cp
import numpy as np

from cvxre._atoms import type_name
from cvxre._checks import Array
from cvxre.engine.posing.atoms import Scaled, nonzero, scaled_cone
from cvxre.engine.posing.point import Point
from cvxre.engine.posing.task import Row, Task
from cvxre.engine.scaling.scales import Scales


def excess(row: Row, scales: Scales, point: Point) -> float:
    """How far a row is from holding, relative to its largest term."""
    value = point.value(row.excess)
    relative = (np.abs(value) if row.equality else value) / nonzero(scales.magnitude(row.excess, point))
    return float(np.nan_to_num(relative, nan=np.inf, posinf=np.inf).max())


def cone_excess(cone: cp.Constraint, values: list[Array], sizes: list[Array]) -> float:
    args = [Scaled(cp.Constant(value / nonzero(size)), size) for value, size in zip(values, sizes, strict=True)]
    scaled, name = scaled_cone(cone, args), type_name(cone)
    parts = [np.asarray(arg.value) for arg in scaled.args]
    # CVXPY would call a solver for the distance from these.
    with np.errstate(all="ignore"):
        if name in ("ExpCone", "RelEntrConeQuad"):
            x, y, z = parts if name == "ExpCone" else (-parts[2], parts[0], parts[1])
            short = np.where(y > 0, np.fmin(y * np.exp(x / y) - z, x - y * np.log(z / y)), x)
            return float(np.max([short, -y, -z]))
        if name.startswith("PowCone3D"):
            (x, y, z), alpha = parts, cone.alpha.value
            return float(max(np.max(np.abs(z) - np.abs(x) ** alpha * np.abs(y) ** (1 - alpha)), -x.min(), -y.min()))
        if name == "PowConeND":
            mean = np.prod(np.abs(parts[0]) ** cone.alpha.value, axis=cone.axis if parts[0].ndim > 1 else None)
            return float(max(np.max(np.abs(parts[1]) - mean), -parts[0].min()))
    return float(np.max(scaled.residual))


def violation(task: Task, scales: Scales, point: Point) -> float:
    """The worst relative excess."""
    excesses = [excess(row, scales, point) for row in task.rows]
    for cone in task.cones.values():
        sizes = [scales.magnitude(arg, point) for arg in cone.args]
        excesses.append(cone_excess(cone, [point.value(arg) for arg in cone.args], sizes))
    return max(0.0, point.basis.violation(point.z), *excesses)
