"""A column of a CSV file."""

from pathlib import Path

import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre.errors import InputError


def read_column(path: Path, column: str) -> Array:
    try:
        frame = pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    return _checks.amounts(frame[_checks.choice(column, list(frame), "column")], f"{path}, column {column!r}")
