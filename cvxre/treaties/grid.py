"""The basis of treaties that apply a function R(x) to each claim: one slope between each pair of knots."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any, Self

import numpy as np
from scipy import sparse

from cvxre import _checks
from cvxre._checks import Array
from cvxre.contract import Contract
from cvxre.errors import InfiniteMomentError, InputError, ModelError
from cvxre.losses.base import Distribution, Line
from cvxre.losses.components import Components
from cvxre.losses.layers import Layers, layer_matrix
from cvxre.losses.tabular import Tabular
from cvxre.treaties.amounts import Terms
from cvxre.treaties.base import Basis, Form, Rows, Treaty
from cvxre.treaties.curve import Curve


class PerClaimTreaty(Treaty):
    admissible = "monotone"
    _proportional = False

    def _locate(self, contract: Contract) -> tuple["Grid", Array]:
        lines = self.loss.lines
        named = {line: _checks.label(line, self._labels("ceded"), "line") for line in contract.lines}
        if any(given != known for given, known in named.items()):
            layers = [replace(layer, line=named.get(layer.line or "")) for layer in contract.layers]
            contract = Contract(layers, {named.get(line or ""): value for line, value in contract._offsets})
        if len(lines) > 1 and any(layer.line is None for layer in contract.layers):
            raise InputError(f"The loss has several lines, so each layer must name one of {lines}.")
        curves = {
            line: Curve.of(
                [layer for layer in contract.layers if layer.line in (line, None)],
                sum(value for name, value in contract._offsets if name in (line, None)),
            )
            for line in lines
        }
        grid = Grid(self, {line: curve.knots for line, curve in curves.items()})
        grid.proportional &= not contract._offsets
        return grid, grid.vector(curves)

    def _net_sizes(self, contract: Contract) -> Array:
        assert isinstance(self.loss, Tabular)
        _, sizes, spans, _ = self.loss._all_claims()
        return sizes - np.concatenate([contract(sizes[span], line) for line, span in spans.items()])

    def _involved(self, terms: Terms) -> dict[Line, tuple[float, float]]:
        involved = terms.by_line(self.loss.lines) or {self.loss.lines[0]: (0.0, 0.0)}
        if terms.per_claim and len(involved) > 1:
            raise ModelError("per_claim needs one line, since each has its own claims: write per_claim(ceded['name']).")
        return involved

    def _driver(self, terms: Terms, proportional: bool) -> tuple[Line, Distribution | None]:
        line, *others = self._involved(terms)
        if terms.per_claim:
            return line, self.loss.claim_size(line)
        return line, None if others or terms.portfolios else self.loss.driver(line, proportional=proportional)

    def _ordering(self, terms: Terms) -> int:
        line, driver = self._driver(terms, self._proportional)
        gross, ceded = self._involved(terms)[line]
        scaled_total = self._proportional and len(self._involved(terms)) == 1 and not terms.portfolios
        if (driver is None and not scaled_total) or (ceded and self.admissible != "monotone"):
            return 0
        return 1 if min(gross, gross + ceded) >= 0 else -1 if max(gross, gross + ceded) <= 0 else 0

    def _nonnegative(self, terms: Terms) -> bool:
        # A signed treaty keeps only the mean between 0 and the gross mean, and only means ask.
        coefficients = self._involved(terms).values()
        return self.loss.nonnegative and not terms.portfolios and all(min(g, g + c) >= 0 for g, c in coefficients)


class Grid(Basis):
    """For each line in turn, z has the offset (in typical claims) and then the slopes."""

    treaty: PerClaimTreaty

    def __init__(self, treaty: PerClaimTreaty, knots: Mapping[Line, Array]) -> None:
        self.knots = dict(knots)
        ends = list(accumulate(len(places) + 1 for places in knots.values()))
        self.slopes = {line: slice(end - len(knots[line]), end) for line, end in zip(knots, ends, strict=True)}
        self.proportional = treaty._proportional and ends[-1] == 2 * len(knots)
        super().__init__(treaty, np.zeros(ends[-1]), np.ones(ends[-1]))
        self._offsets = np.array([part.start - 1 for part in self.slopes.values()])
        self._components: dict[Any, Components] = {}
        self.upper[self._offsets] = 0
        if self.proportional:
            self.shares = self._offsets + 1
        if treaty.admissible != "monotone":
            self._loosen()

    def claim(self, line: Line) -> Distribution:
        return self.treaty.loss.claim_size(line)

    def _unit(self, line: Line) -> float:
        return self.claim(line).typical if self.treaty.admissible == "signed" else 1.0

    def _loosen(self) -> None:
        """Trade the bounds on slopes for 0 <= R(x) <= x at the knots, or for 0 <= E R <= E X."""
        blocks = []
        for line, knots in self.knots.items():
            part = self.slopes[line]
            if self.treaty.admissible == "bounded":
                free = slice(part.start + 1, part.stop - 1)
                blocks.append(layer_matrix(knots, knots[1:]) / knots[1:, None])
                blocks[-1][:, 0] = 0
            else:
                free = slice(part.start - 1, part.stop)
                layers = Layers(self.claim(line), knots)
                if layers.infinite(1).any():
                    raise InfiniteMomentError(
                        "A signed treaty is defined by means, and the mean of this loss is infinite. "
                        "Use admissible='monotone'."
                    )
                blocks.append(np.append(self._unit(line), layers.mean[1:])[None] / (layers.mean[1:].sum() or 1))
            self.lower[free], self.upper[free] = -np.inf, np.inf
        ratios = sparse.block_diag([sparse.coo_array(block) for block in blocks], format="csr")
        count = ratios.shape[0]
        if count:
            self.at_most = Rows(sparse.vstack([ratios, -ratios], format="csr"), np.repeat([1.0, 0.0], count))

    def pinned(self, slopes: Mapping[Line, Array]) -> Self:
        """The same grid with the slopes fixed where `slopes` is not NaN."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for line, values in slopes.items():
            for bound in (lower, upper):
                bound[self.slopes[line]] = np.where(np.isnan(values), bound[self.slopes[line]], values)
        return self.within(lower, upper)

    def curves(self, z: Array) -> dict[Line, Curve]:
        return {
            line: Curve(self.knots[line], z[part], z[part.start - 1] * self._unit(line))
            for line, part in self.slopes.items()
        }

    def vector(self, curves: Mapping[Line, Curve]) -> Array:
        return np.concatenate(
            [np.append(curves[line].offset / self._unit(line), curves[line].slopes) for line in self.knots]
        )

    def carry(self, other: Basis, z: Array) -> Array:
        assert isinstance(other, Grid)
        if other.knots is self.knots:
            return z
        return self.vector({line: curve.on(self.knots[line]) for line, curve in other.curves(z).items()})

    def uniform(self, fraction: float, lower: Array, upper: Array) -> Array:
        z = np.zeros(len(lower))
        for part in self.slopes.values():
            least, most = np.clip([lower[part.stop - 1], upper[part.stop - 1]], 0, 1)
            z[part] = least + fraction * (most - least)
        return z

    def landmarks(self) -> list[Array]:
        if self.proportional:
            return []
        stop_loss = {
            line: Curve(knots, (knots >= min(self.claim(line).typical, knots[-1])).astype(float))
            for line, knots in self.knots.items()
        }
        above = self.vector(stop_loss)
        return [above, self.uniform(1.0, np.zeros_like(above), np.ones_like(above)) - above]

    def contract(self, z: Array) -> Contract:
        curves = self.curves(z)
        layers = [layer for line, curve in curves.items() for layer in curve.layers(line)]
        if len(curves) == 1:
            return Contract(layers, next(iter(curves.values())).offset)
        return Contract(layers, {line: curve.offset for line, curve in curves.items()})

    def _form(self, terms: Terms) -> Form:
        involved = self.treaty._involved(terms)
        first, driver = self.treaty._driver(terms, self.proportional)
        # Gross amounts need no knots, which on a table of years spares a column for each.
        coarse = driver is None and not terms.decided
        knots = {line: np.zeros(1) if coarse else self.knots[line] for line in involved}
        key = (first, id(driver)) if driver is not None else (tuple(involved), coarse)
        if key not in self._components:
            self._components[key] = self.treaty.loss.layered(knots) if driver is None else Layers(driver, knots[first])
        columns, entries, constant = [], [], []
        for line, (gross, ceded) in involved.items():
            count = len(knots[line])
            columns.append(self.slopes[line].start - 1 + np.arange(count + 1))
            entries.append(ceded * np.append(self._unit(line), np.ones(count)))
            constant.append(np.append(0.0, np.full(count, gross)))
        size = self._components[key].size
        matrix = sparse.csr_array(
            (np.concatenate(entries), np.concatenate(columns), np.arange(size + 1)),
            shape=(size, len(self.lower)),
        )
        return Form(self._components[key], matrix, np.concatenate(constant))
