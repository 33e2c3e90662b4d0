"""All contact with CVXPY's internals: its atom protocol and the classes of its expression trees."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from scipy import sparse

from cvxre._atom_kinds import kind_of
from cvxre._checks import Array
from cvxre._text import shortened

#: An expression's text is cut to this many characters in a message.
_MOST_SHOWN = 120


class Node(Atom):
    """A scalar atom of ours: affine, of unknown sign, until a subclass says otherwise."""

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return True

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def _grad(self, values: Any) -> list[None]:
        return [None] * len(values)

    def copy(self, args: Any = None, id_objects: Any = None) -> Any:
        twin = object.__new__(type(self))
        twin.__dict__.update({key: item for key, item in vars(self).items() if "_cache_" not in key})
        Atom.__init__(twin, *(self.args if args is None else args))
        return twin


def shown(node: cp.Expression) -> str:
    """An expression's text for a message: on one line, and cut short if it holds a long array."""
    return shortened(str(node.name()), _MOST_SHOWN)


def exponent(node: cp.Expression) -> float:
    return float(node.p.value)


def comparison(constraint: cp.Constraint) -> str | None:
    """The operator of a constraint between two expressions; None for a cone."""
    return "<=" if isinstance(constraint, Inequality) else "==" if isinstance(constraint, Equality) else None


def dense(value: Any) -> Any:
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


def small_dense(matrix: Any, most: int = 20_000) -> Any:
    """Sparse arithmetic has a fixed cost that dwarfs the work on a small matrix."""
    return dense(matrix) if matrix.shape[0] * matrix.shape[1] <= most else sparse.csr_array(matrix)


def walk(node: cp.Expression, seen: set[int] | None = None) -> Iterator[cp.Expression]:
    """Each node of a tree once."""
    seen = set() if seen is None else seen
    if id(node) not in seen:
        seen.add(id(node))
        yield node
        for arg in node.args if isinstance(node, Atom) else ():
            yield from walk(arg, seen)


def rebuild(node: cp.Expression, replace: Callable[[cp.Expression], cp.Expression | None]) -> cp.Expression:
    """The tree with nodes swapped wherever `replace` gives something other than None."""
    replacement = replace(node)
    if replacement is not None:
        return replacement
    args = [rebuild(arg, replace) for arg in node.args]
    return node if all(new is old for new, old in zip(args, node.args, strict=True)) else node.copy(args)


def plain_number(node: cp.Expression) -> float | None:
    """The value of a scalar that has neither variables nor parameters."""
    if node.size == 1 and node.is_constant() and not node.parameters():
        return float(np.asarray(node.value).item())
    return None


def linear_terms(
    node: cp.Expression,
    descend: Callable[[cp.Expression], bool] = lambda node: True,
    number: Callable[[cp.Expression], float | None] = plain_number,
) -> list[tuple[float, cp.Expression]]:
    """A scalar expression as a sum of coefficients times nodes."""

    def scaled(factor: float, inner: cp.Expression) -> list[tuple[float, cp.Expression]]:
        return [(factor * coefficient, term) for coefficient, term in linear_terms(inner, descend, number)]

    if node.size != 1 or not descend(node):
        return [(1.0, node)]
    if isinstance(node, AddExpression):
        return [term for arg in node.args for term in scaled(1.0, arg)]
    if isinstance(node, NegExpression | Promote):
        return scaled(-1.0 if isinstance(node, NegExpression) else 1.0, node.args[0])
    if isinstance(node, DivExpression) and (divisor := number(node.args[1])):
        return scaled(1 / divisor, node.args[0])
    if isinstance(node, MulExpression):
        for one, other in (node.args, node.args[::-1]):
            if (factor := number(one)) is not None:
                return scaled(factor, other)
    return [(1.0, node)]


def with_sign_of(original: cp.Expression, expression: cp.Expression) -> cp.Expression:
    """Tell CVXPY's rules of a sign that they cannot see in a rewritten expression."""
    if original.is_nonneg() and not expression.is_nonneg():
        return nonneg_wrap(expression)
    return nonpos_wrap(expression) if original.is_nonpos() and not expression.is_nonpos() else expression


def as_expression(value: Any) -> cp.Expression:
    return value if isinstance(value, cp.Expression) else cp.Constant(value)


def next_id() -> int:
    return int(ID_COUNTER.count)


def skip_ids_to(number: int) -> None:
    ID_COUNTER.count = max(ID_COUNTER.count, number)


def gradient_of(root: cp.Expression, x: cp.Variable, at: Array) -> tuple[float, Array] | None:
    """A scalar's value and gradient, or None where it has none. CVXPY's own `grad` makes `x - p @ x` dense."""
    values: dict[int, Array] = {id(x): at}
    order = []

    def value(node: cp.Expression) -> Array:
        if id(node) not in values:
            values[id(node)] = dense(node.value if node.is_constant() else node.numeric(list(map(value, node.args))))
            order.append(node)
        return values[id(node)]

    with np.errstate(all="ignore"):
        height, adjoints = float(value(root).item()), {id(root): np.ones(root.shape)}
        for node in (node for node in reversed(order) if not node.is_constant()):
            pushed = _pushed_back(node, [values[id(arg)] for arg in node.args], adjoints[id(node)])
            for arg, adjoint in zip(node.args, pushed, strict=False):
                if not arg.is_constant():
                    if adjoint is None:
                        return None
                    adjoints[id(arg)] = adjoints.get(id(arg), 0.0) + adjoint
    slopes = adjoints[id(x)]
    return (height, slopes) if np.isfinite(height) and np.isfinite(slopes).all() else None


def _pushed_back(node: cp.Expression, values: list[Array], adjoint: Array) -> list[Array | None]:
    """The root's gradient in each argument of a node, from its gradient in the node."""
    kind = kind_of(node)
    if kind == "promotion":
        return [np.full(node.args[0].shape, adjoint.sum())]
    if kind in ("sum", "negation", "product") and all(arg.shape == node.shape for arg in node.args):
        factors = values[::-1] if kind == "product" else [1 if kind == "sum" else -1] * len(values)
        return [adjoint * factor for factor in factors]
    if kind == "matrix product" and all(arg.ndim == 1 for arg in node.args):
        return [adjoint * other for other in values[::-1]]
    if kind in ("power", "rational power") and exponent(node) > 1:  # CVXPY gives these no gradient at 0
        return [adjoint * exponent(node) * values[0] ** (exponent(node) - 1)]
    try:
        jacobians = node._grad(values)  # noqa: SLF001
    except NotImplementedError:
        return [None] * len(values)
    flat = adjoint.ravel(order="F")
    return [
        None
        if jacobian is None
        else (sparse.csr_array(jacobian if np.ndim(jacobian) == 2 else [[jacobian]]) @ flat).reshape(
            arg.shape, order="F"
        )
        for arg, jacobian in zip(node.args, jacobians, strict=False)
    ]


class _ConeTarget(CLARABEL):
    """A solver in name only: Clarabel's layout of cones, with integers, and without cones that SCS lacks."""

    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = [  # noqa: RUF012
        cone for cone in CLARABEL.SUPPORTED_CONSTRAINTS if cone is not cp.PowConeND
    ]

    def name(self) -> str:
        return "CVXRE"


#: CVXPY keeps a problem's compilation only for the very solver object that it was made for.
_CONE_TARGET = _ConeTarget()


class ConeData(NamedTuple):
    """Minimise x'Px / 2 + c'x + constant, with A x + b in the cones."""

    P: sparse.csc_array | None
    c: Array
    constant: float
    A: sparse.csc_array | Array
    b: Array
    #: Each kind of cone with its number of rows, or its size, in the order of the rows.
    cones: list[tuple[str, int, float]]
    #: The first column of each variable, by its id.
    columns: dict[int, int]
    integers: list[int]
    lower: Array
    upper: Array


def cone_data(problem: cp.Problem) -> ConeData:
    with warnings.catch_warnings(action="ignore"):  # CVXPY's advice on its own rewritings
        data, _, inverse = problem.get_problem_data(_CONE_TARGET, solver_opts={})
    dims, stuffed = data["dims"], data["param_prob"]
    cones = [("zero", dims.zero, 0.0), ("nonneg", dims.nonneg, 0.0), *(("soc", size, 0.0) for size in dims.soc)]
    cones += [("psd", side * (side + 1) // 2, side) for side in dims.psd]
    cones += [("exp", 3, 0.0)] * dims.exp + [("pow", 3, float(alpha)) for alpha in dims.p3d]
    integers, booleans = ([int(at[0]) for at in found] for found in (stuffed.x.integer_idx, stuffed.x.boolean_idx))
    lower, upper = np.full(len(data["c"]), -np.inf), np.full(len(data["c"]), np.inf)
    lower[booleans], upper[booleans] = 0, 1
    return ConeData(
        sparse.csc_array(data["P"]) if "P" in data else None,
        data["c"],
        float(inverse[-1]["offset"]),
        -sparse.csc_array(data["A"]),
        data["b"],
        [cone for cone in cones if cone[1]],
        stuffed.var_id_to_col,
        integers + booleans,
        lower,
        upper,
    )
