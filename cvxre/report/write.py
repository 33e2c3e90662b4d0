"""Writing a result to a file of the kind that its name says."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from cvxre._files import PathLike, write_text
from cvxre.dynamic.policy import Policy
from cvxre.errors import InputError
from cvxre.problem.solution import Solution
from cvxre.report import page, sheets

SUFFIXES = (".html", ".xlsx", ".csv", ".json")


def write(result: Solution | Policy | pd.DataFrame, path: PathLike) -> None:
    """Write a solution, a policy or a table such as a frontier. A failed write leaves an existing file whole.

    .html is a self-contained report, .xlsx has a sheet for each table, .csv has the contract or the policy,
    and .json is what `save` writes.
    """
    suffix = checked_suffix(path)
    if not isinstance(result, Solution | Policy | pd.DataFrame):
        raise InputError(f"Expected a solution, a policy or a DataFrame, not {type(result).__name__}.")
    if suffix == ".xlsx":
        sheets.write_workbook(sheets.tables_of(result), path)
    elif suffix == ".csv":
        sheets.write_csv(next(iter(sheets.tables_of(result).values())), path)
    elif isinstance(result, pd.DataFrame):
        if suffix == ".html":
            raise InputError("A report is of one solution or policy. Write a table as .xlsx, .csv or .json.")
        write_text(path, json.dumps(_records(result), indent=2) + "\n")
    elif suffix == ".html":
        write_text(path, page.render(result))
    else:
        result.save(path)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    header, *rows = sheets.cells(table.reset_index(allow_duplicates=True))
    return [dict(zip(header, row, strict=True)) for row in rows]


def checked_suffix(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Cannot tell what to write to {path}. End its name in one of {', '.join(SUFFIXES)}.")
    return suffix
