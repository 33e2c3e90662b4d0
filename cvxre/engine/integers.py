"""Bases with on-or-off decisions: HiGHS when the rest is linear, branch and bound when it is not."""

import time
from dataclasses import replace

import numpy as np

from cvxre._checks import Array
from cvxre.engine.point import Point
from cvxre.engine.session import TIMED_OUT, Answer, NoAnswer, Session
from cvxre.errors import SolverError
from cvxre.treaties.base import Basis


def solve(session: Session, basis: Basis, start: Point, deadline: float | None = None) -> Answer:
    """`session.solve` for any basis. Shadow prices are those with the switches held as they are."""
    deadline = deadline or time.monotonic() + session.options.time_limit
    if not basis.integers.any():
        return session.solve(basis, start, deadline=deadline)
    # The relaxation is quick, and leaves the working sets nearly right for the integer search.
    relaxed = session.solve(basis.within(basis.lower, basis.upper), start, deadline=deadline)
    if not session.was_linear:
        best, bound = _branch_and_bound(session, basis, relaxed, deadline)
    else:
        session.options.progress("searching the integers")
        try:
            found = session.solve(basis, relaxed.point, deadline=deadline)
        except NoAnswer as stop:
            if stop.args[0] == "infeasible":
                raise
            best, bound = _branch_and_bound(session, basis, relaxed, deadline)
        else:
            best, bound = (
                _switched(session, basis, found.point),
                max(found.cost - found.gap, relaxed.cost - relaxed.gap),
            )
            best = replace(best, solver=found.solver)
    gap = max(best.cost - bound, 0.0)
    doubt = best.doubt or (TIMED_OUT if gap > session.tolerance * best.size else None)
    return replace(best, gap=gap, doubt=doubt, duals=(None, None))


def _switched(session: Session, basis: Basis, point: Point) -> Answer:
    held = np.round(point.z)
    lower, upper = (np.where(basis.integers, held, bound) for bound in (basis.lower, basis.upper))
    return session.solve(basis.within(lower, upper), point)


def _branch_and_bound(session: Session, basis: Basis, root: Answer, deadline: float) -> tuple[Answer, float]:
    """Dive for a first answer, then take the lowest bound next. Returns the best and a bound on the optimum."""
    best: Answer | None = None
    pruned = np.inf
    waiting: list[tuple[float, Array, Array, Answer]] = [(root.cost, basis.lower, basis.upper, root)]
    while waiting and (best is None or time.monotonic() < deadline):
        if time.monotonic() > deadline + 30:
            raise SolverError(
                "The integer search found no contract in time. Raise the time limit, or use fewer quotes."
            )
        at = -1 if best is None else int(np.argmin([node[0] for node in waiting]))
        cost, lower, upper, node = waiting.pop(at)
        if best is not None and cost >= best.cost - 0.1 * session.tolerance * best.size:
            pruned = min(pruned, cost)
            continue
        z = node.point.z
        rounded = basis.decided(z)
        if basis.violation(rounded) <= 1e-9:
            best, pruned = _switched(session, basis, Point(basis, rounded, node.point.values)), min(pruned, cost)
            continue
        unsure = np.where(basis.integers & (lower < upper), basis.unsettled(z), -1.0)
        at = int(np.argmax(unsure))
        for value in sorted((0.0, 1.0), key=lambda value: -abs(value - z[at])) if unsure[at] >= 0 else ():
            low, high = lower.copy(), upper.copy()
            low[at] = high[at] = value
            try:
                child = session.solve(basis.within(low, high), node.point)
            except NoAnswer as stop:
                pruned = pruned if stop.args[0] == "infeasible" else min(pruned, cost)
                continue
            waiting.append((child.cost, low, high, child))
        session.options.progress(f"branching, {len(waiting)} open")
    if best is None:
        raise NoAnswer("infeasible" if pruned == np.inf else "failed")
    return best, min([pruned, *(node[0] for node in waiting)])
