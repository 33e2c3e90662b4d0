"""The basis of a free form with several reinsurers: a function for each, whose slopes add up to at most 1."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxre._checks import Array
from cvxre.contract import Contract
from cvxre.losses.base import Line, as_knots
from cvxre.treaties.basis import Box, Form, Regret, Rows
from cvxre.treaties.per_claim.cession import Cession
from cvxre.treaties.per_claim.curve import Curve
from cvxre.treaties.per_claim.grid import Grid
from cvxre.treaties.terms import Terms


def grid_of(cession: Cession, knots: Mapping[Line, Array], *, whole: bool = False) -> Grid:
    return (SharedGrid if cession.reinsurers else Grid)(cession, knots, whole=whole)


class SharedGrid(Grid):
    """Each strand has its own knots. After them, z has each line's total last slope, which a heavy tail may fix."""

    def __init__(self, cession: Cession, knots: Mapping[Line, Array], *, whole: bool = False) -> None:
        super().__init__(cession, knots, whole=whole)
        lines, size = cession.loss.lines, len(self.lower)
        self._totals = dict(zip(lines, range(size, size + len(lines)), strict=True))
        self.lower, self.upper = np.append(self.lower, np.zeros(len(lines))), np.append(self.upper, np.ones(len(lines)))
        self.integers = np.zeros(len(self.lower), dtype=bool)
        #: By line: the knots of all its strands; and for each strand, its entry of z in each of those cells.
        self._common = {line: as_knots(*(knots[strand] for strand in cession.strands_of(line))) for line in lines}
        self._entries = {
            line: np.array([self._entries_on(strand, common) for strand in cession.strands_of(line)])
            for line, common in self._common.items()
        }
        if not whole:
            cells = np.hstack(list(self._entries.values()))
            self.at_most = Rows(self._adding(cells, np.ones(len(cells))), np.ones(cells.shape[1]))
            last = np.transpose([[*self._entries[line][:, -1], self._totals[line]] for line in lines])
            self.exactly = Rows(self._adding(last, np.append(np.ones(len(cells)), -1)), np.zeros(len(lines)))

    def _entries_on(self, strand: Line, common: Array) -> Array:
        return self.slopes[strand].start + np.searchsorted(self.knots[strand], common * (1 + 2e-12), "right") - 1

    def _adding(self, entries: Array, weights: Array) -> sparse.csr_array:
        """A row for each column of the entries, with a weight for each of their rows."""
        rows = np.broadcast_to(np.arange(entries.shape[1]), entries.shape).ravel()
        values = np.broadcast_to(weights.reshape(len(entries), -1), entries.shape).ravel()
        return sparse.csr_array((values, (rows, entries.ravel())), shape=(entries.shape[1], len(self.lower)))

    def vector(self, curves: Mapping[Line, Curve]) -> Array:
        return self.clean(np.append(super().vector(curves), np.zeros(len(self._totals))))

    def clean(self, z: Array) -> Array:
        z = z.copy()
        for line, total in self._totals.items():
            added = z[self._entries[line][:, -1]].sum()
            z[total] = round(added) if abs(added - round(added)) < 1e-8 else added
        return z

    def implied(self, box: Box) -> Box:
        lower, upper = box.lower.copy(), box.upper.copy()
        for line, total in self._totals.items():
            last = self._entries[line][:, -1]
            lower[total], upper[total] = max(lower[total], lower[last].sum()), min(upper[total], upper[last].sum())
            upper[last] = np.minimum(upper[last], upper[total])
        return Box(lower, upper)

    def uniform(self, fraction: float, box: Box) -> Array:
        z = np.zeros(len(box.lower))
        for line, total in self._totals.items():
            z[total] = box.lower[total] + fraction * (box.upper[total] - box.lower[total])
            room = box.upper[self._entries[line][:, -1]]
            z[self._entries[line]] = (z[total] * room / (room.sum() or 1.0))[:, None]
        return z

    def landmarks(self) -> list[Array]:
        return [self.clean(z / len(self.cession.reinsurers)) for z in super().landmarks()]

    def stop_losses(self) -> list[Array]:
        return [self.clean(z / len(self.cession.reinsurers)) for z in super().stop_losses()]

    def contract(self, z: Array) -> Contract:
        layers = []
        for strand, curve in self.curves(z).items():
            line, name = self.cession.strands[strand]
            layers += [replace(layer, name=name) for layer in curve.layers(line)]
        return Contract(sorted(layers, key=lambda layer: (self.loss.lines.index(layer.line), layer.attachment)))

    def _line_knots(self, line: Line) -> Array:
        return self._common[line]

    def own_form(self, terms: Terms) -> Form:
        knots, blocks, constant = self.knots_of(terms), [], []
        for line, (gross, _) in self.cession.involved(terms).items():
            ceded, count = self.cession.ceded_by_strand(terms, line), len(knots[line])
            entries = np.vstack([self._entries[line][:, -count:], np.full(count, self._totals[line])])
            weights = np.outer([*ceded, 0.0], np.ones(count))
            # In the last cell, the amount is a sum over all who carry the tail. The buyer carries 1 less the total.
            # Where the measure needs that sum to be 0, each carrier who counts in it must then carry none.
            weights[:, -1] = [*(0 * ceded), ceded[0]] if np.ptp(ceded) == 0 else [*(gross + ceded), -gross]
            blocks += [sparse.csr_array((1, len(self.lower))), self._adding(entries, weights)]
            constant.append(np.append(0.0, np.full(count, gross)))
        return Form(self._components_of(terms), sparse.vstack(blocks, format="csr"), np.concatenate(constant))

    def regret(self, z: Array, gradient: Array, box: Box, row_prices: Mapping[str, Array]) -> Regret:
        """Each slice goes to the reinsurer for whom the gradient is least, or to none."""
        if any(len(self.knots[strand]) < len(self._common[line]) for strand, (line, _) in self.cession.strands.items()):
            return super(Grid, self).regret(z, gradient, box, row_prices)
        by_entry, rival = np.zeros(len(z)), np.zeros(len(z))
        for line, entries in self._entries.items():
            total, slopes = self._totals[line], gradient[entries]
            slopes[:, -1] += gradient[total]
            offers = np.where(box.upper[entries] > 0, slopes, np.inf)  # a heavy tail may be barred to a reinsurer
            kept = np.zeros(entries.shape[1])
            kept[-1] = np.inf if box.lower[total] == 1 else 0.0
            takers = np.vstack([offers, kept])
            by_entry[entries] = ((slopes * z[entries]).sum(axis=0) - takers.min(axis=0)) / len(entries)
            for at, own in enumerate(entries):
                others = np.delete(takers, at, axis=0).min(axis=0)
                rival[own] = slopes[at] - np.where(np.isfinite(others), others, 0.0)
        return self._with_crossings(Regret(by_entry, rival))
