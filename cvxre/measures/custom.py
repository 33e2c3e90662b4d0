"""A user's own measure: a CVXPY function of outcomes and their probabilities."""

import functools
import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import nnls

from cvxre import _checks
from cvxre._atoms import gradient_of
from cvxre._checks import Array
from cvxre.errors import ModelError, NotConvexError
from cvxre.losses.components import Components, Outcomes
from cvxre.losses.layers import Layers
from cvxre.measures.node import Measure
from cvxre.measures.pieces import Composed
from cvxre.measures.rule import Formulation, Plane, Rule, Site, Target, corrected, without_a_mean
from cvxre.treaties.amounts import split

#: It has a row for each outcome, and a solver takes no more than this.
_MOST_DENSE_ENTRIES = 20_000_000
#: Tangents this far to either side of an answer, relatively, span any corner that it sits on.
_NUDGE = 1e-5
#: Where the function is smooth, a quadrature rule has its gradient right to this.
_SMOOTH = 1e-2
#: Two amounts beyond any money, at which to try how a function grows.
_FAR_OUT = np.array([1e40, 1e80])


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

    def __call__(self, x: cp.Expression, *args: Any, **kwargs: Any) -> cp.Expression:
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
        self.nonnegative = bool(probe.is_nonneg())
        self.dislikes_spread = self._depends_on_the_law_alone()
        if defined.degree is not None:
            for sample in (np.array([0.7, 1.9, 4.3]), np.array([-2e6, 3e3, 5e12])):
                once, twice = self._number(sample, p), self._number(2 * sample, p)
                if math.isfinite(once) and not math.isclose(twice, 2**defined.degree * once, rel_tol=1e-9):
                    raise ModelError(
                        f"{name} is not homogeneous of degree {defined.degree:g}: doubling x takes it from "
                        f"{once:g} to {twice:g}. Correct the degree or leave it out."
                    )

    def _depends_on_the_law_alone(self) -> bool:
        """Whether reordering outcomes, and splitting one in two, change nothing. If so, convexity dislikes spread."""
        p, order, parts = np.array([0.5, 0.3, 0.2]), [2, 0, 1, 0], np.array([0.2, 0.15, 0.3, 0.35])
        samples = [size * np.array([0.7, 1.9, -1.3 + 5.6 * up]) for size in 1e3 ** np.arange(-1, 5) for up in (0, 1)]
        try:
            once, twice = np.array([(self._number(x, p), self._number(x[order], parts)) for x in samples]).T
        except Exception:  # it is written for three outcomes only; CVXPY raises bare exceptions for that
            return False
        return bool(np.isfinite(once).any() and np.allclose(once, twice, rtol=1e-9, atol=0, equal_nan=True))

    def _apply(self, x: cp.Expression, p: Array) -> cp.Expression:
        return self._defined.function(x, p, *self._args, **self._kwargs)

    def _number(self, x: Array, p: Array) -> float:
        with np.errstate(all="ignore"):
            return float(np.asarray(self._apply(cp.Constant(x), p).value).item())

    def curvature(self, ordering: int) -> tuple[bool, bool]:
        return self._curvature

    def follows_shift(self) -> tuple[bool, bool]:
        return self._follows

    def _effect_of_a_rare(self, claim: float, chance: float) -> float:
        """What one rare outcome adds to the function of an amount that is otherwise 0."""
        p = np.array([chance, 0.5, 0.5])
        return self._number(np.array([claim, 0.0, 0.0]), p) - self._number(np.zeros(3), p)

    def _is_finite_on(self, side: int, index: float) -> bool:
        """Whether the function stays finite when its amount has a power tail of this index, of losses or of gains.

        Beyond x, such a tail has a chance of x ** -index. The effect of that one outcome must fade as x grows.
        """
        near, far = (abs(self._effect_of_a_rare(side * x, x**-index)) for x in _FAR_OUT ** (1 / max(index, 1)))
        return far == 0 or far < near / 2

    def domain(self, components: Components) -> tuple[Array, Array]:
        lower, upper = super().domain(components)
        if isinstance(components, Layers) and components.claim.lower > -math.inf and not upper[-1]:
            index = components.claim.right_tail.index
            lower[-1] = -math.inf if self._is_finite_on(-1, index) else 0.0
            upper[-1] = math.inf if self._is_finite_on(1, index) else 0.0
        return lower, upper

    def diverges(self, side: int) -> int:
        effect = self._effect_of_a_rare(side * _FAR_OUT[0], 1e-3)
        return int(np.sign(effect)) if effect and not math.isnan(effect) else 1 if self._curvature[0] else -1

    def _is_pinned(self, components: Components) -> Array:
        return np.asarray(np.equal(*self.domain(components)))

    def omitted(self, components: Components, u: Array) -> Array:
        return np.asarray(without_a_mean(components, u) | self._is_pinned(components))

    def value(self, components: Components, u: Array, shift: float) -> float:
        x, p = components.distribution(u)
        return self._number(x + shift, p)

    def floor(self, part: float, size: float, shifted: Callable[[float], float]) -> float:
        """The function's unit is unknown, so it is tried on amounts that are just that small."""
        noise, p = part * size, np.array([0.5, 0.3, 0.2])
        at_zero = self._number(np.zeros(3), p)
        changes = [self._number(np.array([0.0, -noise, noise]), p) - at_zero]
        changes += [self._number(np.full(3, sign * noise), p) - at_zero for sign in (-1, 1)]
        if self._defined.degree is None:  # it may have a threshold of its own, far from 0
            changes.append(shifted(noise) - shifted(-noise))
        return max((abs(change) for change in changes if math.isfinite(change)), default=0.0)

    def _slopes(self, outcomes: Array, p: Array) -> tuple[float, Array] | None:
        x = cp.Variable(len(p))
        return gradient_of(self._apply(x, p), x, outcomes)

    def tangent(self, components: Components, u: Array, shift: float) -> Plane | None:
        outcomes, p = components.distribution(u)
        found = self._slopes(outcomes + shift, p)
        if found is None:
            return None
        value, slopes = found
        gradient = components.weighted_sum(slopes) * ~self.omitted(components, u)
        return Plane(gradient, value - float(slopes @ (outcomes + shift)), slopes.sum())

    def _tilt(self, site: Site, table: Outcomes) -> Plane | None:
        """How the true gradient differs from the quadrature rule's. At a corner the two cannot be compared."""
        true, rough = (self.tangent(on, site.at, site.shift_at) for on in (site.components, table))
        if true is None or rough is None:
            return None
        tilt = Plane(
            (true.gradient - rough.gradient) * ~self.omitted(site.components, site.at),
            0.0,
            true.on_shift - rough.on_shift,
        )
        return tilt if np.abs(tilt.gradient[1:]).sum() <= _SMOOTH * np.abs(true.gradient[1:]).sum() else None

    def formulate(self, site: Site) -> Formulation:
        table = site.components.outcomes()
        p, degree = table.probabilities, self._defined.degree
        if len(p) * table.size > _MOST_DENSE_ENTRIES:
            raise ModelError(
                f"{self._defined.function.__name__} needs a row for each of {len(p):,} outcomes, which is more "
                f"than a solver can take. Use at most {_MOST_DENSE_ENTRIES // table.size:,}."
            )
        rows = table.rows(slice(None)) * ~self._is_pinned(site.components)
        unit = site.scale ** (1 / degree) if degree else 1.0

        tilt = None if table.exact or site.whole else self._tilt(site, table)

        def function(x: cp.Expression) -> cp.Expression:
            return unit**degree * self._apply(x / unit, p) if degree else self._apply(x, p)

        def plane(target: Target, duals: Array) -> Plane | None:
            slopes, constant = duals[:-1], duals[-1]
            if table.exact and type(target.components) is type(site.components):
                return Plane(target.components.weighted_sum(slopes), constant, slopes.sum())
            gradient, _, on_shift = tilt or Plane(np.zeros(table.size))
            return self._mixed_tangents(target, Plane(slopes @ rows + gradient, 0.0, slopes.sum() + on_shift))

        formulation = Formulation(Composed(function, rows), plane=plane)
        if table.exact:
            return formulation
        return corrected(self, site, formulation, lambda u, shift: self._number(table.values(u) + shift, p), tilt)

    def _mixed_tangents(self, target: Target, solvers: Plane) -> Plane | None:
        """The solver saw only a quadrature rule. Any mix of true tangents is valid: take the one most like its."""
        components, u, shift = target.components, target.at, target.shift_at
        finite = ~self.omitted(components, u)
        # The whole claim, and the amount itself, as the solver knows them and as they are here.
        probes = [np.append(0.0, np.ones(len(solvers.gradient) - 1)), target.answer]
        directions = [target.restate(probe) * finite for probe in probes]
        wanted = np.array([solvers.on_shift, *(solvers.gradient @ probe for probe in probes)])

        def readings(plane: Plane) -> Array:
            found = np.array([plane.on_shift, *(plane.gradient @ direction for direction in directions)])
            return (found - wanted) / np.where(wanted != 0, np.abs(wanted), 1.0)

        touching = self.tangent(components, u, shift)
        if touching is None or np.abs(readings(touching)).max() < 1e-9:
            return touching
        outcomes, p = components.distribution(u)
        size = float(p @ np.abs(outcomes)) + abs(shift)
        moves = [(0 * u, size), *((direction, 0.0) for direction in directions)]
        nearby = (self.tangent(components, u + s * du, shift + s * ds) for du, ds in moves for s in (_NUDGE, -_NUDGE))
        planes = [touching, *filter(None, nearby)]
        errors = np.array([readings(plane) for plane in planes]).T
        mix, _ = nnls(np.vstack([errors / np.abs(errors).max(), np.ones(len(planes))]), np.append(np.zeros(3), 1.0))
        gradients, constants, on_shifts = (np.array(parts) for parts in zip(*planes, strict=True))
        mix /= mix.sum()
        return Plane(mix @ gradients, float(mix @ constants), float(mix @ on_shifts))
