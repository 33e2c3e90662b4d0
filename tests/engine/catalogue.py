"""A use of each of CVXPY's atoms, cones and variable attributes.

Each takes three amounts of money v and their unit u, and is written as a user would write it in that unit.
"""

import cvxpy as cp
import numpy as np

C = np.array([[1, 0.25, 0.1], [0.25, 1, -0.2], [0.1, -0.2, 1]])
W = np.array([0.5, 0.3, 0.2])


def matrix(v, u):
    """Symmetric, and positive definite for amounts that are not negative."""
    return cp.diag(v) + u * C


def wide(v):
    return cp.vstack([v, C @ v])


#: name: (a convex function, its degree in money)
ATOMS = {
    "abs": (lambda v, u: cp.sum(cp.abs(v - u)), 1),
    "bmat": (lambda v, u: cp.sigma_max(cp.bmat([[v[0], v[1]], [v[2], u]])), 1),
    "broadcast_to": (lambda v, u: cp.norm(cp.broadcast_to(v, (2, 3)) - u, "fro"), 1),
    "concatenate": (lambda v, u: cp.norm(cp.concatenate([v, v - u])), 1),
    "conj": (lambda v, u: cp.norm(cp.conj(v)), 1),
    "convolve": (lambda v, u: cp.norm(cp.convolve(W, v)), 1),
    "conv": (lambda v, u: cp.norm(cp.conv(W, v)), 1),
    "cummax": (lambda v, u: cp.sum(cp.cummax(v)), 1),
    "cumsum": (lambda v, u: cp.norm(cp.cumsum(v) - 2 * u), 1),
    "cvar": (lambda v, u: cp.cvar(v, 0.5), 1),
    "diag": (lambda v, u: cp.norm(cp.diag(matrix(v, u) @ C)), 1),
    "diff": (lambda v, u: cp.norm(cp.diff(v), 1) + cp.norm(v), 1),
    "dotsort": (lambda v, u: cp.dotsort(v, W), 1),
    "einsum": (lambda v, u: cp.norm(cp.einsum("ij,j->i", C, v)), 1),
    "entr": (lambda v, u: -cp.sum(cp.entr(v)) - np.log(u) * cp.sum(v), 1),
    "exp": (lambda v, u: cp.sum(cp.exp(v / (2 * u))), 0),
    "geo_mean": (lambda v, u: -3 * cp.geo_mean(5 * u - v), 1),
    "geo_mean exactly": (lambda v, u: -3 * cp.geo_mean(5 * u - v, W, approx=False), 1),
    "geo_mean of mixed units": (lambda v, u: -4 * cp.geo_mean(cp.hstack([5 * u - v[0], 5 - v[1] / u])), 0.5),
    "harmonic_mean": (lambda v, u: -3 * cp.harmonic_mean(5 * u - v), 1),
    "huber": (lambda v, u: cp.sum(cp.huber(v - 0.3 * u, 0.4 * u)), 2),
    "huber that is nearly linear": (lambda v, u: cp.sum(cp.huber(v - u, 1e-3 * u)) * 1e3, 2),
    "huber that is quadratic": (lambda v, u: cp.sum(cp.huber(v, 1e5 * u)), 2),
    "huber of a convex term": (lambda v, u: cp.huber(cp.norm(v), u), 2),
    "inv_pos": (lambda v, u: 9 * cp.sum(cp.inv_pos(5 * u - v)), -1),
    "inv_prod": (lambda v, u: 200 * cp.inv_prod(5 * u - v), -3),
    "kl_div": (lambda v, u: cp.sum(cp.kl_div(v, 0.5 * u)), 1),
    "kron": (lambda v, u: cp.norm(cp.kron(C[:2, :2], cp.reshape(v, (3, 1), order="F")), "fro"), 1),
    "lambda_max": (lambda v, u: cp.lambda_max(matrix(v, u)), 1),
    "lambda_min": (lambda v, u: -cp.lambda_min(matrix(5 * u - v, u)), 1),
    "lambda_sum_largest": (lambda v, u: cp.lambda_sum_largest(matrix(v, u), 2), 1),
    "lambda_sum_smallest": (lambda v, u: -cp.lambda_sum_smallest(matrix(5 * u - v, u), 2), 1),
    "log": (lambda v, u: -3 * cp.sum(cp.log(5 * u - v) - np.log(u)), 0),
    "log1p": (lambda v, u: -3 * cp.sum(cp.log1p((5 * u - v) / (3 * u))), 0),
    "log_det": (lambda v, u: -3 * cp.log_det(matrix(5 * u - v, u)) + 9 * np.log(u), 0),
    "log_normcdf": (lambda v, u: -cp.sum(cp.log_normcdf(1 - v / u)), 0),
    "log_sum_exp": (lambda v, u: cp.log_sum_exp(v / u), 0),
    "loggamma": (lambda v, u: cp.sum(cp.loggamma(1 + v / u)), 0),
    "logistic": (lambda v, u: cp.sum(cp.logistic(v / u - 1)), 0),
    "matrix_frac": (lambda v, u: cp.matrix_frac(v, u * C), 1),
    "matrix_frac of a moving matrix": (lambda v, u: 9 * cp.matrix_frac(u * np.ones(3), matrix(5 * u - v, u)), 1),
    "max": (lambda v, u: cp.sum(cp.max(wide(v), axis=0)), 1),
    "maximum": (lambda v, u: cp.sum(cp.maximum(v, u, 2 * v - 2 * u)), 1),
    "mean": (lambda v, u: cp.square(cp.mean(v)), 2),
    "min": (lambda v, u: -cp.min(u - v), 1),
    "minimum": (lambda v, u: -cp.sum(cp.minimum(u - v, 0)), 1),
    "mixed_norm": (lambda v, u: cp.mixed_norm(wide(v), 2, 1), 1),
    "neg": (lambda v, u: cp.sum(cp.neg(u - v)), 1),
    "norm 3": (lambda v, u: cp.norm(v, 3), 1),
    "norm exactly": (lambda v, u: cp.pnorm(v, 2.5, approx=False), 1),
    "norm inf": (lambda v, u: cp.norm(v, "inf"), 1),
    "norm nuclear": (lambda v, u: cp.norm(wide(v) - u, "nuc"), 1),
    "norm of rows": (lambda v, u: cp.sum(cp.norm(wide(v), 2, axis=1)), 1),
    "outer": (lambda v, u: cp.norm(cp.outer(v, W).T, "fro"), 1),
    "partial_trace": (lambda v, u: cp.norm(cp.partial_trace(cp.diag(cp.hstack([v, u])), (2, 2), 0), "fro"), 1),
    "pos": (lambda v, u: cp.sum(cp.pos(v - u)), 1),
    "power": (lambda v, u: cp.sum(cp.power(v, 1.5)), 1.5),
    "power exactly": (lambda v, u: cp.sum(cp.power(v, 2.7, approx=False)), 2.7),
    "ptp": (lambda v, u: cp.ptp(v) + cp.max(v), 1),
    "quad_form": (lambda v, u: cp.quad_form(v, C), 2),
    "quad_form that is concave": (lambda v, u: -cp.quad_form(v - u, -C), 2),
    "quad_over_lin": (lambda v, u: cp.quad_over_lin(v, 6 * u - v[0]), 1),
    "rel_entr": (lambda v, u: cp.sum(cp.rel_entr(v, 6 * u - v)), 1),
    "scalene": (lambda v, u: cp.sum(cp.scalene(v - u, 2, 0.5)), 1),
    "sqrt": (lambda v, u: -3 * cp.sum(cp.sqrt(5 * u - v)), 0.5),
    "std": (lambda v, u: 2 * cp.std(v) + cp.max(v), 1),
    "sum_largest": (lambda v, u: cp.sum_largest(v, 2), 1),
    "sum_smallest": (lambda v, u: -cp.sum_smallest(-v, 2), 1),
    "sum_squares": (lambda v, u: cp.sum_squares(v[[0, 2]] - u) + cp.square(v[1]), 2),
    "tr_inv": (lambda v, u: 9 * cp.tr_inv(matrix(5 * u - v, u)), -1),
    "trace": (lambda v, u: cp.square(cp.trace(matrix(v, u))) / 9, 2),
    "tv": (lambda v, u: cp.tv(v) + cp.norm(v), 1),
    "upper_tri": (lambda v, u: cp.norm(cp.upper_tri(C @ matrix(v, u)), "fro") + cp.norm(v), 1),
    "var": (lambda v, u: cp.var(v) + cp.sum_squares(v), 2),
    "von_neumann_entr": (lambda v, u: -cp.von_neumann_entr(matrix(v, u)) - np.log(u) * (cp.sum(v) + 3 * u), 1),
    "wraps": (lambda v, u: cp.lambda_max(cp.psd_wrap(cp.symmetric_wrap(cp.hermitian_wrap(matrix(v, u))))), 1),
    "xexp": (lambda v, u: cp.sum(cp.xexp(cp.pos(v) / (3 * u))), 0),
}


def own(make):
    """A variable with an attribute, for which some money is paid, at least as large as the amounts."""

    def build(v, u):
        cost, held = make(u)
        return cost, [held >= v]

    return build


def _vector(u, sign=1, **attributes):
    x = cp.Variable(3, **attributes)
    return cp.norm(x), sign * x


def _square(u, sign=1, **attributes):
    x = cp.Variable((3, 3), **attributes)
    return cp.norm(x - sign * u * C, "fro"), sign * cp.diag(x)


def _steps(u, **attributes):
    x = cp.Variable(3, **attributes)
    return 0.45 * u * cp.sum(x), 0.7 * u * x


def _logic(v, u):
    on = [cp.Variable(boolean=True) for _ in range(3)]
    fees = 0.3 * cp.logic.Or(on[0], on[1]) + 0.2 * cp.logic.And(*on) + 0.1 * cp.logic.Xor(on[1], on[2])
    return u * (fees - 0.25 * cp.logic.Not(on[2])), [v <= u * (0.5 + 1.2 * cp.hstack(on))]


def _cone(make):
    def build(v, u):
        t = cp.Variable()
        return t, [make(v, u, t)]

    return build


def _pair(x):
    return cp.reshape(x, (1,), order="F")


#: name: what gives a cost in money and its constraints
MODELS = {
    "SOC": _cone(lambda v, u, t: cp.SOC(t, v)),
    "PSD": _cone(lambda v, u, t: t * np.eye(3) >> matrix(v, u)),
    "PSD of mixed units": _cone(lambda v, u, t: cp.bmat([[t * u, cp.sum(v) / 2], [cp.sum(v) / 2, 1]]) >> 0),
    "ExpCone": _cone(lambda v, u, t: cp.ExpCone(cp.sum(v) / (4 * u), cp.Constant(1.0), t / u)),
    "ExpCone in money": _cone(lambda v, u, t: cp.ExpCone(cp.sum(v) / 4, cp.Constant(u), t)),
    "PowCone3D": _cone(lambda v, u, t: cp.PowCone3D(t, cp.Constant(2 * u), cp.sum(v) / 2, 0.4)),
    "PowCone3DApprox": _cone(lambda v, u, t: cp.PowCone3DApprox(t, cp.Constant(2 * u), cp.sum(v) / 2, 0.25)),
    "PowConeND": _cone(lambda v, u, t: cp.PowConeND(cp.hstack([t, u, 5 * u - v[0]]), cp.sum(v) / 3, W)),
    "RelEntrConeQuad": _cone(lambda v, u, t: cp.RelEntrConeQuad(_pair(cp.sum(v)), np.array([u]), _pair(t), 5, 5)),
    "NonNeg": _cone(lambda v, u, t: cp.NonNeg(t - v)),
    "NonPos": _cone(lambda v, u, t: cp.NonPos(v - t)),
    "Zero": _cone(lambda v, u, t: cp.Zero(t - cp.sum(v))),
    "FiniteSet": lambda v, u: (cp.max(v), [cp.FiniteSet(v, u * np.array([0.25, 0.75, 1.25]))]),
    "nonneg": own(lambda u: _vector(u, nonneg=True)),
    "nonpos": own(lambda u: _vector(u, -1, nonpos=True)),
    "pos": own(lambda u: _vector(u, pos=True)),
    "neg": own(lambda u: _vector(u, -1, neg=True)),
    "bounds": own(lambda u: _vector(u, bounds=[0.8 * u, 1.1 * u])),
    "symmetric": own(lambda u: _square(u, symmetric=True)),
    "diag": own(lambda u: _square(u, diag=True)),
    "sparsity": own(lambda u: _square(u, sparsity=([0, 1, 2, 0], [0, 1, 2, 1]))),
    "PSD variable": own(lambda u: _square(u, PSD=True)),
    "NSD": own(lambda u: _square(u, -1, NSD=True)),
    "integer": own(lambda u: _steps(u, integer=True)),
    "boolean": own(lambda u: _steps(u, boolean=True)),
    "logic": _logic,
}


def _support(v, u):
    x = cp.Variable(3)
    return cp.suppfunc(x, [cp.norm(x) <= 1])(v)


def _partial(v, u):
    t = cp.Variable()
    inner = cp.Problem(cp.Minimize(t), [v <= t])
    return cp.transforms.partial_optimize.partial_optimize(inner, opt_vars=[t])


#: What the refusal must name: a convex function
REFUSED = {
    "perspective": lambda v, u: cp.perspective(cp.square(cp.Variable()), cp.Variable(nonneg=True)),
    "indicator": lambda v, u: cp.transforms.indicator([v <= u]),
    "SuppFuncAtom": _support,
    "PartialProblem": _partial,
    "quantum_rel_entr": lambda v, u: cp.quantum_rel_entr(matrix(v, u), u * C),
    "complex": lambda v, u: cp.norm(cp.Variable(3, complex=True) - v),
    "is complex": lambda v, u: cp.real(cp.trace(cp.Variable((3, 3), hermitian=True))),
}

#: These are never convex by CVXPY's rules, are only base classes, or arise only inside its compiler.
NOT_CONVEX = {
    *("ceil", "floor", "sign", "length", "dist_ratio", "gen_lambda_max", "condition_number"),
    *("Prod", "cumprod", "eye_minus_inv", "gmatmul", "one_minus_pos", "pf_eigenvalue"),
    *("sin", "cos", "tan", "sinh", "tanh", "asinh", "atanh", "normcdf"),
    *("Atom", "AffAtom", "AxisAtom", "Elementwise", "BinaryOperator", "UnaryOperator", "Wrap", "Leaf", "Cone"),
    *("LogicExpression", "_NaryLogicExpression", "SymbolicQuadForm", "SvecPSD"),
}
