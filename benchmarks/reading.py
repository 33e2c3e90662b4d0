"""A clean year-event table of 10 million rows, from CSV to a loss, beside pandas.read_csv."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from programme import instance
from timing import describe_machine, report, timed

import cvxre as cr

if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "years.csv")
        instance(1_000_000)[0].round(2).to_csv(path, index=False)
        keys = {"column": "loss", "year": "year", "line": "line", "years": 1_000_000}
        readers = (
            lambda: pd.read_csv(path),
            lambda: cr.read_loss(path, **keys),
            lambda: repr(cr.read_loss(path, **keys)),
        )
        # In turns, so that a drift in the machine's speed falls on all three alike.
        plain, ours, grouped = np.median([[timed(reader, 1)[0] for reader in readers] for _ in range(9)], axis=0)
        report("pandas.read_csv", plain, "s")
        report("cr.read_loss", ours, "s")
        report("  against pandas", ours / plain, "x", at_most=1.5)
        report("  with the grouping by line that the first solve does", grouped / plain, "x")
