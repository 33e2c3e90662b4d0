"""A contract as a broker would place it: shares of layers."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre._text import figure, percent
from cvxre.errors import InputError


@dataclass(frozen=True)
class Layer:
    """`share` of the part of a claim between `attachment` and `attachment + limit` (None: unlimited)."""

    share: float
    attachment: float = 0.0
    limit: float | None = None
    line: str | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        unlimited = self.limit is None or self.limit == math.inf
        object.__setattr__(self, "share", _checks.number(self.share, "share"))
        object.__setattr__(self, "attachment", _checks.number(self.attachment, "attachment", least=0))
        object.__setattr__(self, "limit", None if unlimited else _checks.number(self.limit, "limit", above=0))

    @property
    def exhaustion(self) -> float:
        return math.inf if self.limit is None else self.attachment + self.limit

    @property
    def _proportional(self) -> bool:
        return self.attachment == 0 and self.limit is None

    def __call__(self, losses: Any) -> Array:
        excess = np.asarray(losses, dtype=float) - self.attachment
        # A quota share also takes its part of a negative loss.
        return self.share * (excess if self._proportional else np.clip(excess, 0, self.limit))

    def __str__(self) -> str:
        limit = "unlimited" if self.limit is None else figure(self.limit, 4)
        cover = "quota share" if self._proportional else f"of {limit} xs {figure(self.attachment, 4)}"
        label = f"{self.name} ({self.line})" if self.name and self.line else self.name or self.line
        return (f"{label}: " if label else "") + f"{percent(self.share)} {cover}"


@dataclass(frozen=True, init=False)
class Contract:
    """R(x) = `offset` + the sum of the layers. The offset is 0 unless the treaty is signed.

    >>> print(Contract([Layer(0.65, attachment=2.589)]))
    65.0% of unlimited xs 2.589
    """

    layers: tuple[Layer, ...]
    _offsets: tuple[tuple[str | None, float], ...]

    def __init__(self, layers: Iterable[Layer] = (), offset: float | Mapping[Any, float] = 0.0) -> None:
        layers = tuple(layers)
        if not all(isinstance(layer, Layer) for layer in layers):
            raise InputError("A contract is made of layers: Contract([Layer(share, attachment, limit)]).")
        by_line = offset if isinstance(offset, Mapping | pd.Series) else {None: offset}
        offsets = tuple((line, _checks.number(c, "offset")) for line, c in by_line.items() if c != 0)
        object.__setattr__(self, "layers", layers)
        object.__setattr__(self, "_offsets", offsets)

    @property
    def offset(self) -> Any:
        """A number, or a number for each line of a signed treaty on several lines."""
        offsets = dict(self._offsets)
        return offsets.get(None, 0.0) if set(offsets) <= {None} else offsets

    @property
    def lines(self) -> tuple[str, ...]:
        named = [layer.line for layer in self.layers] + [line for line, _ in self._offsets]
        return tuple(dict.fromkeys(line for line in named if line is not None))

    @property
    def kind(self) -> str:
        """none, quota_share, excess_of_loss, change_loss, layer, or layers for anything else."""
        bought = [layer for layer in self.layers if layer.share != 0]
        kinds = {_kind(layer) for layer in bought}
        if self._offsets or len(kinds) > 1 or len({layer.line for layer in bought}) < len(bought):
            return "layers"
        if kinds == {"layer"} and len(bought) > 1:
            return "layers"
        return kinds.pop() if kinds else "none"

    def __call__(self, losses: Any, line: str | None = None) -> Any:
        """What is ceded of each claim of `line`, before any annual terms or inuring of quotes."""
        if line is None and self.lines:
            if len(self.lines) > 1:
                raise InputError(f"This contract covers several lines; pass line= one of {self.lines}.")
            line = self.lines[0]
        offset = sum(value for name, value in self._offsets if name in (line, None))
        ceded = np.full(np.shape(losses), float(offset))
        for layer in self.layers:
            if layer.line in (line, None) or (layer.name and line in str(layer.line).split(" + ")):
                ceded += layer(losses)
        if isinstance(losses, pd.Series):
            return pd.Series(ceded, index=losses.index, name="ceded")
        return ceded if ceded.ndim else float(ceded)

    def to_frame(self) -> pd.DataFrame:
        """One row for each layer; an unlimited one has an infinite limit."""
        rows = [asdict(layer) | {"limit": layer.limit or math.inf} for layer in self.layers]
        labels = [key for key in ("name", "line") if any(row[key] is not None for row in rows)]
        return pd.DataFrame(rows, columns=[*labels, "share", "attachment", "limit"])

    def __str__(self) -> str:
        return "; ".join(phrases_of(self))

    def __repr__(self) -> str:
        return f"<Contract: {self}>"


def phrases_of(contract: Contract) -> list[str]:
    phrases = [str(layer) for layer in contract.layers if layer.share != 0]
    offsets = contract.offset if isinstance(contract.offset, dict) else {None: contract.offset}
    for line, value in offsets.items():
        if value:
            phrases.append((f"{line}: " if line else "") + f"a fixed {figure(value, 4)} on every claim")
    return phrases or ["no reinsurance"]


def _kind(layer: Layer) -> str:
    if layer.limit is not None:
        return "layer"
    if layer.attachment == 0:
        return "quota_share"
    return "excess_of_loss" if layer.share == 1 else "change_loss"


def contract_fields(contract: Contract) -> dict[str, Any]:
    """The contract's fields of the JSON result."""
    layers = [
        {key: value for key, value in asdict(layer).items() if value is not None or key == "limit"}
        for layer in contract.layers
    ]
    return {"kind": contract.kind, "layers": layers, "offset": contract.offset}


def contract_from_fields(fields: Mapping[str, Any]) -> Contract:
    return Contract([Layer(**layer) for layer in fields["layers"]], fields["offset"])
