"""The `inspect` command. It stands apart from the other commands so that it starts without importing CVXPY."""

from argparse import Namespace
from pathlib import Path

from cvxre.io.survey import Survey, survey


def inspect(arguments: Namespace) -> Survey:
    return survey(Path(arguments.file), dict(arguments.set))
