"""Find the knots of a free-form contract.

Solve on a coarse grid, read a few straight pieces off the answer, polish them, and accept the result
only if a finer grid, which includes it, cannot do better. A truly curved optimum has no such reading;
its grid is refined until the objective stops improving.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvxre._checks import Array
from cvxre.engine.point import Point
from cvxre.engine.polish import Shape, allowance, interpolated, polish, snapped
from cvxre.engine.segments import guesses, importance
from cvxre.engine.session import Answer, NoAnswer, Session
from cvxre.errors import ModelError, SolverError
from cvxre.losses.base import Distribution, Line, as_knots
from cvxre.losses.outcomes import Outcomes
from cvxre.measures.moments import Mean
from cvxre.treaties.curve import Curve
from cvxre.treaties.grid import Grid

_MOST_ROUNDS = 8
_MOST_KNOTS = 420
_MOST_EXACT_KNOTS = 700
_NEIGHBOURS = 1 + np.array([-3e-2, -3e-3, -3e-4, 0.0, 3e-4, 3e-3, 3e-2])


def _grid(point: Point) -> Grid:
    assert isinstance(point.basis, Grid)
    return point.basis


def curves_of(point: Point) -> dict[Line, Curve]:
    return _grid(point).curves(point.z)


def best_free_form(session: Session, coarse: Answer) -> Answer:
    if coarse.doubt:
        return tidy(session, coarse)
    if rests_on_scenarios(session):
        return _on_scenarios(session, coarse)
    simple = _as_monotone(session, coarse)
    if simple is not None:
        return simple
    current, improvement = coarse, np.inf
    for turn in range(_MOST_ROUNDS):
        session.options.progress(f"placing knots, round {turn + 1}")
        if turn in (0, 1, 3) or improvement <= allowance(session, current):
            simple, current = _simplify(session, current)
            simple = simple or _at_every_claim(session, current)
            if simple is not None:
                return simple
        if improvement <= allowance(session, current) or current.doubt:
            break
        try:
            finer = session.solve(finer_grid(session, current.point, turn), current.point)
        except (NoAnswer, SolverError):
            break
        improvement = abs(current.cost - finer.cost)
        current = finer if finer.cost < current.cost else current
    tidied = replace(tidy(session, current), gap=current.gap + improvement)
    if improvement <= session.tolerance * current.size:
        return tidied
    return replace(
        tidied,
        gap=np.nan,
        doubt=f"More knots were still improving the objective, by {improvement / current.size:.1e} of its "
        "size at the last refinement.",
    )


def rests_on_scenarios(session: Session) -> bool:
    """Whether a measure depends on how claims fall together in a table, not only on their sizes."""
    return any(
        measure.terms.decided
        and not isinstance(measure.prototype, Mean)
        and isinstance(session.basis.form(measure.terms).components, Outcomes)
        for measure in session.task.measures
    )


def _at_every_claim(session: Session, near: Answer) -> Answer | None:
    """The true optimum, if the claims are so few that each can have a knot."""
    grid = _grid(session.start)
    claims = {line: grid.claim(line) for line in grid.knots}
    if sum(np.inf if claim.atoms is None else len(claim.atoms) for claim in claims.values()) > _MOST_EXACT_KNOTS:
        return None
    every = {
        line: as_knots(claim.atoms[:-1], grid.knots[line]) for line, claim in claims.items() if claim.atoms is not None
    }
    try:
        exact = session.solve(Grid(grid.treaty, every), near.point)
    except (NoAnswer, SolverError):
        return None
    simple = (interpolated(session, shape, exact) for shape in guesses(curves_of(exact.point), claims))
    return next(filter(None, simple), None) or tidy(session, exact)


def _on_scenarios(session: Session, coarse: Answer) -> Answer:
    """Any single claim can then be worth a bend of its own, so only a knot at every claim proves an optimum."""
    exact = _at_every_claim(session, coarse)
    if exact is not None:
        return exact
    answer = coarse
    for turn in (1, 2):
        session.options.progress(f"placing knots, round {turn}")
        with suppress(NoAnswer, SolverError):
            answer = session.solve(finer_grid(session, answer.point, turn, most=110), answer.point)
    doubt = (
        f"This is the best contract that bends only at {sum(map(len, _grid(answer.point).knots.values()))} knots. "
        "A bend at every claim could fit the table's noise a little better. Use rounded() for layers to place."
    )
    return replace(tidy(session, answer), gap=np.nan, doubt=doubt)


def _as_monotone(session: Session, coarse: Answer) -> Answer | None:
    """A bounded treaty's optimum is usually monotone, and far easier to read off in that class."""
    grid = _grid(coarse.point)
    if grid.treaty.admissible != "bounded":
        return None
    narrower = grid.treaty._on(grid.treaty.loss)
    narrower.admissible = "monotone"
    try:
        answer = session.solve(narrower._basis(session.anchors), coarse.point)
    except (NoAnswer, ModelError, SolverError):
        return None
    return _simplify(session, answer)[0] if answer.cost <= coarse.cost + 1e-3 * coarse.size else None


def _simplify(session: Session, current: Answer) -> tuple[Answer | None, Answer]:
    """The simplest contract that is as good as any, if there is one; and the best answer seen."""
    grid = _grid(current.point)
    for shape in guesses(curves_of(current.point), {line: grid.claim(line) for line in grid.knots}):
        candidate = polish(session, shape, current.point, current)
        if candidate is not None:
            verified, check = challenge(session, candidate)
            if verified is not None:
                return verified, current
            if check is not None and check.cost < current.cost:
                current = check
    return None, current


def follow(session: Session, shape: Shape, near: Point) -> Answer | None:
    """The optimum, if it has a shape foreseen from a neighbouring problem's."""
    candidate = polish(session, shape, near, None)
    return None if candidate is None else challenge(session, candidate)[0]


def challenging_grid(session: Session, point: Point, density: float = 1.7) -> Grid:
    """A finer grid than the first, with the contract's own kinks and their close neighbours."""
    knots = {}
    for line, curve in curves_of(point).items():
        nearby = np.outer(curve.knots, _NEIGHBOURS if len(curve.knots) < 12 else [1.0]).ravel()
        ends = _grid(session.start).knots[line][-1:]
        knots[line] = as_knots(_grid(point).claim(line).knots(density), session.anchors.get(line, ()), ends, nearby)
    return Grid(_grid(session.start).treaty, knots)


def challenge(session: Session, candidate: Answer) -> tuple[Answer | None, Answer | None]:
    """The candidate with its shadow prices if a finer grid cannot beat it, and that grid's answer."""
    try:
        check = session.solve(challenging_grid(session, candidate.point), candidate.point)
    except (NoAnswer, SolverError):
        return None, None
    if check.doubt or candidate.cost > check.cost + allowance(session, check):
        return None, check
    gap = check.gap + max(candidate.cost - check.cost, 0.0)
    return replace(check, point=candidate.point, cost=candidate.cost, gap=gap), check


def finer_grid(session: Session, point: Point, turn: int, most: int | None = None) -> Grid:
    """The first grid or a denser one, the knots that do something, and more where R bends."""
    grid, knots = _grid(point), {}
    for line, curve in curves_of(point).items():
        claim = grid.claim(line)
        added = _near_bends(curve, claim, most or _MOST_KNOTS // min(len(grid.knots), 3))
        knots[line] = as_knots(_grid(session.start).knots[line], claim.knots(1.7) if turn == 0 else [], added)
    return Grid(grid.treaty, knots)


def _near_bends(curve: Curve, claim: Distribution, most: int) -> Array:
    knots = curve.knots
    bends = np.abs(np.diff(curve.slopes))
    useful = np.append(False, bends > 1e-6)
    # A cell is worth splitting in proportion to the error that the bends at its ends imply.
    turning = np.append(bends, 0) + np.append(0, bends)
    need = np.where(turning > 1e-6, turning * importance(knots, claim), 0.0)
    tops = np.append(knots[1:], min(claim.upper, 10 * knots[-1]))
    if claim.atoms is not None:
        need *= np.searchsorted(claim.atoms, tops) > np.searchsorted(claim.atoms, knots, side="right")
    worth = np.flatnonzero(need > 1e-4 * need.max())
    room = max(most - 60 - int(useful.sum()), 8)
    parts = 4 if 3 * len(worth) <= room else 2
    split = worth[np.argsort(-need[worth])][: room // (parts - 1)]
    inner = np.linspace(knots[split], tops[split], parts + 1)[1:-1].ravel()
    if claim.atoms is not None:
        inner = claim.atoms[np.searchsorted(claim.atoms, inner, side="right") - 1]
        highest = claim.atoms[
            np.minimum(np.searchsorted(claim.atoms, knots[split], side="right"), len(claim.atoms) - 1)
        ]
        inner = np.append(inner, highest[: room // 4])
    return np.concatenate([knots[useful], inner])


def tidy(session: Session, answer: Answer) -> Answer:
    """Merge pieces whose slopes differ only by noise, if that costs nothing."""
    grid, curves = _grid(answer.point), curves_of(answer.point)
    for tolerance, rarity in ((2e-3, 1e-7), (2e-3, 0.0), (1e-5, 1e-9), (1e-7, 0.0)):
        merged = {line: _merged(curve, grid.claim(line), tolerance, rarity) for line, curve in curves.items()}
        pins: Mapping[Line, Array] = {line: snapped(curve.slopes, tolerance) for line, curve in merged.items()}
        coarser = Grid(grid.treaty, {line: curve.knots for line, curve in merged.items()})
        try:
            simpler = session.solve(coarser.pinned(pins), answer.point)
        except (NoAnswer, ModelError, SolverError):
            continue
        if simpler.cost <= answer.cost + allowance(session, answer):
            gap = answer.gap + max(simpler.cost - answer.cost, 0.0)
            return replace(answer, point=simpler.point, cost=simpler.cost, gap=gap)
    return answer


def _merged(curve: Curve, claim: Distribution, tolerance: float, rarity: float) -> Curve:
    """Also without knots so rarely reached that the solver could not tell their slopes."""
    reached = np.append(True, claim.sf(curve.knots[1:]) >= (rarity if claim.atoms is None else 1e-290 * rarity))
    return Curve(curve.knots[reached], curve.slopes[reached], curve.offset).merged(tolerance)
