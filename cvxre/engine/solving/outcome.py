"""What any solver gives back."""

from typing import NamedTuple

from cvxre._checks import Array


class Outcome(NamedTuple):
    #: solved, stopped (by a time limit, with an answer), infeasible, unbounded or failed.
    status: str
    x: Array | None = None
    #: The multipliers of the rows; if it is infeasible, those that show it. An integer program has none.
    y: Array | None = None
    #: For an integer program: how far the solver says that x may be above the optimum.
    gap: float = 0.0
    solver: str = ""


FAILED = Outcome("failed")
