"""What each command does. Each returns something with `to_dict` and `__str__`."""

from argparse import Namespace
from typing import Any

from cvxre.io.demo import demo_problem
from cvxre.io.problem_file import load


def demo(arguments: Namespace) -> Any:
    return demo_problem().solve()


def solve(arguments: Namespace) -> Any:
    problem = load(arguments.file, dict(arguments.set))
    return problem.solve(arguments.solver, time_limit=arguments.time_limit)
