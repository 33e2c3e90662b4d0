"""Programmes of quotes as vectors."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxre._atoms import dense, small_dense
from cvxre._checks import Array
from cvxre.contract import Contract
from cvxre.errors import ModelError
from cvxre.treaties.basis import Basis, Box, Form, Rows
from cvxre.treaties.quoted.book import Book, Key
from cvxre.treaties.terms import Terms

#: How far a bound stands off where another row already does its work. At the same place, it would blur the prices.
_STAND_OFF = 1e-3


class _Columns(NamedTuple):
    """One block of an amount: its coefficients are `weights` times the entries `of` z, plus a constant."""

    of: Array
    weights: Array
    constant: float = 0.0


class QuoteBasis(Basis):
    """z has the shares, then what is spent on each, then a switch for each cover that is either on or off.

    Spending equals share times premium. It has entries of its own because the cost's gradient in them is
    what a unit of each premium costs, which gives the break-even premiums.
    """

    def __init__(self, book: Book, decision: cp.Variable, max_covers: int | None) -> None:
        self.book, count = book, len(book.quotes)
        least, self._most, self._lines, premiums = (
            np.array([getattr(quote, key) for quote in book.quotes])
            for key in ("min_share", "max_share", "min_line", "premium")
        )
        self._least = np.where(least > 0, np.maximum(least, self._lines), 0.0)
        #: The money that a unit of each entry of spending stands for, and each premium in that unit.
        self.money = np.where(premiums > 0, premiums, premiums.max() or 1.0)
        self.prices = premiums / self.money
        capped = max_covers is not None and max_covers < count
        self._switched = np.flatnonzero(capped | ((self._lines > 0) & (least == 0) & (self._most > 0)))
        super().__init__(book.loss, decision, *self._bounds())
        self.shares, self.spent = np.arange(count), count + np.arange(count)
        self.integers[2 * count :] = True
        pick = small_dense(sparse.eye_array(len(self.lower)), 200_000)
        self._share = pick[self.shares]
        self.exactly = Rows(pick[self.spent] - self.prices[:, None] * self._share, np.zeros(count))
        self.at_most = _stacked([self._overlap_rows(), *self._switch_rows(pick, max_covers if capped else None)])

    def _bounds(self) -> Box:
        fixed, switches = self._least == self._most, len(self._switched)
        overlapping = np.isin(np.arange(len(fixed)), [at for clique in self.book.cliques for at in clique])
        top = self._most + _STAND_OFF * (overlapping & (self._most == 1) & ~fixed)
        margin = np.where(fixed, 0.0, _STAND_OFF)
        return Box(
            np.concatenate([self._least, self.prices * self._least - margin, np.zeros(switches)]),
            np.concatenate([top, self.prices * top + margin, np.ones(switches)]),
        )

    def _overlap_rows(self) -> Rows:
        """Covers that share a slice take at most 100% of it."""
        members = np.zeros((len(self.book.cliques), len(self.money)))
        for row, clique in enumerate(self.book.cliques):
            members[row, clique] = 1
        return Rows(members @ self._share, np.ones(len(members)))

    def _switch_rows(self, pick: Array, max_covers: int | None) -> list[Rows]:
        """A cover that is off has no share, and one that is on has at least its minimum line."""
        share, on = pick[self._switched], pick[2 * len(self.money) :]
        zeros = np.zeros(len(self._switched))
        rows = [
            Rows(share - self._most[self._switched, None] * on, zeros),
            Rows(self._lines[self._switched, None] * on - share, zeros),
        ]
        return rows if max_covers is None else [*rows, Rows(on.sum(axis=0)[None], np.array([float(max_covers)]))]

    def vector(self, shares: Array) -> Array:
        return np.concatenate([shares, self.prices * shares, shares[self._switched] > 0])

    def uniform(self, fraction: float, box: Box) -> Array:
        shares = self._least + fraction * (self._most - self._least)
        for clique in self.book.cliques:
            room, wanted = 1 - self._least[clique].sum(), (shares - self._least)[clique]
            shares[clique] = self._least[clique] + wanted * min(1.0, room / (wanted.sum() or 1.0))
        return self.vector(shares)

    def carry(self, source: Basis, z: Array) -> Array:
        assert isinstance(source, QuoteBasis)
        if source.book is self.book and len(z) == len(self.lower):
            return z
        return self.vector(np.append(z[source.shares], np.zeros(len(self.money) - len(source.money))))

    def restate(self, terms: Terms, source: Basis, u: Array) -> Array:
        """This basis may have more quotes, after the source's. A block is matched by its kind, in order."""
        assert isinstance(source, QuoteBasis)
        if source.book is self.book:
            return u
        pieces = []
        for old, new in zip(source.blocks(terms), self.blocks(terms), strict=True):
            own, u = np.split(u, [source.book.block(*old).shape[1]])
            pieces += [own, np.zeros(self.book.block(*new).shape[1] - len(own))]
        return np.concatenate([*pieces, u])

    def clean(self, z: Array) -> Array:
        shares = np.clip(z[self.shares], self._least, self._most)
        for bound in (self._least, self._most):
            shares = np.where(np.abs(shares - bound) < 2e-10, bound, shares)
        return np.concatenate([shares, self.prices * shares, z[2 * len(shares) :]])

    def decided(self, z: Array) -> Array:
        return self.vector(z[self.shares])

    def unsettled(self, z: Array) -> Array:
        shares, switches = z[self._switched], z[2 * len(self.money) :]
        short_of_line = np.maximum(np.minimum(shares, self._lines[self._switched] - shares), 0)
        half_on = shares * (1 + _STAND_OFF - switches)
        return np.append(np.zeros(2 * len(self.money)), short_of_line if short_of_line.max() > 1e-9 else half_on)

    def contract(self, z: Array) -> Contract:
        return self.book.contract(z[self.shares])

    def violation(self, z: Array) -> float:
        overpaid = float(self.book.overpaid(z[self.shares]).max()) if self.book.may_overpay else 0.0
        return max(super().violation(z), overpaid)

    def tighten(self, z: Array, most: int | None = 40) -> bool:
        excess = self.book.overpaid(z[self.shares]) if self.book.may_overpay else np.zeros(1)
        broken = np.flatnonzero(excess > 1e-9)
        worst = broken[np.argsort(-excess[broken])[:most]]
        if len(worst):
            parts = dense(self.book.block("ceded")[worst]) / self.book.block("gross")[worst]
            self.at_most = _stacked([self.at_most, Rows(parts @ self._share, np.ones(len(worst)))])
        return bool(len(worst))

    def blocks(self, terms: Terms) -> dict[Key, _Columns]:
        if terms.per_claim:
            raise ModelError("Quotes have annual terms, so they have no amount for one claim. Measure the year's.")
        blocks: dict[Key, _Columns] = {}

        def add(key: Key, of: Array, weights: Array, constant: float = 0.0) -> None:
            old = blocks.get(key, _Columns(of, 0 * weights))
            blocks[key] = _Columns(of, old.weights + weights, old.constant + constant)

        assert self.shares is not None
        for kind, label, coefficient in terms.parts or [("gross", None, 0.0)]:
            if kind == "gross":
                add(("gross", label), self.shares, np.zeros(len(self.money)), coefficient)
                continue
            chosen, line = self.book.chosen(kind, label)
            if kind == "ceded":
                add(("ceded", line), self.shares, coefficient * chosen)
                continue
            add(("certain", None), self.spent, coefficient * chosen * self.money)
            if any(any(quote.reinstatements or ()) for quote in self.book.quotes):
                add(("reinstated", None), self.spent, coefficient * chosen * self.money)
        return blocks

    def own_form(self, terms: Terms) -> Form:
        blocks, rows, constant = self.blocks(terms), [], list[float]()
        for (kind, _), block in blocks.items():
            # A gross or a certain amount is a single column; the others have one for each quote.
            width = 1 if kind in ("gross", "certain") else len(block.of)
            rows.append(len(constant) + np.arange(len(block.of)) % width)
            constant += [block.constant] * width
        columns, weights, _ = map(np.hstack, zip(*blocks.values(), strict=True))
        matrix = sparse.csr_array((weights, (np.concatenate(rows), columns)), shape=(len(constant), len(self.lower)))
        return Form(self.book.table(tuple(blocks)), matrix, np.array(constant))


def _stacked(parts: list[Rows | None]) -> Rows | None:
    filled = [rows for rows in parts if rows is not None and len(rows.bound)]
    if not filled:
        return None
    matrix = sparse.vstack([sparse.csr_array(rows.matrix) for rows in filled], format="csr")
    return Rows(small_dense(matrix), np.concatenate([rows.bound for rows in filled]))
