"""Amounts: random sums of money, affine in the decision.

An amount is a leaf of an ordinary CVXPY expression, so sums, multiples and shifts need no algebra of
ours. A measure takes such an expression apart with `split`.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._atom_kinds import kind_of
from cvxre._atoms import Node, linear_terms, rebuild, shown, walk
from cvxre.errors import InputError, ModelError
from cvxre.losses.labels import names_of, positions
from cvxre.treaties.abilities import ByLine, PerClaim, Portfolios, Views, require
from cvxre.treaties.offer import Offer
from cvxre.treaties.random_part import RandomPart
from cvxre.treaties.returns import Returns
from cvxre.treaties.views import View


class RandomLeaf(Node):
    """Something random, which has meaning only inside a measure."""

    offer: Offer

    def numeric(self, values: Any) -> NoReturn:
        raise self.misplaced()

    def graph_implementation(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise self.misplaced()

    def misplaced(self) -> ModelError:
        return ModelError(
            f"{self.name()} is a random amount, not a number. Put it inside a measure, such as mean({self.name()})."
        )


class Amount(RandomLeaf):
    """One of a treaty's amounts. `amount["fire"]` picks a line, a quote or a reinsurer."""

    def __init__(
        self,
        offer: Offer,
        kind: str,
        part: str | None = None,
        per_claim: bool = False,
        reinsurer: str | None = None,
        view: View | None = None,
    ) -> None:
        self.offer, self.kind, self.part = offer, kind, part
        self.per_claim, self.reinsurer, self.view = per_claim, reinsurer, view
        super().__init__(offer.decision)

    def changed(self, **changes: Any) -> "Amount":
        fields = ("offer", "kind", "part", "per_claim", "reinsurer", "view")
        return Amount(**{field: getattr(self, field) for field in fields} | changes)

    def name(self) -> str:
        text = self.kind + "".join(f"[{label!r}]" for label in (self.reinsurer, self.part) if label is not None)
        text = f"per_claim({text})" if self.per_claim else text
        return text if self.view is None else f"under({text}, {self.view.name!r})"

    def __getitem__(self, label: str) -> "Amount":
        parts = require(self.offer, ByLine).labels(self.kind) if self.part is None else ()
        reinsurers = self.offer.reinsurers if self.kind == "ceded" and self.reinsurer is None else ()
        if not parts and not reinsurers:
            raise InputError(f"{self.name()} has no lines to choose from; leave out [{label!r}].")
        found = _checks.label(label, (*parts, *reinsurers), "line or reinsurer" if reinsurers else "line or quote")
        return self.changed(reinsurer=found) if found in reinsurers else self.changed(part=found)


class Holding(RandomLeaf):
    """The gain on a portfolio: its weights times the asset returns."""

    def __init__(self, offer: Offer, returns: Any, weights: Any) -> None:
        self.offer, self.returns = require(offer, Portfolios), Returns.aligned(returns, offer.loss)
        if isinstance(weights, pd.Series) and isinstance(returns, pd.DataFrame):
            weights = weights.iloc[positions(weights.index, names_of(returns.columns, "assets"), "assets")]
        weights = weights if isinstance(weights, cp.Expression) else cp.Constant(np.asarray(weights, dtype=float))
        if weights.size != self.returns.matrix.shape[1] or not weights.is_affine():
            raise InputError(f"The weights must be affine, with one for each of {self.returns.matrix.shape[1]} assets.")
        super().__init__(cp.vec(weights, order="C"))

    def name(self) -> str:
        return f"portfolio({self.args[0].name()})"


def per_claim(amount: cp.Expression) -> cp.Expression:
    """The amount for one claim instead of a year: `per_claim(ceded)` is R(X)."""
    _require_amount(amount)

    def of_one_claim(node: cp.Expression) -> cp.Expression | None:
        return node.changed(offer=require(node.offer, PerClaim), per_claim=True) if type(node) is Amount else None

    return rebuild(amount, of_one_claim)


def under(amount: cp.Expression, loss: Any) -> cp.Expression:
    """The same amount of the same contract under another model of the same lines. It goes inside any measure.

    Quoted premiums stay as they are, and so does any measure within the amount, such as a premium principle.
    """
    _require_amount(amount)

    def moved(node: cp.Expression) -> cp.Expression | None:
        if isinstance(node, Holding) and require(node.offer, Views).view(loss) is not None:
            raise ModelError("A portfolio's returns belong to the scenarios of the treaty's own loss, not to a view.")
        return node.changed(view=require(node.offer, Views).view(loss)) if type(node) is Amount else None

    return rebuild(amount, moved)


def pick(amount: cp.Expression, label: str) -> cp.Expression:
    """One line of any combination of amounts."""
    _require_amount(amount)
    return rebuild(amount, lambda node: node[label] if type(node) is Amount else None)


def is_random(expression: object) -> bool:
    return isinstance(expression, cp.Expression) and any(isinstance(n, RandomLeaf) for n in walk(expression))


def _require_amount(amount: object) -> None:
    if not is_random(amount):
        given = shown(amount) if isinstance(amount, cp.Expression) else type(amount).__name__
        raise ModelError(f"Expected an amount such as treaty.retained or treaty.ceded, not {given}.")


class Multiple(NamedTuple):
    """One term of an amount: a random node, times a number, times any factors that hold parameters."""

    node: cp.Expression
    number: float
    factors: tuple[cp.Expression, ...]

    def text(self, *, is_first: bool) -> str:
        words = [factor.name() for factor in self.factors]
        if abs(self.number) != 1:
            words.insert(0, f"{abs(self.number):g}")
        sign = "- " if self.number < 0 else "" if is_first else "+ "
        return sign + " * ".join([*words, self.node.name()])


class Split(NamedTuple):
    offer: Offer
    random: tuple[Multiple, ...]
    #: The part that is not random, or None.
    shift: cp.Expression | None

    @property
    def text(self) -> str:
        return " ".join(multiple.text(is_first=not at) for at, multiple in enumerate(self.random))

    @property
    def factors(self) -> list[cp.Expression]:
        return [factor for multiple in self.random for factor in multiple.factors]

    @property
    def weights(self) -> list[cp.Expression]:
        return [node.args[0] for node, _, _ in self.random if isinstance(node, Holding)]

    def at(self, number_of: Callable[[cp.Expression], float]) -> "Split":
        """The same amount with a number in place of each factor that holds parameters."""
        fixed = (
            Multiple(node, _checks.number(number * math.prod(map(number_of, factors)), "A multiple of an amount"), ())
            for node, number, factors in self.random
        )
        return self._replace(random=tuple(fixed))

    def random_part(self) -> RandomPart:
        """The random part as plain data. Any factor that holds parameters counts as 1."""
        parts: dict[tuple[str, str | None], float] = defaultdict(float)
        reinsurers: dict[tuple[str, str | None], float] = defaultdict(float)
        amounts = [(node, number) for node, number, _ in self.random if isinstance(node, Amount)]
        for amount, number in amounts:
            signs = {"gross": 1, "ceded": -1} if amount.kind == "retained" else {amount.kind: 1}
            if amount.reinsurer is not None:
                reinsurers[amount.reinsurer, amount.part] += number
                continue
            for kind, sign in signs.items():
                parts[kind, amount.part] += sign * number
        portfolios = tuple((node.returns, number) for node, number, _ in self.random if isinstance(node, Holding))
        is_per_claim, view = (amounts[0][0].per_claim, amounts[0][0].view) if amounts else (False, None)
        return RandomPart(_in_order(parts), is_per_claim, portfolios, _in_order(reinsurers), view)


def _in_order(coefficients: dict[tuple[str, str | None], float]) -> tuple[tuple[str, str | None, float], ...]:
    return tuple(sorted(((*key, c) for key, c in coefficients.items() if c), key=lambda part: (part[0], part[1] or "")))


def _multiples(amount: cp.Expression) -> Iterator[Multiple]:
    for number, node in linear_terms(amount, descend=is_random):
        factor, inner = None, node
        if kind_of(node) == "quotient" and node.args[1].is_constant():
            factor, inner = 1 / node.args[1], node.args[0]
        elif kind_of(node) in ("product", "matrix product"):
            factor, inner = sorted(node.args, key=is_random)
        if factor is None or factor.size != 1 or not factor.is_constant() or not is_random(inner):
            yield Multiple(node, number, ())
        else:
            yield from (Multiple(n, number * c, (factor, *more)) for n, c, more in _multiples(inner))


def split(amount: cp.Expression) -> Split:
    """Take an expression apart into its random terms and its certain shift."""
    _require_amount(amount)
    random, shift = [], None
    for multiple in _multiples(amount):
        node, number, factors = multiple
        if isinstance(node, RandomLeaf):
            random.append(multiple)
        elif is_random(node) or node.size != 1:
            raise ModelError(
                f"{shown(node)} is not a sum of amounts times numbers or parameters. Apply other functions and "
                "variables to the measure, define your own with @cr.measure, or add investments with "
                "treaty.portfolio(returns, weights)."
            )
        else:
            term = node if number == 1 else number * node
            for factor in factors:
                term = factor * term
            shift = term if shift is None else shift + term
    offers = {id(node.offer): node.offer for node, _, _ in random}
    if len(offers) != 1:
        raise ModelError("A measure needs the amounts of exactly one treaty. Put several lines in one loss.")
    if len({isinstance(node, Amount) and node.per_claim for node, _, _ in random}) > 1:
        raise ModelError(f"{shown(amount)} mixes one claim with a whole year. Measure them separately.")
    if len({node.view if isinstance(node, Amount) else None for node, _, _ in random}) > 1:
        raise ModelError(f"{shown(amount)} mixes amounts under different models. Measure each view by itself.")
    return Split(next(iter(offers.values())), tuple(random), shift)
