"""Refining a free form's knots: solve, bound over the whole class, and add knots in the cells that leave the gap."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from cvxre._checks import Array
from cvxre._log import log
from cvxre._precision import ROUNDING
from cvxre.losses.base import Line, as_knots
from cvxre.treaties.per_claim.curve import SAME_KNOT, Curve
from cvxre.treaties.per_claim.fine_bound import FineBound, Slack
from cvxre.treaties.per_claim.grid import Grid
from cvxre.treaties.per_claim.merging import curves_of
from cvxre.treaties.per_claim.shared_grid import grid_of
from cvxre.treaties.per_claim.stopping import StoppingRule
from cvxre.treaties.trials import Effort, T

_MOST_ROUNDS = 25
#: A curved optimum is dear to follow. After the first rounds, this many times the gap that is aimed for will do.
_CLOSE = 3.0
#: A program with a knot at each of this many claims still solves in a moment.
_FEW_CLAIMS = 200
#: A round leaves alone the cells that together hold only this part of the gap.
_LEFT_ALONE = 1 / 300
#: A cut within this part of a cell's width from its middle shrinks the cell enough without a second cut.
_CENTRAL = 0.35


@dataclass(frozen=True)
class Refined(Generic[T]):
    #: The latest contract, with the best bound so far.
    trial: T
    #: A contract with a few straight pieces that no finer contract has beaten yet.
    simple: T | None
    #: The rule that applies from here on.
    rule: StoppingRule
    #: The trial was solved only roughly, so it may not be handed out.
    is_draft: bool


@dataclass(frozen=True)
class Refinement(Generic[T]):
    #: The bound over the family. It also holds the optimiser, the family itself and the measures' breakpoints.
    bounds: FineBound[T]
    #: What the optimiser's attempts draw on.
    effort: Effort

    def run(self, state: Refined[T]) -> Refined[T]:
        gaps: list[float] = []
        for count in range(1, _MOST_ROUNDS + 1):
            simple = state.simple and state.simple.proven_by(state.trial)
            if simple is not None and state.rule.is_met(self.bounds.optimiser, simple):
                log.info("knot search stops: a contract with a few straight pieces meets the bound")
                return replace(state, trial=simple, simple=simple, is_draft=False)
            self.bounds.optimiser.progress(f"placing knots, round {count}")
            bounded, slack = self.bounds.of(state.trial)
            trial = self.bounds.or_relaxed(bounded).proven_by(state.trial)
            state = replace(state, trial=trial, simple=simple)
            gaps.append(min([slack.duality_gap.total / trial.size, *gaps[-1:]]))
            reason = self._reason_to_stop(state, gaps, count)
            gap = (trial.cost - trial.bound) / trial.size
            log.info("knot search, round %d: %d unknowns, gap %.1e; %s", count, len(trial.z), gap, reason or "refining")
            if reason:
                break
            finer = self._on_finer_knots(state, slack, gaps)
            if self.effort.is_spent and state.rule.fallback is not None:
                log.info("knot search: the effort is spent, so a gap of %.0e will do", state.rule.fallback.gap)
                state, gaps = replace(state, rule=state.rule.fallback), []
                self.effort.left = state.rule.effort
            elif finer is None or self.effort.is_spent:
                log.info("knot search stops: %s", "the effort is spent" if self.effort.is_spent else "no finer grid")
                break
            else:
                state = finer
        return state

    def _reason_to_stop(self, state: Refined[T], gaps: list[float], count: int) -> str | None:
        if self.bounds.optimiser.suffices(state.trial):
            return "the question is settled"
        if state.rule.is_met(self.bounds.optimiser, state.trial) or (count > 2 and self.is_close(state.trial)):
            return "the bound is met"
        return "the gap has stopped shrinking" if state.rule.has_stalled(gaps) else None

    def is_close(self, trial: T) -> bool:
        return trial.cost - trial.bound <= _CLOSE * self.bounds.optimiser.aim(trial)

    def _on_finer_knots(self, state: Refined[T], slack: Slack, gaps: list[float]) -> Refined[T] | None:
        accuracy, simple = state.rule.accuracy(gaps[-1]), state.simple
        is_converging = len(gaps) == 1 or gaps[-1] < gaps[-2] / 2
        kinks_of = simple if len(gaps) > 1 else None
        grid = self._finer_grid(state.trial, slack, state.rule, kinks_of, drop_idle=is_converging)
        finer = None if grid is None else self.bounds.optimiser.attempt(grid, state.trial, accuracy=accuracy)
        if finer is None:
            return None
        if simple is not None and simple.cost > finer.cost + finer.tie_tolerance + accuracy.cost * finer.size:
            simple = None
        return Refined(finer.proven_by(state.trial), simple, state.rule, is_draft=bool(accuracy.constraints))

    def _finer_grid(
        self, trial: T, slack: Slack, rule: StoppingRule, simple: T | None, *, drop_idle: bool
    ) -> Grid | None:
        """The trial's knots and new ones. None if there are no new ones, or no room for them."""
        enough = max(self.bounds.optimiser.aim(trial), rule.gap * trial.size) / 2
        knots, added = {}, 0
        curves, simple_curves = curves_of(trial), None if simple is None else curves_of(simple)
        new_knots = _new_knots(curves, slack, enough)
        for cession, curve in curves.items():
            added += len(as_knots(curve.knots, *new_knots[cession])) - len(curve.knots)
            kept = _knots_at_bends(curve) if drop_idle else curve.knots
            kinks = () if simple_curves is None else simple_curves[cession].knots_with_narrow_cells()
            knots[cession] = as_knots(kept, self.bounds.breakpoints.get(cession, ()), kinks, *new_knots[cession])
        has_room = sum(map(len, knots.values())) <= rule.most_knots
        return grid_of(self.bounds.family, self.bounds.family.pooled(knots)) if added and has_room else None

    def solved_in_full(self, state: Refined[T]) -> Refined[T]:
        """The state with its draft solved again on the same knots, accurately enough to be handed out."""
        optimiser, draft = self.bounds.optimiser, state.trial
        accuracy = state.rule.final_accuracy(optimiser.tolerance)
        if state.simple is None:
            exact = optimiser.solve(draft.space, draft, prove=False, accuracy=accuracy)
        else:
            exact = optimiser.attempt(draft.space, draft, accuracy=accuracy) or state.simple
        exact = exact.proven_by(draft)
        if not state.rule.is_met(optimiser, exact):
            exact = self.bounds.of(exact)[0].proven_by(exact)
        return replace(state, trial=exact, is_draft=False)

    def with_a_knot_at_every_claim(self, stalled: T) -> T | None:
        """The optimum with a knot at every claim, which closes the gap.

        None if the claims are many, or if that optimum costs more than the stalled contract.
        """
        grid = self.bounds.at_every_claim
        if grid is None or len(grid.lower) > _FEW_CLAIMS:
            return None
        log.info("knot search: solving with a knot at every claim")
        found = self.bounds.optimiser.attempt(grid_of(self.bounds.family, grid.knots), stalled)
        if found is None or found.cost > stalled.cost + stalled.tie_tolerance:
            return None
        return self.bounds.or_relaxed(self.bounds.of(found)[0]).proven_by(stalled)


def _new_knots(curves: Mapping[Line, Curve], slack: Slack, enough: float) -> dict[Line, list[Array]]:
    """For each function, the cuts in those of its cells that hold the most of the gap."""
    fine, duality_gap = slack
    # Each of the solver's cells is a run of the fine grid's cells.
    edges, gaps = {}, {}
    for cession, curve in curves.items():
        firsts = np.searchsorted(fine.knots[cession], curve.knots * (1 - SAME_KNOT))
        edges[cession] = np.append(firsts, len(fine.knots[cession]))
        gaps[cession] = np.diff(np.append(0, np.cumsum(duality_gap.by_entry[fine.slopes[cession]]))[edges[cession]])
    least = _least_gap_to_cut(np.concatenate(list(gaps.values())), enough)
    found: dict[Line, list[Array]] = {cession: [] for cession in curves}
    for cession in curves:
        gradient = duality_gap.gradient[fine.slopes[cession]]
        for cell in np.flatnonzero(gaps[cession] >= least):
            first, end = edges[cession][cell : cell + 2]
            found[cession].append(fine.knots[cession][first + _places_to_cut(gradient[first:end])])
    return found


def _least_gap_to_cut(gaps: Array, enough: float) -> float:
    """Cells with a smaller gap may stay as they are: together they leave `enough`, or a small part of the whole gap."""
    ordered = np.sort(gaps)
    left = np.searchsorted(np.cumsum(ordered), max(enough, _LEFT_ALONE * ordered.sum()))
    return float(max(ordered[min(left, len(ordered) - 1)], np.finfo(float).tiny))


def _places_to_cut(gradient: Array) -> Array:
    """Positions among a cell's fine parts: where the gradient's running sum is least and greatest, or the middle."""
    if len(gradient) <= 4:
        return np.arange(len(gradient))
    gained = np.append(0.0, np.cumsum(gradient[:-1]))
    cuts = np.array([np.argmax(gained), np.argmin(gained)])
    is_central = np.abs(cuts / len(gradient) - 0.5) < _CENTRAL
    return cuts if is_central.any() else np.append(cuts, len(gradient) // 2)


def _knots_at_bends(curve: Curve) -> Array:
    """The knots at which the slope changes, and their neighbours, which keep the multipliers right on either side."""
    bends = np.append(True, np.abs(np.diff(curve.slopes)) > ROUNDING)
    is_kept = np.convolve(bends, [1, 1, 1])[1:-1] > 0
    is_kept[-1] = True  # a heavy tail may fix the last slope
    return np.asarray(curve.knots[is_kept])
