"""Find the knots of a free-form contract: solve, price every slice, add knots where the bound is loose.

Along the way, a few straight pieces are read off the answer and fitted exactly. They are the result as soon
as they meet the bound, since a contract to place should have no more layers than it needs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Generic

import numpy as np

from cvxre._checks import Array
from cvxre.losses.base import Line, as_knots
from cvxre.treaties.basis import Basis, Regret
from cvxre.treaties.per_claim import windows
from cvxre.treaties.per_claim.cession import Cession
from cvxre.treaties.per_claim.curve import Curve
from cvxre.treaties.per_claim.envelope import Sizes, jumps_in_a_law
from cvxre.treaties.per_claim.grid import Grid
from cvxre.treaties.per_claim.merging import curves_of, merged
from cvxre.treaties.per_claim.readings import Shape, readings
from cvxre.treaties.per_claim.shared_grid import grid_of
from cvxre.treaties.trials import EXACT, Accuracy, Effort, Optimiser, T

_MOST_ROUNDS = 25
_MOST_KNOTS = 900
#: Without a limit on its slopes, R could chase each claim of a large table. For each line, it gets this many knots.
_MOST_LOOSE_KNOTS = 40
#: The search ends after this many rounds that do not halve the gap.
_PATIENCE = 4
#: On a table with more claims than this, closing the last of the gap would only fit its noise.
MOST_EXACT_CLAIMS = 700
TABLE_GAP = 7e-4
#: On a shorter one, that is given up once this much effort has gone into it: about two seconds.
_TABLE_EFFORT = 2e6
#: Off tables, a search that spends this much on each line has stalled.
_LINE_EFFORT = 1e7
#: A program with a knot at each of this many claims still solves in a moment.
_FEW_CLAIMS = 200
#: While the gap is above this, a round needs only a draft of a contract.
_DRAFTING = 1e-5
#: After the first rounds, the search stops at this many times the gap that it aims for.
_CURVED = 3.0
#: About the gap of a first grid.
_FIRST_GAP = 1e-2
#: A continuous claim is priced in this many parts of each cell, and at these distances from each bend.
_PARTS = 8
_NEARBY = 1 + np.outer([-1, 1], 10.0 ** -np.arange(2, 10)).ravel()
#: With wide cells on both sides of a kink, a whole range of prices would fit it. Narrow ones leave only the true.
_BESIDE = 1 + np.array([-1e-5, 0, 1e-5])


class KnotSearch(Generic[T]):
    """`cession` is the class to search, and `on_years` says that a measure depends on how claims fall together."""

    def __init__(
        self, optimiser: Optimiser[T], cession: Cession, anchors: Mapping[Line, Sequence[float]], *, on_years: bool
    ) -> None:
        self._effort = Effort(_TABLE_EFFORT if on_years else _LINE_EFFORT * len(cession.strands))
        self._optimiser, self._cession, self._anchors = optimiser.rationed(self._effort), cession, anchors
        self._claims = {strand: cession.claim(strand) for strand in cession.strands}
        self._on_years, self._roughly, self._most_knots = on_years, 0.0, _MOST_KNOTS
        if (on_years and not has_few_claims(cession)) or can_tell_models_apart(cession):
            self._settle_for_less()
        self._at_every_claim: Grid | None = None

    def _settle_for_less(self) -> None:
        """From here on, stop short of the table's noise, whatever effort that takes."""
        self._roughly, self._effort.left = TABLE_GAP, np.inf
        if not self._cession.rises_with_the_claim:
            self._most_knots, self._roughly = _MOST_LOOSE_KNOTS * len(self._claims), 10 * TABLE_GAP

    def run(self, first: Basis, start: T | None) -> T:
        found = self._refined(first, start)
        is_settled = self._optimiser.suffices(found) or self._is_close(found)
        return found if is_settled else self._with_every_knot(found)

    def _refined(self, first: Basis, start: T | None) -> T:
        optimiser, accuracy = self._optimiser, self._accuracy(_FIRST_GAP if self._on_years else 0.0)
        trial = optimiser.solve(first, start, prove=False, accuracy=accuracy)
        simple = None if self._on_years or optimiser.suffices(trial) else self._simplest(trial, eager=False)
        trial = trial.proven_by(simple or trial)
        gaps = [np.inf] * _PATIENCE
        for turn in range(_MOST_ROUNDS):
            if simple is not None and self.is_proven(simple := simple.proven_by(trial)):
                return simple
            optimiser.progress(f"placing knots, round {turn + 1}")
            priced, whole, regret = self.priced(trial)
            trial = self._floored(priced).proven_by(trial)
            is_close = turn > 1 and self._is_close(trial)
            gaps.append(min(regret.total / trial.size, gaps[-1]))
            if optimiser.suffices(trial) or self.is_proven(trial) or is_close or self._is_stuck(gaps):
                break
            grid = self._finer(trial, whole, regret, simple if turn else None, drop_idle=gaps[-1] < gaps[-2] / 2)
            finer = None if grid is None else optimiser.attempt(grid, trial, accuracy=self._accuracy(gaps[-1]))
            if self._effort.is_spent and self._on_years:
                self._settle_for_less()
                gaps = [np.inf] * _PATIENCE
                continue
            if finer is None or self._effort.is_spent:
                break
            trial, accuracy = finer.proven_by(trial), self._accuracy(gaps[-1])
            if simple is not None and simple.cost > trial.cost + trial.allowance + accuracy.cost * trial.size:
                simple = None
        return self._finished(trial, simple, is_draft=bool(accuracy.constraints))

    def _accuracy(self, gap: float) -> Accuracy:
        """What a round needs, after one that left this gap."""
        cost = max(self._roughly / 4, min(gap, _FIRST_GAP) / 40 if self._on_years else _DRAFTING / 100)
        return Accuracy(cost, cost / 10) if self._roughly or gap > _DRAFTING else EXACT

    def _is_close(self, trial: T) -> bool:
        """A curved optimum is dear to follow further than it has to be."""
        return trial.cost - trial.bound <= _CURVED * self._optimiser.aim(trial)

    def _is_stuck(self, gaps: list[float]) -> bool:
        chases_claims = self._roughly and not self._cession.rises_with_the_claim
        patience = _PATIENCE // 2 if chases_claims else _PATIENCE
        return gaps[-1] > gaps[-1 - patience] / 2

    def _with_every_knot(self, stalled: T) -> T:
        """The last resort where claims are few: a knot at each, which leaves the bound nothing to find."""
        optimiser, whole = self._optimiser, self._at_every_claim
        if whole is None or self._roughly or len(whole.lower) > _FEW_CLAIMS:
            return stalled
        found = optimiser.attempt(grid_of(self._cession, whole.knots), stalled)
        if found is None or found.cost > stalled.cost + stalled.allowance:
            return stalled
        found = self._floored(self.priced(found)[0]).proven_by(stalled)
        if found.cost > stalled.cost - stalled.allowance:
            return stalled.proven_by(found)
        return merged(optimiser, found)

    def _finished(self, trial: T, simple: T | None, *, is_draft: bool) -> T:
        optimiser = self._optimiser
        accuracy = Accuracy(self._roughly / 4, optimiser.tolerance / 5) if self._roughly else EXACT
        if optimiser.suffices(trial) and not is_draft:
            return trial
        if is_draft and self._roughly:
            # Merging solves it again anyway.
            tidy = merged(optimiser, trial, accuracy)
            if tidy is not trial:
                return tidy
        if is_draft:
            if simple is None:
                exact = optimiser.solve(trial.basis, trial, prove=False, accuracy=accuracy)
            else:
                exact = optimiser.attempt(trial.basis, trial, accuracy=accuracy) or simple
            exact = exact.proven_by(trial)
            trial = exact if self.is_proven(exact) else self.priced(exact)[0].proven_by(exact)
        if simple is None or simple.cost > trial.cost + trial.allowance:
            is_rough = self._roughly or optimiser.suffices(trial)
            simple = None if is_rough else self._simplest(trial, eager=not self._on_years)
        return merged(optimiser, trial, accuracy) if simple is None else simple.proven_by(trial)

    def is_proven(self, trial: T) -> bool:
        aim = max(self._optimiser.aim(trial), self._roughly * min(abs(trial.cost), trial.size))
        return trial.cost - trial.bound <= aim

    def priced(self, trial: T) -> tuple[T, Grid, Regret]:
        """The trial with its own bound over the whole class, the grid that stands for that class, and the regret."""
        whole = self._at_every_claim
        if whole is None:
            curves = curves_of(trial)
            knots = {k: _pricing_knots(c, curves[k], self._anchors.get(k, ())) for k, c in self._claims.items()}
            whole = grid_of(self._cession, self._pooled(knots), whole=True)
            if all(claim.atoms is not None for claim in self._claims.values()):
                self._at_every_claim = whole
        priced, regret = self._optimiser.price(trial, whole)
        return priced, whole, regret

    @cached_property
    def _relaxed_optimum(self) -> T | None:
        return self._optimiser.relaxed_optimum()

    def _floored(self, priced: T) -> T:
        """Only for a trial whose slopes were all free, since its prices then count as proven."""
        is_tight = priced.cost - priced.bound <= self._optimiser.aim(priced)
        return priced if is_tight else priced.bounded_by(self._relaxed_optimum)

    def _simplest(self, rival: T, *, eager: bool) -> T | None:
        """The contract with the fewest straight pieces that is as good as `rival`, with its own bound."""
        for shape in readings(curves_of(rival), self._claims, eager=eager):
            if self._on_years and sum(len(reaches) for _, reaches in shape.values()) > 2 * len(shape):
                break  # on a table, so many kinks are its noise
            found = self.fitted(shape, rival, rival)
            if found is not None:
                return self.certified(found)
        return None

    def certified(self, simple: T) -> T:
        """With its bound. Narrow windows leave the prices vague; pieces that are free to bend settle them."""
        priced = self.priced(simple)[0]
        if self.is_proven(priced) or priced.cost - priced.bound > _DRAFTING * priced.size:
            return priced
        knots = {
            line: as_knots(
                np.outer(curve.knots, _BESIDE).ravel(), self._claims[line].knots(0.3), self._anchors.get(line, ())
            )
            for line, curve in curves_of(simple).items()
        }
        bent = self._optimiser.attempt(grid_of(self._cession, self._pooled(knots)), simple)
        return priced if bent is None else priced.proven_by(self.priced(bent)[0])

    def fitted(self, shape: Shape, near: T, rival: T | None) -> T | None:
        cession = self._cession
        if all(np.all(np.abs(curve.slopes - 0.5) < 0.55) for curve, _ in shape.values()):
            cession = narrowed(cession)  # a window could otherwise hide a jump
        return windows.fit(self._optimiser, cession, self._anchors, shape, near, rival)

    def _finer(self, trial: T, whole: Grid, regret: Regret, simple: T | None, *, drop_idle: bool) -> Grid | None:
        """The trial's knots and new ones. None if there are no new ones, or no room for them."""
        enough = max(self._optimiser.aim(trial), self._roughly * trial.size) / 2
        curves = curves_of(trial)
        cells = {k: np.searchsorted(whole.knots[k], curve.knots * (1 - 1e-13)) for k, curve in curves.items()}
        regrets = {
            k: np.diff(np.append(0, np.cumsum(regret.by_entry[whole.slopes[k]]))[[*cells[k], -1]]) for k in cells
        }
        threshold = _threshold(np.concatenate(list(regrets.values())), enough)
        knots, added = {}, 0
        for line, curve in curves.items():
            places, gradient = whole.knots[line], regret.gradient[whole.slopes[line]]
            ends = np.append(cells[line][1:], len(places))
            loose = np.flatnonzero(regrets[line] >= threshold)
            new = [places[cells[line][j] + _cuts(gradient[cells[line][j] : ends[j]])] for j in loose]
            added += len(as_knots(curve.knots, *new)) - len(curve.knots)
            kept = _busy_knots(curve) if drop_idle else curve.knots
            kinks = () if simple is None else np.outer(curves_of(simple)[line].knots, _BESIDE).ravel()
            knots[line] = as_knots(kept, self._anchors.get(line, ()), kinks, *new)
        has_room = sum(map(len, knots.values())) <= self._most_knots
        return grid_of(self._cession, self._pooled(knots)) if added and has_room else None

    def _pooled(self, knots: dict[Line, Array]) -> dict[Line, Array]:
        """Reinsurers compete for the same slices of a line."""
        for line in self._cession.loss.lines if self._cession.reinsurers else ():
            strands = self._cession.strands_of(line)
            knots |= dict.fromkeys(strands, as_knots(*(knots[strand] for strand in strands)))
        return knots


def has_few_claims(cession: Cession) -> bool:
    claims = {cession.claim(strand) for strand in cession.strands}
    return sum(len(claim.atoms) for claim in claims if claim.atoms is not None) <= MOST_EXACT_CLAIMS


def can_tell_models_apart(cession: Cession) -> bool:
    """Whether R could pay on one model's listed claims alone, which a continuous model would never notice."""
    return not cession.rises_with_the_claim and any(len(jumps_in_a_law(cession.claim(k))) for k in cession.strands)


def narrowed(cession: Cession) -> Cession:
    """The part of a class whose slopes lie in [0, 1]."""
    if cession.rises_with_the_claim:
        return cession
    return replace(cession, admissible="shifted" if cession.has_offset else "monotone")


def _pricing_knots(claim: Sizes, curve: Curve, anchors: Sequence[float]) -> Array:
    if claim.atoms is not None:
        return as_knots(claim.mesh, anchors) if len(anchors) else claim.mesh
    parts = np.linspace(curve.knots[:-1], curve.knots[1:], _PARTS + 1).ravel()
    bends = curve.merged(1e-3).knots
    nearby = np.outer([*anchors, *(bends if len(bends) < 30 else ())], _NEARBY).ravel()
    # The gradient jumps at a listed claim. A narrow cell on each side shows its value just before and just after.
    beside_jumps = np.outer(jumps_in_a_law(claim), [1 - 1e-9, 1 + 1e-9]).ravel()
    return as_knots(curve.knots, claim.mesh, parts, anchors, nearby, beside_jumps)


def _threshold(regrets: Array, enough: float) -> float:
    """The cells below it may stay as they are: together they leave `enough`, or a small part of the whole."""
    ordered = np.sort(regrets)
    left = np.searchsorted(np.cumsum(ordered), max(enough, ordered.sum() / 300))
    return float(max(ordered[min(left, len(ordered) - 1)], np.finfo(float).tiny))


def _cuts(gradient: Array) -> Array:
    """Where to cut a cell, as positions among its parts: where g changes sign the most, or else in the middle."""
    if len(gradient) <= 4:
        return np.arange(len(gradient))
    gained = np.append(0.0, np.cumsum(gradient[:-1]))
    cuts = np.array([np.argmax(gained), np.argmin(gained)])
    is_central = np.abs(cuts / len(gradient) - 0.5) < 0.35
    return cuts if is_central.any() else np.append(cuts, len(gradient) // 2)


def _busy_knots(curve: Curve) -> Array:
    """The bends and their neighbours, which keep the prices right on either side."""
    bends = np.append(True, np.abs(np.diff(curve.slopes)) > 1e-9)
    busy = np.convolve(bends, [1, 1, 1])[1:-1] > 0
    busy[-1] = True  # a heavy tail may fix the last slope
    return np.asarray(curve.knots[busy])
