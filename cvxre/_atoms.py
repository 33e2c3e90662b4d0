"""All contact with CVXPY's internals: its atom protocol and the classes of its expression trees."""

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

_KINDS = {
    "AddExpression": "sum",
    "NegExpression": "negation",
    "multiply": "product",
    "MulExpression": "matrix product",
    "DivExpression": "quotient",
    "Power": "power",
    "power": "power",
    "quad_over_lin": "square over",
    "log": "log",
    "exp": "exp",
    # f(s * x) = s * f(x), entry by entry and as a whole.
    **dict.fromkeys(["maximum", "minimum", "abs"], "entrywise"),
    **dict.fromkeys(
        [
            *("Sum", "index", "special_index", "Promote", "broadcast_to", "reshape", "transpose", "cumsum"),
            *("Hstack", "Vstack", "Concatenate", "Pnorm", "norm1", "norm_inf", "max", "min", "sum_largest"),
            *("GeoMean", "geo_mean"),
        ],
        "homogeneous",
    ),
}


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


def kind(node: Any) -> str | None:
    """What sort of CVXPY atom this is, as far as scaling cares."""
    if isinstance(node, Node):
        return None
    return next((_KINDS[cls.__name__] for cls in type(node).__mro__ if cls.__name__ in _KINDS), None)


def exponent(node: Any) -> float:
    return float(node.p.value)


def comparison(constraint: Any) -> str | None:
    """The operator of a constraint between two expressions; None for a cone."""
    return "<=" if isinstance(constraint, Inequality) else "==" if isinstance(constraint, Equality) else None


def dense(value: Any) -> Any:
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


def small_dense(matrix: Any, most: int = 20_000) -> Any:
    """Sparse arithmetic has a fixed cost that dwarfs the work on a small matrix."""
    return dense(matrix) if matrix.shape[0] * matrix.shape[1] <= most else sparse.csr_array(matrix)


def walk(node: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """Each node of a tree once."""
    seen = set() if seen is None else seen
    if id(node) not in seen:
        seen.add(id(node))
        yield node
        for arg in node.args:
            yield from walk(arg, seen)


def rebuild(node: Any, replace: Callable[[Any], Any]) -> Any:
    """The tree with nodes swapped wherever `replace` gives something other than None."""
    replacement = replace(node)
    if replacement is not None:
        return replacement
    args = [rebuild(arg, replace) for arg in node.args]
    return node if all(new is old for new, old in zip(args, node.args, strict=True)) else node.copy(args)


def plain_number(node: Any) -> float | None:
    """The value of a scalar that has neither variables nor parameters."""
    if node.size == 1 and node.is_constant() and not node.parameters():
        return float(np.asarray(node.value).item())
    return None


def linear_terms(
    node: Any,
    descend: Callable[[Any], bool] = lambda node: True,
    number: Callable[[Any], float | None] = plain_number,
) -> list[tuple[float, Any]]:
    """A scalar expression as a sum of coefficients times nodes."""

    def scaled(factor: float, inner: Any) -> list[tuple[float, Any]]:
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


def known_nonnegative(expression: Any) -> Any:
    """Tell CVXPY's rules of a sign that they cannot see."""
    return expression if expression.is_nonneg() else nonneg_wrap(expression)


def as_expression(value: Any) -> Any:
    return value if isinstance(value, cp.Expression) else cp.Constant(value)
