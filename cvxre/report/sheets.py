"""Tables for spreadsheets, in which a user's text stays text."""

import csv
import math
import re
import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cvxre._files import PathLike, replacing
from cvxre.dynamic.policy import Policy
from cvxre.errors import InputError
from cvxre.problem import display
from cvxre.problem.solution import Solution, result_of

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767


def tables_of(result: Solution | Policy | pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The main table first."""
    if isinstance(result, pd.DataFrame):
        return {"Table": result.reset_index(allow_duplicates=True)}
    summary = [("title", result.title), ("status", result.status), ("objective", result.objective)]
    if isinstance(result, Policy):
        tables = {"Policy": result.to_frame().reset_index(allow_duplicates=True)}
        summary.append(("estimated relative error", result.error))
    else:
        tables = {"Contract": result.layers, "Constraints": result.constraints.reset_index(names="constraint")}
        for name, (header, rows) in (
            ("Results", display.results_table(result_of(result))),
            ("Figures", display.figures_table(result_of(result))),
        ):
            tables[name] = pd.DataFrame(rows, columns=header)
        summary += [
            ("contract", textwrap.shorten(str(result.contract), _MOST_CHARACTERS)),
            ("gap", result.gap),
            ("bound", result.bound),
        ]
        if result.contract.offset:
            tables["Contract"] = tables["Contract"].assign(offset=str(result.contract.offset))
    summary += [*(("note", note) for note in result.notes), *input_rows(result.inputs)]
    return tables | {"Summary": pd.DataFrame(summary, columns=["item", "value"])}


def input_rows(inputs: Mapping[str, Any]) -> list[tuple[str, Any]]:
    rows = [(label, text) for key in ("statement", "overrides") for label, text in inputs.get(key, {}).items()]
    rows += [(file["name"], f"{file['bytes']:,} bytes, SHA-256 {file['sha256']}") for file in inputs.get("files", ())]
    return [*rows, ("versions", ", ".join(f"{name} {number}" for name, number in inputs.get("versions", {}).items()))]


def cells(table: pd.DataFrame) -> list[list[Any]]:
    """The header and the rows, as text, finite numbers and None."""

    def cell(column: Any, value: Any) -> Any:
        value = value.item() if getattr(value, "shape", None) == () else value
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else "unlimited" if column == "limit" else str(value)
        return value if value is None or isinstance(value, int | float) else str(value)

    rows = [list(map(cell, table.columns, row)) for row in table.itertuples(index=False, name=None)]
    return [list(map(str, table.columns)), *rows]


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    def inert(value: Any) -> Any:
        """A spreadsheet would run text that starts like a formula; an apostrophe stops that."""
        return f"'{value}" if isinstance(value, str) and re.match(r"[\t\r]|\s*[-=+@]", value) else value

    with replacing(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(map(inert, row) for row in cells(table))


def _storable(text: str) -> str:
    if len(text) > _MOST_CHARACTERS:
        raise InputError(
            f"The text {text[:30]!r}... is longer than a cell's {_MOST_CHARACTERS:,} characters. Use .csv or .json."
        )
    # XML has no place for the first, and a spreadsheet would take _x0041_ for an A.
    text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)
    return re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text)


def write_workbook(tables: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    import openpyxl  # slow to import, and most runs write no workbook

    for title, table in tables.items():
        if len(table) >= _MOST_ROWS or len(table.columns) > _MOST_COLUMNS:
            raise InputError(
                f"The table {title!r} has {len(table) + 1:,} rows and {len(table.columns):,} columns, and a sheet "
                f"holds {_MOST_ROWS:,} by {_MOST_COLUMNS:,}. Write it as .csv."
            )
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in tables.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for row, values in enumerate(cells(table), 1):
            for column, value in enumerate(values, 1):
                is_text = isinstance(value, str)
                cell = sheet.cell(row, column, _storable(value) if is_text else value)
                if is_text:
                    cell.data_type = "s"
                elif value is not None and 1000 <= abs(value) < 1e15:
                    cell.number_format = "#,##0"
                if row == 1:
                    cell.font = openpyxl.styles.Font(bold=True)
                size = sheet.column_dimensions[cell.column_letter]
                size.width = min(max(size.width or 0, len(value) + 2 if is_text else 16), 70)
    with replacing(path) as scratch:
        book.save(scratch)
