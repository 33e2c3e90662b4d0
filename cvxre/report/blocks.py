"""What a report is made of. The page and the workbook both show these, each in its own way."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cvxre._text import brief, plain_digits

#: A figure that rests on fewer years than this gets a mark.
FEW_YEARS, MARK = 20, "\u2020"


class Cell(NamedTuple):
    """`kind` is "money", "share" or "number"."""

    value: float
    kind: str = "money"
    is_thin: bool = False

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "\u2013"
        if math.isinf(self.value):
            return "unlimited"
        if self.kind == "share":
            return f"{plain_digits(100 * self.value, 3)}%"
        return brief(self.value) if self.kind == "money" else plain_digits(self.value, 3)


@dataclass
class Table:
    #: Also its sheet's name, so at most 31 characters.
    title: str
    header: Sequence[str]
    #: Of text and `Cell`s.
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    kind: str = "table"


@dataclass
class Text:
    text: str
    #: "lead" is large, and "warning" stands out.
    kind: str = "text"


@dataclass
class Items:
    heading: str
    items: Sequence[str]
    kind: str = "items"


@dataclass
class Chart:
    """Drawn by matplotlib on the Axes that `draw` is given."""

    draw: Callable[[Any], Any]
    caption: str
    kind: str = "chart"


@dataclass
class Section:
    heading: str
    #: Those above, drawings, or a list of any to stand side by side.
    blocks: list[Any] = field(default_factory=list)

    def flat(self) -> list[Any]:
        return [inner for block in self.blocks for inner in (block if isinstance(block, list) else [block])]

    def tables(self) -> list[Table]:
        return [block for block in self.flat() if isinstance(block, Table)]


def spoken(name: Any) -> str:
    """A name from a formula or a file, as it reads in a sentence."""
    return str(name).replace("_", " ").strip()


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def labelled(label: str, text: str) -> str:
    return f"{label}: {text}" if label else text
