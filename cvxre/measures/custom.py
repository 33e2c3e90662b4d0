"""A user's own measure: a CVXPY function of outcomes and their probabilities."""

import functools
import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from cvxre import _checks
from cvxre._checks import Array
from cvxre.errors import ModelError, NotConvexError
from cvxre.losses.components import Components
from cvxre.measures.node import Measure
from cvxre.measures.rule import Formulation, Rule, Site, corrected
from cvxre.treaties.amounts import split


def measure(function: Callable[..., Any] | None = None, *, degree: float | None = None) -> Any:
    """Turn `function(x, p)`, a CVXPY expression in outcomes x with probabilities p, into a measure.

    Give the `degree` d if `function(s * x, p) == s ** d * function(x, p)`. It is then solved in scaled
    units whatever atoms it uses, and a tail without moments of order d is handled exactly. Further
    arguments of a call are passed on as they are.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        return _Defined(function, None if degree is None else _checks.number(degree, "degree", above=0))

    return decorate if function is None else decorate(function)


class _Defined:
    def __init__(self, function: Callable[..., Any], degree: float | None) -> None:
        functools.update_wrapper(self, function)
        self.function, self.degree = function, degree

    def __call__(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        parts = split(x)
        rule = functools.partial(_Custom, self, args, kwargs)
        return Measure(self.function.__name__, rule, parts, [], 0.0 if parts.shift is None else parts.shift)


class _Custom(Rule):
    def __init__(self, defined: _Defined, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self._defined, self._args, self._kwargs = defined, args, kwargs
        self.order = defined.degree or 1
        name, p, x = defined.function.__name__, np.array([0.5, 0.3, 0.2]), cp.Variable(3)
        probe = self._apply(x, p)
        if not isinstance(probe, cp.Expression) or probe.size != 1:
            raise ModelError(f"{name} must return one scalar CVXPY expression, such as p @ cp.square(x).")
        if any(variable is not x for variable in probe.variables()) or probe.parameters():
            raise ModelError(
                f"{name} may depend on x and p alone. Put variables and parameters in the amount: {name}(retained - t)."
            )
        self._curvature = probe.is_convex(), probe.is_concave()
        if not any(self._curvature):
            raise NotConvexError(f"{name} is neither convex nor concave by CVXPY's rules. Use other atoms.")
        rising, falling = (self._apply(bend * cp.square(x) - bend, p).is_dcp() for bend in (1, -1))
        self._follows = (rising, falling) if probe.is_convex() else (falling, rising)
        self._follows = self._follows if rising != falling else (False, False)
        self._signed = probe.is_nonneg()
        if defined.degree is not None:
            for sample in (np.array([0.7, 1.9, 4.3]), np.array([-2e6, 3e3, 5e12])):
                once, twice = self._number(sample, p), self._number(2 * sample, p)
                if math.isfinite(once) and not math.isclose(twice, 2**defined.degree * once, rel_tol=1e-9):
                    raise ModelError(
                        f"{name} is not homogeneous of degree {defined.degree:g}: doubling x takes it from "
                        f"{once:g} to {twice:g}. Correct the degree or leave it out."
                    )

    @property
    def nonnegative(self) -> bool:  # type: ignore[override]
        return bool(self._signed)

    def _apply(self, x: Any, p: Array) -> Any:
        return self._defined.function(x, p, *self._args, **self._kwargs)

    def _number(self, x: Array, p: Array) -> float:
        with np.errstate(all="ignore"):
            return float(np.asarray(self._apply(cp.Constant(x), p).value).item())

    def curvature(self, ordering: int) -> tuple[bool, bool]:
        return self._curvature

    def follows_shift(self) -> tuple[bool, bool]:
        return self._follows

    def value(self, components: Components, u: Array, shift: float) -> float:
        x, p = components.distribution(u)
        return self._number(x + shift, p)

    def formulate(self, site: Site) -> Formulation:
        table = site.components.outcomes()
        p, degree = table.probabilities, self._defined.degree
        unit = site.scale ** (1 / degree) if degree else 1.0
        expression = site.compose(
            lambda x: unit**degree * self._apply(x / unit, p) if degree else self._apply(x, p),
            table.rows(slice(None)) * ~site.components.infinite(self.order),
        )
        if table.exact:
            return Formulation(expression)
        return corrected(self, site, Formulation(expression), lambda u, shift: self._number(table.values(u) + shift, p))
