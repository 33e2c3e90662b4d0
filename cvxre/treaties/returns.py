"""Asset returns on the scenarios of a loss."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxre import _checks
from cvxre._checks import Array
from cvxre.errors import InputError, ModelError
from cvxre.losses.base import Loss
from cvxre.losses.tabular import Tabular


@dataclass(frozen=True, eq=False)
class Returns:
    #: A row for each scenario, in the loss's order, and a column for each asset.
    matrix: Array

    @cached_property
    def sizes(self) -> Array:
        """The mean absolute return of each asset."""
        return np.asarray(np.abs(self.matrix).mean(axis=0))

    @classmethod
    def aligned(cls, table: Any, loss: Loss) -> "Returns":
        if not isinstance(loss, Tabular):
            raise ModelError("A portfolio needs a loss with scenarios: cr.Scenarios or cr.YearEvents.")
        labels = loss.row_labels()
        if isinstance(table, pd.DataFrame | pd.Series) and not table.index.equals(labels):
            unique = labels.is_unique and table.index.is_unique
            if not unique or len(table) != len(labels) or not labels.isin(table.index).all():
                raise InputError(
                    f"The returns have {len(table):,} rows labelled {list(table.index[:3])}..., and the loss has "
                    f"{len(labels):,} scenarios labelled {list(labels[:3])}... Give the returns the same index."
                )
            table = table.reindex(labels)
        matrix = np.asarray(table)
        if matrix.ndim not in (1, 2) or len(matrix) != len(labels):
            raise InputError(
                f"The returns have the shape {matrix.shape}; they need a row for each of {len(labels):,} scenarios."
            )
        return cls(_checks.amounts(matrix.ravel(), "returns", signed=True).reshape(len(labels), -1).copy())
