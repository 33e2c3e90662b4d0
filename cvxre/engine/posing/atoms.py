"""The CVXPY atoms and cones that a problem may use, grouped by how they respond to a change of unit.

The labels are those of `cvxre._atom_kinds`. An atom or a cone that is in no group is refused by name.
"""

from collections.abc import Iterable
from typing import NoReturn

import cvxpy as cp

from cvxre._atom_kinds import kind_of
from cvxre._atoms import Node, shown
from cvxre.errors import ModelError

ARITHMETIC = {"sum", "negation", "product", "matrix product", "quotient"}
#: These atoms only move entries about, so each entry keeps its own unit.
REARRANGING = {
    *("index", "fancy index", "promotion", "broadcast_to", "reshape", "transpose", "hstack", "vstack", "concatenate"),
    *("diag of a vector", "diag of a matrix", "upper_tri", "nonneg_wrap", "nonpos_wrap", "real", "conj"),
}
_MATRIX_WRAPS = {"psd_wrap", "nsd_wrap", "symmetric_wrap", "hermitian_wrap", "skew_symmetric_wrap"}
#: Each entry of these atoms is a sum of entries of its arguments, times numbers.
LINEAR = {*ARITHMETIC, *REARRANGING, *_MATRIX_WRAPS, "sum of entries", "cumsum", "trace", "conv", "convolve", "kron"}
#: f(s x, s y) = s f(x, y), with an s of its own for each entry.
ENTRYWISE = {"sum", "negation", "maximum", "minimum", "abs"}
#: f(s x) = s f(x), with one s for all entries.
HOMOGENEOUS = {
    *("sum of entries", "cumsum", "cummax", "trace", "max", "min", "sum_largest", "imag", *_MATRIX_WRAPS),
    *("pnorm", "rational pnorm", "norm1", "norm_inf", "lambda_max", "lambda_sum_largest", "sigma_max", "nuclear norm"),
}
#: f(s x, t y) = s^a t^b f(x, y), for these degrees a and b.
DEGREES = {
    **dict.fromkeys(("conv", "convolve", "kron", "dotsort"), (1, 1)),
    **dict.fromkeys(("quad_over_lin", "matrix_frac"), (2, -1)),
    "tr_inv": (-1,),
}
POWERS = {"power", "rational power"}
GEOMETRIC_MEANS = {"geo_mean", "rational geo_mean"}
ENTROPIES = {"entr", "rel_entr", "kl_div", "von_neumann_entr"}
#: These atoms and cones are defined only for whole numbers.
LOGIC = {"And", "Or", "Not", "Xor", "FiniteSet"}
#: The arguments of these atoms are pure numbers, so no unit passes through them.
PURE = {"logistic", "log_sum_exp", "xexp", "And", "Or", "Not", "Xor"}
#: These atoms repeat a smaller argument to fill their shape.
BROADCASTING = {"promotion", "broadcast_to", "maximum", "minimum", "kl_div", "rel_entr"}

ATOMS = {
    *(*ARITHMETIC, *REARRANGING, *ENTRYWISE, *HOMOGENEOUS, *DEGREES, *POWERS, *GEOMETRIC_MEANS, *ENTROPIES, *PURE),
    *("exp", "log", "log1p", "log_det", "quad_form", "huber"),
}
CONES = {
    *("NonNeg", "NonPos", "Zero", "SOC", "PSD", "FiniteSet", "ExpCone", "RelEntrConeQuad", "OpRelEntrConeQuad"),
    *("PowCone3D", "PowCone3DApprox", "PowConeND"),
}
_REMEDIES = {
    "indicator": "State its constraints as the problem's own.",
    "PartialProblem": "Put its variables and constraints in this problem.",
    "SuppFuncAtom": "Write out the dual of its set, with variables of your own.",
    "perspective": "Write it with quad_over_lin, rel_entr or a cone.",
}


def require_real(nodes: Iterable[cp.Expression]) -> None:
    """Refuse the nodes that cannot even be evaluated or checked for convexity."""
    for node in nodes:
        if kind_of(node) in _REMEDIES:
            _refuse(kind_of(node))
        if node.is_complex():
            raise ModelError(f"{shown(node)} is complex, and cvxre takes real numbers only. Write out its two parts.")


def require_known(nodes: Iterable[cp.Expression | cp.Constraint]) -> None:
    """Refuse the atoms and cones that cvxre cannot scale."""
    for node in nodes:
        is_known = kind_of(node) in ATOMS or kind_of(node) in CONES or isinstance(node, cp.Variable | Node)
        if not is_known and not (isinstance(node, cp.Expression) and node.is_constant()):
            _refuse(kind_of(node))


def _refuse(kind: str) -> NoReturn:
    remedy = _REMEDIES.get(kind, "Write it with other atoms.")
    name = kind.rpartition(".")[2]
    raise ModelError(f"cvxre cannot put CVXPY's {name} in any money unit, so it does not take it. {remedy}")
