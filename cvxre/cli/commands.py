"""What each command does. Each returns something with `to_dict` and `__str__`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from tqdm import tqdm

from cvxre import _checks
from cvxre.cli.results import FrontierResult, StarterResult
from cvxre.errors import InputError
from cvxre.io.demo import demo_problem
from cvxre.io.problem_file import load
from cvxre.io.starter import write_starter
from cvxre.io.survey import survey
from cvxre.problem.problem import Problem
from cvxre.studies import frontier as frontiers


def demo(arguments: Namespace) -> Any:
    return demo_problem().solve()


def solve(arguments: Namespace) -> Any:
    problem = load(arguments.file, dict(arguments.set))
    if not isinstance(problem, Problem):
        if arguments.solver is not None:
            raise InputError("A [dynamic] model chooses its own solver. Leave out --solver.")
        return problem.solve()
    with tqdm(bar_format="{elapsed} {desc}", delay=2, leave=False, miniters=0) as bar:

        def show(text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update()

        return problem.solve(arguments.solver, time_limit=arguments.time_limit, progress=show)


def frontier(arguments: Namespace) -> Any:
    name, start, stop, steps = arguments.vary
    values = np.linspace(
        _checks.number(start, "FROM"),
        _checks.number(stop, "TO"),
        _checks.whole(steps, "STEPS", most=frontiers.MOST_POINTS),
    )
    parameter = cp.Parameter(name=name, value=start)
    problem = load(arguments.file, dict(arguments.set) | {name: parameter})
    with tqdm(total=steps, desc=name, unit="point", leave=False) as bar:
        table = frontiers.frontier(
            problem, parameter, values, solver=arguments.solver, time_limit=arguments.time_limit, progress=bar.update
        )
    return FrontierResult(table)


def inspect(arguments: Namespace) -> Any:
    return survey(Path(arguments.file), dict(arguments.set))


def new(arguments: Namespace) -> Any:
    data = Path(arguments.file)
    found = survey(data, dict(arguments.set))
    target = Path(arguments.output or Path(data.name.removesuffix(".gz")).with_suffix(".toml"))
    write_starter(data, found, target)
    return StarterResult(found, target)
