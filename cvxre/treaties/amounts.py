"""Amounts: random sums of money, affine in the decision.

An amount is a leaf of an ordinary CVXPY expression, so sums, multiples and shifts need no algebra of
ours. A measure takes such an expression apart with `split`.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._atoms import Node, linear_terms, rebuild, walk
from cvxre.errors import InputError, ModelError
from cvxre.losses.base import Line
from cvxre.losses.labels import names_of, positions
from cvxre.treaties.returns import Returns

if TYPE_CHECKING:
    from cvxre.treaties.base import Treaty


@dataclass(frozen=True)
class Terms:
    """A linear combination of (kind, label) parts and of portfolios. `retained` is gross less ceded."""

    parts: tuple[tuple[str, str | None, float], ...]
    per_claim: bool = False
    portfolios: tuple[tuple[Returns, float], ...] = ()

    def by_line(self, lines: Iterable[Line]) -> dict[Line, tuple[float, float]]:
        """The coefficients of gross and ceded for each line that the amount involves."""
        totals: dict[tuple[str, Line], float] = defaultdict(float)
        for kind, label, coefficient in self.parts:
            totals[kind, label] += coefficient
        found, labels = {}, dict.fromkeys(label for _, label, _ in self.parts)
        for line in lines if None in labels else labels:
            gross, ceded = (sum(totals[kind, key] for key in {line, None}) for kind in ("gross", "ceded"))
            if gross or ceded:
                found[line] = (gross, ceded)
        return found

    @property
    def decided(self) -> bool:
        return any(kind != "gross" for kind, _, _ in self.parts)


class RandomLeaf(Node):
    """Something random, which has meaning only inside a measure."""

    def numeric(self, values: Any) -> Any:
        raise self.misplaced()

    def graph_implementation(self, *args: Any, **kwargs: Any) -> Any:
        raise self.misplaced()

    def misplaced(self) -> ModelError:
        return ModelError(
            f"{self.name()} is a random amount, not a number. Put it inside a measure, such as mean({self.name()})."
        )


class Amount(RandomLeaf):
    """One of a treaty's amounts. `amount["fire"]` picks a line or a quote."""

    def __init__(self, treaty: "Treaty", kind: str, label: str | None = None, per_claim: bool = False) -> None:
        self.treaty, self.kind, self.part, self.per_claim = treaty, kind, label, per_claim
        super().__init__(treaty._decision)

    def name(self) -> str:
        text = self.kind if self.part is None else f"{self.kind}[{self.part!r}]"
        return f"per_claim({text})" if self.per_claim else text

    def __getitem__(self, label: str) -> "Amount":
        known = self.treaty._labels(self.kind)
        if self.part is not None or not known:
            raise InputError(f"{self.name()} has no lines to choose from; leave out [{label!r}].")
        return Amount(self.treaty, self.kind, _checks.label(label, known, "line or quote"), self.per_claim)


class Holding(RandomLeaf):
    """Weights times asset returns."""

    def __init__(self, treaty: "Treaty", returns: Any, weights: Any) -> None:
        self.treaty, self.returns = treaty, Returns.aligned(returns, treaty.loss)
        if isinstance(weights, pd.Series) and isinstance(returns, pd.DataFrame):
            weights = weights.iloc[positions(weights.index, names_of(returns.columns, "assets"), "assets")]
        weights = weights if isinstance(weights, cp.Expression) else cp.Constant(np.asarray(weights, dtype=float))
        if weights.size != self.returns.matrix.shape[1] or not weights.is_affine():
            raise InputError(f"The weights must be affine, with one for each of {self.returns.matrix.shape[1]} assets.")
        super().__init__(cp.vec(weights, order="C"))

    def name(self) -> str:
        return f"portfolio({self.args[0].name()})"


def per_claim(amount: Any) -> Any:
    """The amount for one claim instead of a year: `per_claim(ceded)` is R(X)."""
    _require_amount(amount)
    return rebuild(
        amount, lambda node: Amount(node.treaty, node.kind, node.part, True) if type(node) is Amount else None
    )


def pick(amount: Any, label: str) -> Any:
    """One line of any combination of amounts."""
    _require_amount(amount)
    return rebuild(amount, lambda node: node[label] if type(node) is Amount else None)


def is_random(expression: Any) -> bool:
    return isinstance(expression, cp.Expression) and any(isinstance(n, RandomLeaf) for n in walk(expression))


def _require_amount(amount: Any) -> None:
    if not is_random(amount):
        shown = amount.name() if isinstance(amount, cp.Expression) else type(amount).__name__
        raise ModelError(f"Expected an amount such as treaty.retained or treaty.ceded, not {shown}.")


class Split(NamedTuple):
    treaty: "Treaty"
    terms: Terms
    weights: list[Any]
    #: The part that is not random, or None.
    shift: Any
    text: str


def split(amount: Any) -> Split:
    """Take an expression apart into its random terms and its certain shift."""
    _require_amount(amount)
    parts: dict[tuple[str, str | None], float] = defaultdict(float)
    leaves, holdings, shift, texts = [], [], None, []
    for coefficient, node in linear_terms(amount, descend=is_random):
        if isinstance(node, Amount):
            leaves.append(node)
            pieces = {"gross": 1, "ceded": -1} if node.kind == "retained" else {node.kind: 1}
            for kind, sign in pieces.items():
                parts[kind, node.part] += sign * coefficient
        elif isinstance(node, Holding):
            holdings.append((node, coefficient))
        elif is_random(node) or node.size != 1:
            raise ModelError(
                f"{node.name()} is not a sum of amounts times fixed numbers. Apply other functions and "
                "parameters to the measure, define your own with @cr.measure, or add investments with "
                "treaty.portfolio(returns, weights)."
            )
        else:
            term = node if coefficient == 1 else coefficient * node
            shift = term if shift is None else shift + term
            continue
        factor = "" if abs(coefficient) == 1 else f"{abs(coefficient):g} * "
        texts.append(f"{'-' if coefficient < 0 else '+'} {factor}{node.name()}")
    treaties = {id(node.treaty): node.treaty for node in [*leaves, *(node for node, _ in holdings)]}
    if len(treaties) != 1:
        raise ModelError("A measure needs the amounts of exactly one treaty. Put several lines in one loss.")
    if len({leaf.per_claim for leaf in leaves} | {False for _ in holdings}) > 1:
        raise ModelError(f"{amount.name()} mixes one claim with a whole year. Measure them separately.")
    ordered = sorted(((*key, c) for key, c in parts.items() if c), key=lambda part: (part[0], part[1] or ""))
    portfolios = tuple((node.returns, coefficient) for node, coefficient in holdings)
    terms = Terms(tuple(ordered), any(leaf.per_claim for leaf in leaves), portfolios)
    weights = [node.args[0] for node, _ in holdings]
    return Split(next(iter(treaties.values())), terms, weights, shift, " ".join(texts).removeprefix("+ "))
