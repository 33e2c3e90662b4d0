"""Capital injections for the diffusion: the largest V that meets the HJB inequality, as a cone program.

Everything is in t = ln y, with y the distance below the safe level as a part of it. Close to the safe level
V falls below anything a solver can see. The same equation is therefore first integrated for the ratio
w = d ln V / dt, which stays moderate. That sets the program's grid and scales, checks its answer, and
continues it towards the safe level.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from cvxre._checks import Array
from cvxre.dynamic.injections.process import Process
from cvxre.engine.solving import plain
from cvxre.errors import SolverError

_CELLS = 800
#: The program covers the surpluses at which ln V is within this of ln V(0).
_DEPTH = 9.0


class _Equation(NamedTuple):
    """min over b of (noise (b / y)^2 (V'' - V') + (1 - drift b / y) V' - discount V) = 0, in units of the interest."""

    noise: float
    drift: float
    discount: float

    def retention(self, t: Any, w: Any) -> Any:
        return np.minimum(2 * np.exp(t) * (w - self.discount) / (self.drift * w), 1.0)

    def ratio_slopes(self, t: float, state: Array) -> list[float]:
        w = state[0]
        u = self.retention(t, w) / np.exp(t)
        return [(self.discount - w + self.drift * u * w) / (self.noise * u**2) - w * (w - 1), w]


def solve(model: Process) -> tuple[Array, Array, Array, float]:
    """The surpluses, retentions and values, and the relative error of V(0)."""
    safe, per_interest = model.safe_level, model.rate / model.interest
    equation = _Equation(
        per_interest * model.square / (2 * safe**2),
        per_interest * model.mean * model.reinsurer_loading / safe,
        model.discount / model.interest,
    )
    ratio, log_value = _ratio_form(equation)
    probes = -np.geomspace(30, 1e-12, 4000)
    end = np.interp(-_DEPTH, log_value(probes), probes)
    t = np.linspace(0, end, _CELLS + 1)
    (coarse, _), (fine, shares) = (_program(equation, grid, ratio, log_value) for grid in (t[::2], t))
    values = fine + np.interp(-t, -t[::2], (fine[::2] / coarse - 1) / 3) * fine
    error = float(abs(values[0] * ratio(0.0) - 1))
    if not error < 1e-3:
        raise SolverError(
            f"The cone program and the integrated equation differ by {error:.1e}. Use process='classical'."
        )
    beyond = np.log(np.exp(end) * np.linspace(1, 0, 1001)[1:-1])
    t = np.append(t, beyond)
    retention = np.append(shares, equation.retention(beyond, ratio(beyond)))
    value = np.append(values, values[-1] * np.exp(log_value(beyond) - log_value(end)))
    if equation.retention(0.0, ratio(0.0)) == 1:
        # The retention has a corner where it leaves 1, which needs a point of its own.
        corner = brentq(lambda at: equation.retention(at, ratio(at)) - (1 - 1e-12), -60, 0, xtol=1e-12)
        at = max(int(np.searchsorted(-t, -corner)), 1)
        there = value[at - 1] * np.exp(log_value(corner) - log_value(t[at - 1]))
        t, retention, value = np.insert(t, at, corner), np.insert(retention, at, 1.0), np.insert(value, at, there)
    surplus, retention, value = safe * np.append(-np.expm1(t), 1.0), np.append(retention, 0), safe * np.append(value, 0)
    distinct = np.append(np.diff(surplus) > 0, True)
    return surplus[distinct] + 0.0, retention[distinct], value[distinct], error


def _ratio_form(equation: _Equation) -> tuple[Any, Any]:
    """w(t), and ln V(t) / V(0). Any large start will do: the equation forgets it long before it matters."""
    start = 2 * (1 + equation.discount + equation.drift**2 / equation.noise)
    options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-11}
    settled = solve_ivp(equation.ratio_slopes, (-130, -70), [start, 0.0], **options).y[0, -1]
    found = solve_ivp(
        equation.ratio_slopes, (-70, 0), [settled, -70 * settled], dense_output=True, max_step=1, **options
    )
    if not found.success:
        raise SolverError(
            f"The diffusion's equation could not be integrated ({found.message}). Use process='classical'."
        )
    return (lambda t: found.sol(t)[0]), (lambda t: found.sol(t)[1] - found.y[1, -1])


def _program(equation: _Equation, t: Array, ratio: Any, log_value: Any) -> tuple[Array, Array]:
    """V (in safe levels) and b on the grid, by central differences with a ghost point at each end."""
    h, w, guess = t[0] - t[1], ratio(t), equation.retention(t, ratio(t))
    logs = log_value(t)
    logs = np.concatenate([[logs[0] + h * w[0]], logs, [logs[-1] - h * w[-1]]])
    scaled = cp.Variable(len(t) + 2)
    above, own = cp.multiply(np.exp(logs[:-2] - logs[1:-1]), scaled[:-2]), scaled[1:-1]
    below = cp.multiply(np.exp(logs[2:] - logs[1:-1]), scaled[2:])
    first, second = (above - below) / (2 * h), (above - 2 * own + below) / h**2
    # With b = guess * u, the inequality is a u^2 + b u + c >= 0 for u from 0 to 1 / guess.
    u = guess / np.exp(t)
    unit = w * (1 + equation.drift * u)
    a = cp.multiply(equation.noise * u**2 / unit, second - first)
    b = cp.multiply(-equation.drift * u / unit, first)
    c = cp.multiply(1 / unit, first - equation.discount * own)
    spare = cp.Variable(len(t))
    bent = a + cp.multiply(guess, spare)
    constraints = [
        cp.SOC(bent + c, cp.vstack([b - spare, bent - c]), axis=0),
        spare >= 0,
        first[0] / w[0] == 1,
        first[-1] / w[-1] == own[-1],
    ]
    problem = cp.Problem(cp.Maximize(cp.sum(own) / len(t)), constraints)
    if plain.solve(problem) != "solved":
        raise SolverError("The solver failed on the diffusion's cone program. Use process='classical'.")
    shares = np.clip(guess * -b.value / (2 * np.maximum(a.value, 1e-300)), 0, 1)
    return own.value * np.exp(logs[1:-1]) / w[0], shares
