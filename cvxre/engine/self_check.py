"""A quick check of a CVXPY release that cvxre has not been tested with.

cvxre reads CVXPY's expression trees and its compiled cones, neither of which CVXPY promises to keep. A change there
must end in a clear refusal, never in a wrong answer.
"""

import functools
import math
from collections.abc import Callable

import cvxpy as cp
import numpy as np

from cvxre._atom_kinds import kind_of, require_distinct_classes
from cvxre._atoms import cone_data, exponent, gradient_of, linear_terms
from cvxre.engine.solving import plain
from cvxre.errors import CvxreError

#: The whole test suite passes on these releases. `pyproject.toml` declares the same range.
TESTED = ("1.9.3", "1.9.4")


def require_a_working_cvxpy() -> None:
    fault = None if cp.__version__ in TESTED else _first_fault(cp.__version__)
    if fault is not None:
        raise CvxreError(
            f"cvxre has not been tested with CVXPY {cp.__version__}, and a check of {fault} failed on it. Run "
            f'pip install "cvxpy=={TESTED[-1]}", or install a later cvxre.'
        )


@functools.cache
def _first_fault(version: str) -> str | None:
    for subject, check in _CHECKS.items():
        try:
            if not check():
                return subject
        except Exception as error:  # an unknown release can fail in any way
            return f"{subject} ({type(error).__name__})"
    return None


def _atoms_are_known() -> bool:
    require_distinct_classes()
    x = cp.Variable()
    return kind_of(cp.square(x)) == "rational power" and exponent(cp.sqrt(x)) == 0.5 and cp.huber(x, 3).M.value == 3


def _sums_are_read() -> bool:
    x, y = cp.Variable(), cp.Variable()
    terms = [(coefficient, node.id) for coefficient, node in linear_terms(3 * x - y / 2)]
    return terms == [(3.0, x.id), (-0.5, y.id)] and (x >= y).args[0] is y


def _gradients_are_right() -> bool:
    x = cp.Variable(2)
    found = gradient_of(np.array([1.0, 2.0]) @ cp.square(x), x, np.array([3.0, 1.0]))
    return found is not None and np.allclose(found[1], [6, 4])


def _cones_are_compiled() -> bool:
    """One small program with a cone of each kind, whose optimum is known."""
    v, m = cp.Variable(4), cp.Variable((2, 3))
    matrix = np.array([[0.0, 3.0, 0.0], [3.0, 0.0, 4.0], [0.0, 4.0, 0.0]])
    cones = [
        cp.norm(cp.hstack([v[0], 3.0])) <= 5,
        cp.exp(v[1]) <= 2,
        cp.PowCone3D(cp.Constant(16.0), cp.Constant(1.0), v[2], 0.25),
    ]
    target, held = np.arange(6.0).reshape(2, 3), [*cones, v[3] * np.eye(3) + matrix << 0]
    status = plain.solve(cp.Problem(cp.Minimize(cp.sum_squares(m - target) - cp.sum(v)), held))
    is_right = status == "solved" and np.allclose(v.value, [4, math.log(2), 2, -5], atol=1e-5)
    whole = cone_data(cp.Problem(cp.Minimize(cp.Variable(boolean=True) + 7), [v >= 0]))
    return is_right and np.allclose(m.value, target, atol=1e-5) and whole.constant == 7 and len(whole.integers) == 1


_CHECKS: dict[str, Callable[[], bool]] = {
    "its atoms": _atoms_are_known,
    "its sums and comparisons": _sums_are_read,
    "its gradients": _gradients_are_right,
    "its compiled cones": _cones_are_compiled,
}
