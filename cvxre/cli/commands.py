"""What each command does. Each returns something with `to_dict` and `__str__`."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from tqdm import tqdm

from cvxre import _checks
from cvxre.cli.results import FrontierResult, StarterResult
from cvxre.errors import InputError
from cvxre.io.demo import demo_problem
from cvxre.io.problem_file import load_with_files
from cvxre.io.starter import write_starter
from cvxre.io.survey import survey
from cvxre.problem import solving
from cvxre.problem.problem import Problem, statement_of
from cvxre.problem.solution import Solution
from cvxre.report import page
from cvxre.report.write import checked_suffix, write
from cvxre.studies import frontier as frontiers


def demo(arguments: Namespace) -> Any:
    targets = _targets(arguments, [])
    solution = demo_problem().solve()
    return _written(solution if arguments.round is None else solution.rounded(arguments.round), targets)


def solve(arguments: Namespace) -> Any:
    problem, files = load_with_files(arguments.file, dict(arguments.set))
    targets = _targets(arguments, files)
    if not isinstance(problem, Problem):
        if arguments.solver is not None or arguments.round is not None:
            raise InputError(
                "A [dynamic] model chooses its own solver, and has no layers. Leave out --solver and --round."
            )
        return _written(problem.solve(), targets)
    with tqdm(bar_format="{elapsed} {desc}", delay=2, leave=False, miniters=0) as bar:

        def show(text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update()

        options = solving.options(arguments.solver, arguments.time_limit, show)
        solution = Solution(solving.solve(statement_of(problem), options))
        solution = solution if arguments.round is None else solution.rounded(arguments.round)
        _ = (
            solution.layers,
            solution.bound,
            solution.free_form_bound,
        )  # these can take a while, so find them under the bar
    return _written(solution, targets)


def _targets(arguments: Namespace, inputs: Sequence[Path]) -> list[Path]:
    """The files to write, checked before any time is spent solving."""
    report = getattr(arguments, "report", None)
    if report is not None and Path(report).suffix.lower() != ".html":
        raise InputError(f"A report is a web page, so end its name in .html, not {report!r}.")
    targets = [Path(name) for name in (report, arguments.output) if name is not None]
    for target in targets:
        checked_suffix(target)
        if not target.resolve().parent.is_dir():
            raise InputError(f"Cannot write {target}: its folder does not exist. Create it first.")
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise InputError(f"{target} is one of the problem's inputs. Write the result to another file.")
    if report is not None and not page.has_charts():
        print(f"cvxre: {page.NO_CHARTS}", file=sys.stderr)
    return targets


def _written(result: Any, targets: Sequence[Path]) -> Any:
    for target in targets:
        write(result, target)
        print(f"Wrote {target}", file=sys.stderr)
    return result


def frontier(arguments: Namespace) -> Any:
    name, start, stop, steps = arguments.vary
    values = np.linspace(
        _checks.number(start, "FROM"),
        _checks.number(stop, "TO"),
        _checks.whole(steps, "STEPS", most=frontiers.MOST_POINTS),
    )
    parameter = cp.Parameter(name=name, value=start)
    problem, files = load_with_files(arguments.file, dict(arguments.set) | {name: parameter})
    targets = _targets(arguments, files)
    with tqdm(total=steps, desc=name, unit="point", leave=False) as bar:
        table = frontiers.frontier(
            problem, parameter, values, solver=arguments.solver, time_limit=arguments.time_limit, progress=bar.update
        )
    return FrontierResult(_written(table, targets))


def inspect(arguments: Namespace) -> Any:
    return survey(Path(arguments.file), dict(arguments.set))


def new(arguments: Namespace) -> Any:
    data = Path(arguments.file)
    found = survey(data, dict(arguments.set))
    target = Path(arguments.output or Path(data.name.removesuffix(".gz")).with_suffix(".toml"))
    write_starter(data, found, target)
    return StarterResult(found, target)
