"""What any solver gives back."""

from typing import NamedTuple

from cvxre._checks import Array


class Outcome(NamedTuple):
    #: One of solved, stopped (by a time limit, with an answer), infeasible, unbounded and failed.
    status: str
    x: Array | None = None
    #: The multipliers of the rows. For an infeasible program, they are the ray that shows it. An integer program has
    #: none.
    y: Array | None = None
    #: For an integer program: how far the solver says that x may be above the optimum.
    gap: float = 0.0
    solver: str = ""


FAILED = Outcome("failed")
