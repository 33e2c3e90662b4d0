"""A measure as a CVXPY atom. `cr.Problem` swaps it for its current formulation."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxre._atoms import Node, as_expression, plain_number
from cvxre._checks import Array
from cvxre.errors import InputError, ModelError
from cvxre.measures.rule import Rule
from cvxre.treaties.amounts import Split, is_random, split
from cvxre.treaties.base import Basis

#: A coefficient this small is a difference of shares that should have been exactly zero.
ROUNDING = 1e-13
_SHIFT, _FIRST_SETTING = 1, 2


class Measure(Node):
    """Its arguments are the decision, the shift, the rule's settings and any portfolio weights."""

    def __init__(
        self,
        title: str,
        make_rule: Callable[..., Rule],
        amount: Split,
        settings: Sequence[Any],
        shift: Any = 0.0,
    ) -> None:
        self.title, self.make_rule = title, make_rule
        self.treaty, self.terms, self.text = amount.treaty, amount.terms, amount.text
        self.ordering = self.treaty._ordering(self.terms)
        self._settings = slice(_FIRST_SETTING, _FIRST_SETTING + len(settings))
        given = [setting(value, title) for value in settings]
        values = [expression.value for expression in given]
        if any(value is None for value in values):
            raise InputError(f"Give the parameters of {title} a value first: cp.Parameter(value=...).")
        #: The rule at the settings' first values. Curvature does not depend on them.
        self.prototype = make_rule(*(np.asarray(value).item() for value in values))
        decision = self.treaty._decision if self.terms.decided else 0.0
        super().__init__(decision, shift, *given, *amount.weights)

    @property
    def shift(self) -> Any:
        return self.args[_SHIFT]

    @property
    def settings(self) -> list[Any]:
        return list(self.args[self._settings])

    @property
    def weights(self) -> list[Any]:
        return list(self.args[self._settings.stop :])

    def name(self) -> str:
        shift = "" if plain_number(self.shift) == 0 else f" + {self.shift.name()}"
        return f"{self.title}({', '.join([self.text + shift, *(arg.name() for arg in self.settings)])})"

    def sign_from_args(self) -> tuple[bool, bool]:
        is_mean = self.title == "mean" and self.treaty._nonnegative(self.terms)
        return self.prototype.nonnegative or is_mean, False

    def is_atom_convex(self) -> bool:
        return self.prototype.curvature(self.ordering)[0]

    def is_atom_concave(self) -> bool:
        return self.prototype.curvature(self.ordering)[1]

    def is_incr(self, idx: int) -> bool:
        return idx == _SHIFT and self.prototype.follows_shift()[0]

    def is_decr(self, idx: int) -> bool:
        return idx == _SHIFT and self.prototype.follows_shift()[1]

    def with_rule(self, title: str, make_rule: Callable[..., Rule], settings: Sequence[float]) -> "Measure":
        """Another measure of the same amount."""
        return Measure(title, make_rule, Split(self.treaty, self.terms, self.weights, None, self.text), settings)

    def rule(self, value_of: Callable[[Any], Any]) -> Rule:
        if all(isinstance(arg, cp.Constant) for arg in self.settings):
            return self.prototype
        return self.make_rule(*(np.asarray(value_of(arg)).item() for arg in self.settings))

    def coefficients(self, basis: Basis, z: Array, value_of: Callable[[Any], Any]) -> Array:
        _, matrix, constant = basis.form(self.terms)
        u = matrix @ np.concatenate([z, *(np.ravel(value_of(w)) for w in self.weights)]) + constant
        return np.where(np.abs(u) < ROUNDING * np.abs(constant), 0.0, u)

    def evaluate(self, basis: Basis, z: Array, value_of: Callable[[Any], Any]) -> float:
        rule, components = self.rule(value_of), basis.form(self.terms).components
        u = self.coefficients(basis, z, value_of)
        lower, upper = rule.domain(components)
        if (u < lower).any() or (u > upper).any():
            falls = (u < lower).any() and not (u > upper).any() and rule.curvature(self.ordering)[1]
            return -math.inf if falls else math.inf
        return rule.value(components, u, float(np.asarray(value_of(self.shift)).item()))

    def numeric(self, values: Sequence[Any]) -> float:
        given = {id(arg): value for arg, value in zip(self.args, values, strict=True)}
        decision = values[0] if self.terms.decided else np.zeros(self.treaty._decision.shape)
        return self.evaluate(*self.treaty._current(decision), lambda arg: given[id(arg)])

    def graph_implementation(self, *args: Any, **kwargs: Any) -> Any:
        raise ModelError(
            f"{self.name()} is a cvxre measure, which a plain cvxpy.Problem cannot solve. Use cvxre.Problem; "
            "its to_cvxpy() gives a plain problem."
        )


def setting(value: Any, title: str) -> Any:
    """A measure's level, loading or aversion as a constant CVXPY expression."""
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not is_number and not (
        isinstance(value, cp.Expression) and value.size == 1 and value.is_constant() and not is_random(value)
    ):
        shown = value.name() if isinstance(value, cp.Expression) else repr(value)
        raise InputError(f"The settings of {title} must be numbers or CVXPY parameters, not {shown}.")
    return as_expression(value)


def shift_free(title: str, make_rule: Callable[..., Rule], amount: Any, *settings: Any) -> Any:
    """A measure that a certain sum does not change."""
    return Measure(title, make_rule, split(amount), settings)


def cash_invariant(title: str, make_rule: Callable[..., Rule], amount: Any, *settings: Any) -> Any:
    """A measure that a certain sum passes through: a premium may then stand inside it."""
    parts = split(amount)
    node = Measure(title, make_rule, parts, settings)
    return node if parts.shift is None else node + parts.shift
