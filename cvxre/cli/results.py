"""Results of commands that are not a solution."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cvxre._files import plain
from cvxre._text import figure, text_table
from cvxre.contract import contract_fields
from cvxre.io.survey import Survey


@dataclass(frozen=True)
class StarterResult:
    found: Survey
    path: Path

    def to_dict(self) -> dict[str, Any]:
        return {"problem_file": str(self.path), "data": self.found.to_dict()}

    def __str__(self) -> str:
        return (
            f"{self.found}\n\nWrote {self.path}. Next: cvxre solve {shlex.quote(str(self.path))} --report report.html"
        )


@dataclass(frozen=True)
class FrontierResult:
    table: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        points = []
        for value, row in zip(self.table.index, self.table.to_dict("records"), strict=True):
            contract = row.pop("contract")
            head = {"at": value} | {key: row.pop(key) for key in ("status", "objective", "message")}
            points.append(head | ({} if contract is None else contract_fields(contract) | {"values": row}))
        return {"parameter": self.table.index.name, "points": plain(points)}

    def __str__(self) -> str:
        table = self.table
        shown = [name for name in table if name not in ("contract", "message") and ": " not in name]
        shown = [
            name for name in shown if not name.startswith("retained ") or name in ("retained mean", "retained std")
        ]
        rows = [[figure(value), *row] for value, row in zip(table.index, table[shown].to_numpy(), strict=True)]
        lines = text_table([str(table.index.name), *shown], rows).splitlines()
        words = [
            message if c is None else str(c) for c, message in zip(table["contract"], table["message"], strict=True)
        ]
        return "\n".join(f"{line}  {text}" for line, text in zip(lines, ["contract", *words], strict=True))
