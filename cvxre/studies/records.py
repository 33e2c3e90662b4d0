"""A solution, or the lack of one, as a row of a table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from cvxre.errors import CvxreError
from cvxre.problem.evidence import evidence_of
from cvxre.problem.result import Result

_OWN_COLUMNS = ("status", "objective", "contract", "message")
#: The key under which a row lists its minor columns. No name of the user's can be the same.
_DETAILS = "\0details"


def record(outcome: Result | CvxreError) -> dict[str, Any]:
    if isinstance(outcome, CvxreError):
        return {"status": outcome.status, "objective": float("nan"), "contract": None, "message": str(outcome)}
    row: dict[str, Any] = {"status": outcome.status, "objective": outcome.objective, "contract": outcome.contract}
    details: set[str] = set()
    for name, value in outcome.values.items():
        row[f"{name} (value)" if name in _OWN_COLUMNS else name] = value
    for name, constraint in outcome.constraints.items():
        row |= {f"{name}: value": constraint["value"], f"{name}: shadow price": constraint["shadow_price"]}
        details |= {f"{name}: value", f"{name}: shadow price"}
    # Summing a year's total on a lattice would cost more than the row's own optimum.
    retained = evidence_of(outcome).figures_of("retained", most_parts=0)["retained"]
    row |= {f"retained {label}": value for label, value in retained.items()}
    details |= {f"retained {label}" for label in retained if label not in ("mean", "std")}
    return row | {"message": " ".join(outcome.notes), _DETAILS: details}


def table(rows: Sequence[dict[str, Any]], index: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(rows, index=index).drop(columns=_DETAILS, errors="ignore")
    # The parameter is the index; a column of the same name would make pandas ambiguous.
    frame = frame.drop(columns=[name for name in frame if name == index.name and name not in _OWN_COLUMNS])
    frame = frame[[*(name for name in frame if name != "message"), "message"]]
    frame.attrs["details"] = sorted({"contract", "message"}.union(*(row.get(_DETAILS, ()) for row in rows)))
    return frame


def details(frame: pd.DataFrame) -> frozenset[str]:
    """The columns of a study's table that a summary leaves out."""
    return frozenset(frame.attrs["details"])
