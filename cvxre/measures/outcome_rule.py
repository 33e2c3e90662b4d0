"""A measure that is a CVXPY function of an amount's outcomes and their probabilities."""

import math
from abc import abstractmethod
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy.optimize import nnls

from cvxre._atoms import gradient_of
from cvxre._checks import Array
from cvxre._precision import DIFFERENCE_STEP, ROUNDING
from cvxre.errors import ModelError
from cvxre.losses.components import Components, Outcomes
from cvxre.losses.layers import Layers
from cvxre.measures.pieces import Composed
from cvxre.measures.rule import Formulation, Plane, Rule, Site, Target, corrected, without_a_mean

#: The formulation has a row for each outcome, and a solver takes no more entries than this.
_MOST_DENSE_ENTRIES = 20_000_000
#: Where the function is smooth, a quadrature rule gets its gradient right to this relative error.
_SMOOTH = 1e-2
#: A plane touches a measure if it is within this part of the measure's size.
_TOUCHING = 1e-7
#: A step in the slope is a jump if it is this many times the steps beside it. A round takes only so many jumps.
_JUMP, _MOST_CORNERS = 10.0, 10
#: Where to cut, counted in outcomes from the last one before a jump. A continuous law has its corner between two.
_AROUND_A_JUMP = np.append(-1, np.linspace(0, 1, 9))
#: Two amounts beyond any money, at which to try how a function grows.
_FAR_OUT = np.array([1e40, 1e80])


class _Corners:
    """The claim sizes at which a measure's quadrature rule is cut, and the layers that they were found on."""

    layers: Layers | None = None
    claims: Array = np.empty(0)


class OutcomeRule(Rule):
    """A subclass gives the `expression`. The value, the formulation and the planes of the bound all follow from it."""

    #: The d with `expression(s * x, p) == s ** d * expression(x, p)` for all s > 0, if there is one.
    degree: float | None = None

    @abstractmethod
    def expression(self, x: cp.Expression, p: Array) -> cp.Expression:
        """The measure of the outcomes x, which have the probabilities p."""

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def order(self) -> float:  # type: ignore[override]
        return self.degree or 1

    def _number(self, x: Array, p: Array) -> float:
        with np.errstate(all="ignore"):
            return float(np.asarray(self.expression(cp.Constant(x), p).value).item())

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
        return int(np.sign(effect)) if effect and not math.isnan(effect) else 1 if self.curvature(0)[0] else -1

    def _is_pinned(self, components: Components) -> Array:
        return np.asarray(np.equal(*self.domain(components)))

    def omitted(self, components: Components, u: Array) -> Array:
        return np.asarray(without_a_mean(components, u) | self._is_pinned(components))

    def value(self, components: Components, u: Array, shift: float) -> float:
        x, p = components.distribution(u)
        return self._number(x + shift, p)

    def floor(self, part: float, size: float, shifted: Callable[[float], float]) -> float:
        """The function's value on amounts of this small size. Its unit is unknown, so it has to be tried."""
        noise, p = part * size, np.array([0.5, 0.3, 0.2])
        at_zero = self._number(np.zeros(3), p)
        changes = [self._number(np.array([0.0, -noise, noise]), p) - at_zero]
        changes += [self._number(np.full(3, sign * noise), p) - at_zero for sign in (-1, 1)]
        if self.degree is None:  # the function may have a threshold of its own, far from 0
            changes.append(shifted(noise) - shifted(-noise))
        return max((abs(change) for change in changes if math.isfinite(change)), default=0.0)

    def _slopes(self, outcomes: Array, p: Array) -> tuple[float, Array] | None:
        x = cp.Variable(len(p))
        return gradient_of(self.expression(x, p), x, outcomes)

    def tangent(self, components: Components, u: Array, shift: float) -> Plane | None:
        outcomes, p = components.distribution(u)
        found = self._slopes(outcomes + shift, p)
        if found is None:
            return None
        value, slopes = found
        gradient = components.weighted_sum(slopes) * ~self.omitted(components, u)
        return Plane(gradient, value - float(slopes @ (outcomes + shift)), slopes.sum())

    def _tilt(self, site: Site, table: Outcomes) -> Plane | None:
        """The true gradient less the quadrature rule's gradient. None at a corner, where the two cannot be compared."""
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
        components, corners = site.components, self._corners(site)
        table = (
            components.quadrature(corners) if isinstance(components, Layers) and len(corners) else components.outcomes()
        )
        p, degree = table.probabilities, self.degree
        if len(p) * table.size > _MOST_DENSE_ENTRIES:
            raise ModelError(
                f"{self.name} needs a row for each of {len(p):,} outcomes, which is more "
                f"than a solver can take. Use at most {_MOST_DENSE_ENTRIES // table.size:,}."
            )
        rows = table.rows(slice(None)) * ~self._is_pinned(site.components)
        unit = site.scale ** (1 / degree) if degree else 1.0

        tilt = None if table.exact or site.is_exported or len(corners) else self._tilt(site, table)

        def function(x: cp.Expression) -> cp.Expression:
            return unit**degree * self.expression(x / unit, p) if degree else self.expression(x, p)

        def plane(target: Target, duals: Array) -> Plane | None:
            slopes, constant = duals[:-1], duals[-1]
            if table.exact and type(target.components) is type(site.components):
                return Plane(target.components.weighted_sum(slopes), constant, slopes.sum())
            if (by_cell := self._plane_by_cell(target, table, duals, site.scale)) is not None:
                return by_cell
            gradient, _, on_shift = tilt or Plane(np.zeros(table.size))
            return self._mixed_tangents(target, Plane(slopes @ rows + gradient, 0.0, slopes.sum() + on_shift))

        formulation = Formulation(Composed(function, rows, p), plane=plane)
        if table.exact:
            return formulation
        return corrected(self, site, formulation, lambda u, shift: self._number(table.values(u) + shift, p), tilt)

    def _corners(self, site: Site) -> Array:
        """Claim sizes on each side of every corner that the function has had on these knots, such as that of |x|.

        At a corner, the function's slope per unit of probability jumps from one outcome to the next. A quadrature rule
        whose cell holds a corner is inexact, and so are the multipliers that a solver finds on it.
        """
        layers, known = site.components, site.state(_Corners)
        if not isinstance(layers, Layers) or layers.outcomes().exact or site.is_exported:
            return np.empty(0)
        if known.layers is not layers:
            known.layers, known.claims = layers, np.empty(0)
        outcomes, p = layers.distribution(site.at)
        found = self._slopes(outcomes + site.shift_at, p)
        if found is not None:
            claims = layers.distribution(np.append(0.0, np.ones(len(site.at) - 1)))[0]
            steps = np.abs(np.diff(found[1] / p))
            beside = np.append(steps[1:], 0.0) + np.append(0.0, steps[:-1])
            jumps = np.flatnonzero((steps > _JUMP * beside) & (steps > _SMOOTH * np.abs(found[1]).sum()))
            around = (jumps[:_MOST_CORNERS, None] + _AROUND_A_JUMP).ravel()
            known.claims = np.union1d(known.claims, np.interp(around, np.arange(len(claims)), claims))
        return known.claims

    def _plane_by_cell(self, target: Target, table: Outcomes, duals: Array, scale: float) -> Plane | None:
        """The solver's own plane, carried from a quadrature rule to the true law. None unless it touches the measure.

        The solver's multipliers give f(x) >= slopes @ x + constant for any outcomes x of the quadrature rule. Put in
        the amount's mean within each cell. That is smaller in convex order than the amount itself, so the plane is
        below any measure which respects the convex order. The plane touches where f is linear within each cell.
        """
        if not self.respects_convex_order or not isinstance(target.components, Layers):
            return None
        slopes, constant, components = duals[:-1], duals[-1], target.components
        outcomes = table.values(target.answer) + target.shift_at
        # Away from a corner the multipliers are the gradient, but for the solver's noise on the rarest outcomes.
        value, exact = self._slopes(outcomes, table.probabilities) or (0.0, np.full(len(slopes), np.inf))
        if np.abs(exact - slopes).sum() <= DIFFERENCE_STEP * np.abs(slopes).sum():
            slopes, constant = exact, value - float(exact @ outcomes)
        gradient = components.reweighted_mean(table, slopes) * ~self.omitted(components, target.at)
        plane = Plane(gradient, constant, slopes.sum())
        shortfall = self.value(components, target.at, target.shift_at) - plane.height(target.at, target.shift_at)
        return plane if abs(shortfall) <= _TOUCHING * scale else None

    def _mixed_tangents(self, target: Target, solvers: Plane) -> Plane | None:
        """The mix of true tangents near the answer that is most like the solver's plane on a quadrature rule.

        Any mix of true tangents is below the measure.
        """
        components, u, shift = target.components, target.at, target.shift_at
        finite = ~self.omitted(components, u)
        # The planes are compared along the whole claim and along the amount itself, which exist on any knots.
        probes = [np.append(0.0, np.ones(len(solvers.gradient) - 1)), target.answer]
        directions = [target.restate(probe) * finite for probe in probes]
        wanted = np.array([solvers.on_shift, *(solvers.gradient @ probe for probe in probes)])

        def readings(plane: Plane) -> Array:
            found = np.array([plane.on_shift, *(plane.gradient @ direction for direction in directions)])
            return (found - wanted) / np.where(wanted != 0, np.abs(wanted), 1.0)

        touching = self.tangent(components, u, shift)
        if touching is None or np.abs(readings(touching)).max() < ROUNDING:
            return touching
        outcomes, p = components.distribution(u)
        size = float(p @ np.abs(outcomes)) + abs(shift)
        moves = [(0 * u, size), *((direction, 0.0) for direction in directions)]
        nearby = (
            self.tangent(components, u + s * du, shift + s * ds)
            for du, ds in moves
            for s in (DIFFERENCE_STEP, -DIFFERENCE_STEP)
        )
        planes = [touching, *filter(None, nearby)]
        errors = np.array([readings(plane) for plane in planes]).T
        mix, _ = nnls(np.vstack([errors / np.abs(errors).max(), np.ones(len(planes))]), np.append(np.zeros(3), 1.0))
        gradients, constants, on_shifts = (np.array(parts) for parts in zip(*planes, strict=True))
        mix /= mix.sum()
        return Plane(mix @ gradients, float(mix @ constants), float(mix @ on_shifts))
