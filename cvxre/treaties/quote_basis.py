"""Programmes of quotes as vectors."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from cvxre._checks import Array
from cvxre.contract import Contract
from cvxre.errors import ModelError
from cvxre.losses.base import Line
from cvxre.treaties.amounts import Terms
from cvxre.treaties.base import Basis, Form, Rows

if TYPE_CHECKING:
    from cvxre.treaties.quotes import Quotes


class QuoteBasis(Basis):
    """z has the shares, then what is spent on each, then a switch for each cover that is either on or off.

    Spending equals share times premium. It has entries of its own because the duals of those equalities
    are what a unit of each premium costs, which gives the break-even premiums.
    """

    treaty: "Quotes"

    def __init__(self, treaty: "Quotes") -> None:
        quotes, count = treaty.quotes, len(treaty.quotes)
        self._least, self._most, lines, premiums = (
            np.array([getattr(quote, key) for quote in quotes])
            for key in ("min_share", "max_share", "min_line", "premium")
        )
        self._least = np.where(self._least > 0, np.maximum(self._least, lines), 0.0)
        self._lines = lines
        self._units = np.where(premiums > 0, premiums, premiums.max() or 1.0)
        self._prices = premiums / self._units
        capped = treaty.max_covers is not None and treaty.max_covers < count
        self._switched = np.flatnonzero(capped | ((lines > 0) & (self._least == 0) & (self._most > 0)))
        switches, fixed = len(self._switched), self._least == self._most
        # Where another row already caps a share at 1, a second such bound would blur the duals.
        top = self._most.copy()
        top[[at for clique in treaty._cliques for at in clique if top[at] == 1 and not fixed[at]]] += 1e-3
        margin = np.where(fixed, 0.0, 1e-3)
        super().__init__(
            treaty,
            np.concatenate([self._least, self._prices * self._least - margin, np.zeros(switches)]),
            np.concatenate([top, self._prices * top + margin, np.ones(switches)]),
        )
        self.shares = np.arange(count)
        self.integers[2 * count :] = True
        pick = sparse.eye_array(len(self.lower), format="csr")
        self._share, self._spent, on = pick[:count], pick[count : 2 * count], pick[2 * count :]
        self.exactly = Rows(self._spent - sparse.diags_array(self._prices) @ self._share, np.zeros(count))
        rows = [
            (sparse.csr_array(np.isin(self.shares, clique)[None] * 1.0) @ self._share, [1.0])
            for clique in treaty._cliques
        ]
        if switches:
            chosen = self._share[self._switched]
            rows.append((chosen - sparse.diags_array(self._most[self._switched]) @ on, [0.0] * switches))
            rows.append((sparse.diags_array(lines[self._switched]) @ on - chosen, [0.0] * switches))
        if capped:
            rows.append((sparse.csr_array(np.ones((1, switches))) @ on, [float(treaty.max_covers or 0)]))
        if rows:
            self.at_most = Rows(sparse.vstack([m for m, _ in rows], format="csr"), np.concatenate([b for _, b in rows]))
        # Covers that see one loss in different groupings can together pay more than it, without sharing a slice.
        scopes = {(quote.inuring, quote.line is None and len(treaty.loss.lines) > 1, quote.basis) for quote in quotes}
        self._may_overpay = len(scopes) > len({level for level, _, _ in scopes})

    def vector(self, shares: Array) -> Array:
        return np.concatenate([shares, self._prices * shares, shares[self._switched] > 0])

    def uniform(self, fraction: float, lower: Array, upper: Array) -> Array:
        shares = self._least + fraction * (self._most - self._least)
        for clique in self.treaty._cliques:
            room, wanted = 1 - self._least[clique].sum(), (shares - self._least)[clique]
            shares[clique] = self._least[clique] + wanted * min(1.0, room / (wanted.sum() or 1.0))
        return self.vector(shares)

    def clean(self, z: Array) -> Array:
        shares = np.clip(z[self.shares], self._least, self._most)
        for bound in (self._least, self._most):
            shares = np.where(np.abs(shares - bound) < 2e-10, bound, shares)
        return np.concatenate([shares, self._prices * shares, z[2 * len(shares) :]])

    def decided(self, z: Array) -> Array:
        return self.vector(z[self.shares])

    def unsettled(self, z: Array) -> Array:
        shares = z[self._switched]
        short = np.maximum(np.minimum(shares, self._lines[self._switched] - shares), 0)
        return np.append(
            np.zeros(len(z) - len(shares)), short if short.max() > 1e-9 else shares * (1.001 - z[-len(shares) :])
        )

    def contract(self, z: Array) -> Contract:
        return self.treaty.contract(dict(zip(self.treaty._names, z[self.shares], strict=True)))

    def _overpaid(self, z: Array) -> Array:
        """Each year's recoveries beyond its gross loss, as a part of that."""
        gross = self.treaty._block("gross")[:, 0]
        return (self.treaty._block("ceded") @ z[self.shares] - gross) / np.where(gross > 0, gross, 1)

    def violation(self, z: Array) -> float:
        return max(super().violation(z), float(self._overpaid(z).max()) if self._may_overpay else 0.0)

    def tighten(self, z: Array, most: int | None = 40) -> bool:
        excess = self._overpaid(z) if self._may_overpay else np.zeros(1)
        broken = np.flatnonzero(excess > 1e-9)
        worst = list(broken[np.argsort(-excess[broken])[:most]])
        if worst:
            rows = (
                sparse.csr_array(self.treaty._block("ceded")[worst].toarray() / self.treaty._block("gross")[worst])
                @ self._share
            )
            old = self.at_most or Rows(rows[:0], np.empty(0))
            self.at_most = Rows(
                sparse.vstack([old.matrix, rows], format="csr"), np.append(old.bound, np.ones(len(worst)))
            )
        return bool(worst)

    def _form(self, terms: Terms) -> Form:
        if terms.per_claim:
            raise ModelError("Quotes have annual terms, so they have no amount for one claim. Measure the year's.")
        count, size = len(self._units), len(self.lower)
        blocks: dict[tuple[str, Line], tuple[Any, Array]] = {}

        def add(key: tuple[str, Line], matrix: Any, constant: float = 0.0) -> None:
            old = blocks.get(key, (0 * matrix, np.zeros(matrix.shape[0])))
            blocks[key] = (old[0] + matrix, old[1] + constant)

        for kind, label, coefficient in terms.parts or [("gross", None, 0.0)]:
            if kind == "gross":
                add(("gross", label), np.zeros((1, size)), coefficient)
                continue
            chosen, line = self.treaty._chosen(kind, label)
            if kind == "ceded":
                add(("ceded", line), sparse.diags_array(coefficient * chosen) @ self._share)
                continue
            paid = coefficient * chosen * self._units
            add(("certain", None), (paid @ self._spent).reshape(1, size))
            if any(any(quote.reinstatements or ()) for quote in self.treaty.quotes):
                add(("reinstated", None), sparse.diags_array(paid, shape=(count, count)) @ self._spent)
        matrix = sparse.vstack([sparse.csr_array(matrix) for matrix, _ in blocks.values()], format="csr")
        return Form(self.treaty._table(tuple(blocks)), matrix, np.concatenate([c for _, c in blocks.values()]))

    def details(self, z: Array, reduced_costs: Array | None, prices: Array | None) -> list[dict[str, Any]]:
        p, rows = self.treaty.loss.probabilities, []
        for at, (quote, found) in enumerate(zip(self.treaty.quotes, self.treaty._recoveries, strict=True)):
            share, chances, break_even = z[at], p[found.years], np.nan
            if share == 0 and reduced_costs is not None and prices is not None and -prices[at] > 1e-9:
                break_even = max(self._units[at] * (self._prices[at] + reduced_costs[at] / prices[at]), 0.0)
            rows.append(
                {
                    "quoted": quote.premium,
                    "rate_on_line": quote.premium / (quote.limit or np.nan),
                    "premium": share * quote.premium * (1 + chances @ quote._reinstated(found.amounts)),
                    "expected_recovery": share * (chances @ found.amounts),
                    "attachment_chance": chances.sum(),
                    "exhaustion_chance": p[np.unique(found.exhausted)].sum(),
                    "annual_exhaustion_chance": chances[found.amounts >= quote._annual_cap].sum(),
                    "break_even_premium": break_even,
                }
            )
        words = [{"basis": quote.basis, "terms": quote._words} for quote in self.treaty.quotes]
        return [text | {key: float(value) for key, value in row.items()} for text, row in zip(words, rows, strict=True)]
