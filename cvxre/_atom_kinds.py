"""Which of CVXPY's atoms or cones a node is, judged by its class.

CVXPY renames its classes between releases, and its public functions stay. So each class is found by calling the
function that builds it. The labels on the left are cvxre's own, and the tables elsewhere in cvxre use them.
"""

import functools
import warnings
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import wraps
from cvxpy.transforms.partial_optimize import partial_optimize

from cvxre.errors import CvxreError


def kind_of(node: cp.Expression | cp.Constraint) -> str:
    """The label of a node's exact class. Any other class gets its full name, which matches no label.

    A subclass does not count as its parent: log1p inherits from log, without sharing its algebra.
    """
    own = type(node)
    return _labels().get(own) or f"{own.__module__}.{own.__name__}"


def require_distinct_classes() -> None:
    """Raise if two of the labels have come to share a class, so that one atom would be taken for another."""
    if len(_labels()) != len(_examples()):
        raise TypeError("two of CVXPY's atoms share a class")


@functools.cache
def _labels() -> dict[type, str]:
    with warnings.catch_warnings(action="ignore"):  # some of these functions are deprecated
        try:
            return {type(build()): label for label, build in _examples().items()}
        except (AttributeError, TypeError) as error:
            raise CvxreError(
                f"cvxre does not work with CVXPY {cp.__version__}, whose atoms have changed ({error}). Install the "
                "release of CVXPY that cvxre requires, or a later cvxre."
            ) from None


def _examples() -> dict[str, Callable[[], object]]:
    t, v, m = cp.Variable(nonneg=True), cp.Variable(2), cp.Variable((2, 2), symmetric=True)
    on, ones, eye = cp.Variable(boolean=True), np.ones(2), np.eye(2)
    return {
        # Arithmetic.
        "sum": lambda: v + v,
        "negation": lambda: -v,
        "product": lambda: cp.multiply(ones, v),
        "matrix product": lambda: eye @ v,
        "quotient": lambda: v / 2,
        # Atoms that only move entries about.
        "promotion": lambda: cp.promote(t, (2,)),
        "broadcast_to": lambda: cp.broadcast_to(v, (2, 2)),
        "index": lambda: v[0],
        "fancy index": lambda: v[[1, 0]],
        "reshape": lambda: cp.reshape(v, (2, 1), order="F"),
        "transpose": lambda: cp.transpose(m),
        "hstack": lambda: cp.hstack([v, v]),
        "vstack": lambda: cp.vstack([v, v]),
        "concatenate": lambda: cp.concatenate([v, v]),
        "diag of a vector": lambda: cp.diag(v),
        "diag of a matrix": lambda: cp.diag(m),
        "upper_tri": lambda: cp.upper_tri(m),
        "real": lambda: cp.real(v),
        "imag": lambda: cp.imag(v),
        "conj": lambda: cp.conj(v),
        "nonneg_wrap": lambda: wraps.nonneg_wrap(v),
        "nonpos_wrap": lambda: wraps.nonpos_wrap(v),
        "psd_wrap": lambda: cp.psd_wrap(m),
        "nsd_wrap": lambda: wraps.nsd_wrap(m),
        "symmetric_wrap": lambda: cp.symmetric_wrap(m),
        "hermitian_wrap": lambda: cp.hermitian_wrap(m),
        "skew_symmetric_wrap": lambda: cp.skew_symmetric_wrap(m),
        # Other linear atoms.
        "sum of entries": lambda: cp.sum(v),
        "cumsum": lambda: cp.cumsum(v),
        "trace": lambda: cp.trace(m),
        "conv": lambda: cp.conv(ones, v),
        "convolve": lambda: cp.convolve(ones, v),
        "kron": lambda: cp.kron(eye, m),
        # Atoms that bend.
        "maximum": lambda: cp.maximum(v, 0),
        "minimum": lambda: cp.minimum(v, 0),
        "abs": lambda: cp.abs(v),
        "max": lambda: cp.max(v),
        "min": lambda: cp.min(v),
        "cummax": lambda: cp.cummax(v),
        "sum_largest": lambda: cp.sum_largest(v, 1),
        "dotsort": lambda: cp.dotsort(v, ones),
        "pnorm": lambda: cp.pnorm(v, 3, approx=False),
        "rational pnorm": lambda: cp.pnorm(v, 3),
        "norm1": lambda: cp.norm1(v),
        "norm_inf": lambda: cp.norm_inf(v),
        "lambda_max": lambda: cp.lambda_max(m),
        "lambda_sum_largest": lambda: cp.lambda_sum_largest(m, 1),
        "sigma_max": lambda: cp.sigma_max(m),
        "nuclear norm": lambda: cp.normNuc(m),
        "power": lambda: cp.power(v, 3, approx=False),
        "rational power": lambda: cp.power(v, 3),
        "geo_mean": lambda: cp.geo_mean(v, approx=False),
        "rational geo_mean": lambda: cp.geo_mean(v),
        "quad_form": lambda: cp.quad_form(v, eye),
        "quad_over_lin": lambda: cp.quad_over_lin(v, t),
        "matrix_frac": lambda: cp.matrix_frac(v, m),
        "tr_inv": lambda: cp.tr_inv(m),
        "huber": lambda: cp.huber(v),
        "exp": lambda: cp.exp(v),
        "xexp": lambda: cp.xexp(t),
        "logistic": lambda: cp.logistic(v),
        "log_sum_exp": lambda: cp.log_sum_exp(v),
        "log": lambda: cp.log(v),
        "log1p": lambda: cp.log1p(v),
        "entr": lambda: cp.entr(v),
        "rel_entr": lambda: cp.rel_entr(v, v),
        "kl_div": lambda: cp.kl_div(v, v),
        "log_det": lambda: cp.log_det(m),
        "von_neumann_entr": lambda: cp.von_neumann_entr(m),
        "And": lambda: cp.logic.And(on, on),
        "Or": lambda: cp.logic.Or(on, on),
        "Xor": lambda: cp.logic.Xor(on, on),
        "Not": lambda: cp.logic.Not(on),
        # Cones.
        "NonNeg": lambda: cp.NonNeg(v),
        "NonPos": lambda: cp.NonPos(v),
        "Zero": lambda: cp.Zero(v),
        "SOC": lambda: cp.SOC(t, v),
        "PSD": lambda: m >> 0,
        "ExpCone": lambda: cp.ExpCone(v, v, v),
        "RelEntrConeQuad": lambda: cp.RelEntrConeQuad(v, v, v, 2, 2),
        "OpRelEntrConeQuad": lambda: cp.OpRelEntrConeQuad(m, m, m, 2, 2),
        "PowCone3D": lambda: cp.PowCone3D(t, t, t, 0.5),
        "PowCone3DApprox": lambda: cp.PowCone3DApprox(t, t, t, 0.5),
        "PowConeND": lambda: cp.PowConeND(v, t, ones / 2),
        "FiniteSet": lambda: cp.FiniteSet(v, ones),
        # Refused, each with a remedy of its own.
        "indicator": lambda: cp.transforms.indicator([v <= 1]),
        "PartialProblem": lambda: partial_optimize(cp.Problem(cp.Minimize(t), [v <= t]), opt_vars=[t]),
        "SuppFuncAtom": lambda: cp.suppfunc(v, [v <= 1])(ones),
        "perspective": lambda: cp.perspective(cp.sum_squares(v), t),
    }
