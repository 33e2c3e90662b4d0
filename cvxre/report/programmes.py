"""A result as a buyer thinks of it: covers in a broker's words, and what they cost and do."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cvxre._text import money, plain_digits
from cvxre.contract import Layer
from cvxre.problem import display
from cvxre.problem.result import Result
from cvxre.report.blocks import FEW_YEARS, capitalised, spoken

ONE_IN_200 = "VaR 99.5%"


@dataclass(frozen=True)
class Cover:
    layer: Layer
    facts: Mapping[str, Any]

    @property
    def share(self) -> str:
        return (
            f"{plain_digits(100 * self.layer.share, 3 if self.layer.share < 0.9995 or self.layer.share == 1 else 6)}%"
        )

    @property
    def amounts(self) -> str:
        """As in "15m xs 10m"."""
        attachment, limit = self.layer.attachment, self.layer.limit
        own = (
            f"{money(limit) if limit else 'unlimited'} xs {money(attachment)}" if attachment or limit else "quota share"
        )
        return str(self.facts.get("cover", own))

    @property
    def size(self) -> str:
        return f"{self.share} {'' if self.amounts == 'quota share' else 'of '}{self.amounts}"

    @property
    def terms(self) -> str:
        return ", ".join(filter(None, [self.size, self.facts.get("terms")]))

    @property
    def owner(self) -> str:
        """Its name and its line, as far as it has them."""
        name, line = (spoken(label or "") for label in (self.layer.name, self.layer.line))
        line = f"line {line}" if line.isdigit() else line
        return f"{name} ({line})" if name and line and line.lower() not in name.lower() else name or line

    def __str__(self) -> str:
        return f"{self.owner}: {self.terms}" if self.owner else self.terms


@dataclass(frozen=True)
class Programme:
    name: str
    covers: list[Cover] = field(default_factory=list)
    #: Expected, and net of commissions. NaN if the problem does not say what its premium is.
    premium: float = 0.0
    recoveries: float = 0.0
    #: Of the retained loss with the premium, by the labels of a result's figures.
    cost: Mapping[str, float] = field(default_factory=dict)
    breaks_a_limit: bool = False

    def figure(self, label: str) -> float:
        return self.cost.get(label, math.nan)


def covers_of(result: Result) -> list[Cover]:
    facts = result.extras.details or [{}] * len(result.contract.layers)
    return [Cover(*pair) for pair in zip(result.contract.layers, facts, strict=True)]


def programme(name: str, result: Result, view: str | None = None) -> Programme:
    """Where the treaty has no premiums of its own, the problem's value named "premium" is taken for it."""
    figures = result.extras.figures if view is None else result.extras.views[view]
    cost = result.extras.cost if view is None else figures.get("cost")
    if cost:
        premium = cost["mean"] - figures["retained"]["mean"]
    else:
        stated = result.values.get("premium")
        premium = stated if isinstance(stated, float) else math.nan
        added = 0.0 if math.isnan(premium) else premium
        cost = {label: value + added * (label != "std") for label, value in figures["retained"].items()}
    bought = [cover for cover in covers_of(result) if cover.layer.share]
    return Programme(
        name,
        bought,
        premium if bought or math.isnan(premium) else 0.0,
        figures["ceded"]["mean"],
        cost,
        result.status == "infeasible",
    )


def unreinsured(result: Result, view: str | None = None) -> Programme:
    return Programme(
        "No reinsurance", cost=(result.extras.figures if view is None else result.extras.views[view])["gross"]
    )


def side_by_side(result: Result, view: str | None = None) -> list[Programme]:
    """This one, the one in force and the named structures."""
    others = [programme(capitalised(spoken(name)), other, view) for name, other in display.beside(result)]
    return [programme("Proposed" if result.solver else "This programme", result, view), *others]


def rests_on_few(result: Result, chance: float, view: str | None = None) -> bool:
    """Whether few of a table's years, or of the observed claims, have an outcome of this chance."""
    inputs = result.extras.inputs
    count = inputs.get("observations") if view is None else inputs.get("view_observations", {}).get(view)
    return count is not None and chance * count < FEW_YEARS - 1e-6
