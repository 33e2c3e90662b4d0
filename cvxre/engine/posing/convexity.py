"""Saying which term of an expression bends the wrong way, and what to do about it."""

from typing import NoReturn

import cvxpy as cp

from cvxre._atom_kinds import kind_of
from cvxre._atoms import exponent, linear_terms, shown, walk
from cvxre.engine.posing import atoms
from cvxre.errors import NotConvexError
from cvxre.measures.moments import Variance
from cvxre.measures.node import Measure


def require(expression: cp.Expression, subject: str, *, convex: bool) -> None:
    if expression.is_convex() if convex else expression.is_concave():
        return
    for coefficient, term in linear_terms(expression):
        if coefficient and not (term.is_convex() if convex == (coefficient > 0) else term.is_concave()):
            _refuse(term, subject)
    _refuse(expression, subject)


def _refuse(term: cp.Expression, subject: str) -> NoReturn:
    if term.is_convex():
        why = "is convex, so it can only be minimised or bounded from above"
    elif term.is_concave():
        why = "is concave, so it can only be maximised or bounded from below"
    elif isinstance(term, Measure) and term.rule.advice:
        why = term.rule.advice
    elif any(map(_is_root_of_variance, walk(term))):
        why = "takes the root of a variance, which CVXPY's rules cannot see as convex; write std(x) instead"
    elif kind_of(term) == "quotient":
        why = "is a ratio, which can only be the whole objective or be compared with a number"
    else:
        why = "is neither convex nor concave by CVXPY's rules; write it with other atoms"
    raise NotConvexError(f"{subject} is not convex: {shown(term)} {why}.")


def _is_root_of_variance(node: cp.Expression) -> bool:
    if kind_of(node) not in atoms.POWERS or exponent(node) != 0.5:
        return False
    return any(isinstance(inner, Measure) and isinstance(inner.rule, Variance) for inner in walk(node.args[0]))
