"""A clean year-event table of 10 million rows, from CSV to a loss, beside pandas.read_csv."""

import tempfile
from pathlib import Path

import pandas as pd
from programme import instance
from timing import describe_machine, report, timed

import cvxre as cr

if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "years.csv")
        instance(1_000_000)[0].round(2).to_csv(path, index=False)
        plain, _ = timed(lambda: pd.read_csv(path), 7)
        ours, _ = timed(lambda: cr.read_loss(path, column="loss", year="year", line="line", years=1_000_000), 7)
        grouped, _ = timed(lambda: repr(cr.read_loss(path, column="loss", year="year", line="line", years=1_000_000)))
        report("pandas.read_csv", plain, "s")
        report("cr.read_loss", ours, "s")
        report("  against pandas", ours / plain, "x", at_most=1.5)
        report("  with the grouping by line that the first solve does", grouped / plain, "x")
