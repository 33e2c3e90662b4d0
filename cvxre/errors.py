"""Every error that cvxre raises on purpose. Each message names the cause and a remedy."""

from collections.abc import Mapping, Sequence

from cvxre._text import shortened

#: A message may quote whatever it was given. Its cause comes first and its remedy last, so its middle can go.
_MOST_CHARACTERS = 590


class CvxreError(Exception):
    """Base class. `status` and `exit_code` are what the command line reports."""

    status = "invalid"
    exit_code = 2

    def __init__(self, message: str = "") -> None:
        is_long = len(message) > _MOST_CHARACTERS or message.count("\n") > 8
        super().__init__(shortened(message, _MOST_CHARACTERS) if is_long else message)


class InputError(CvxreError, ValueError):
    """A number, a table or a file is not valid."""


class ModelError(CvxreError, ValueError):
    """The inputs are valid, but the problem stated with them cannot be solved as it is."""


class NotConvexError(ModelError):
    """A term makes the problem non-convex."""


class InfiniteMomentError(ModelError):
    """No contract makes every measure finite."""


class InfeasibleError(CvxreError):
    """No contract meets the constraints.

    `conflict` names a minimal set of constraints that cannot hold together. `limits` gives, for each
    of them, the nearest limit at which that set can hold.
    """

    status = "infeasible"
    exit_code = 3

    def __init__(self, message: str, conflict: Sequence[str] = (), limits: Mapping[str, float] | None = None) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)
        self.limits = dict(limits or {})


class UnboundedError(CvxreError):
    """The objective improves without limit."""

    status = "unbounded"
    exit_code = 3


class SolverError(CvxreError):
    """No solver gave an answer that passed verification."""

    status = "failed"
    exit_code = 4
