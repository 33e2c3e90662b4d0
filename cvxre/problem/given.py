"""The figures of a given contract, with the user's own variables chosen again for it.

Capital that must cover the TVaR is such a variable. The optimum's capital says nothing about another contract's.
"""

from dataclasses import replace

import cvxpy as cp

from cvxre._atoms import as_expression, walk
from cvxre._log import failed
from cvxre._notes import Kind, Note
from cvxre.contract import Contract
from cvxre.engine import optimum
from cvxre.engine.answer import Answer, SolveOptions
from cvxre.engine.posing.point import Point, Values
from cvxre.errors import CvxreError
from cvxre.measures.node import Measure
from cvxre.problem.evidence import evaluate
from cvxre.problem.result import Result
from cvxre.problem.statement import Statement
from cvxre.treaties.displaced import Displaced

_CHOSEN = "The problem's own variables were chosen again for this contract."
_NONE_FOUND = "No values of the problem's own variables were found that suit this contract, so they were held as given."
_HELD = Note(
    Kind.SETTING,
    "The problem's own variables were held at their present values. Set their .value to None to have them chosen.",
)


def at_its_best(statement: Statement, contract: Contract, values: Values, options: SolveOptions) -> Result:
    """A contract's result with the best values of the user's variables.

    `values` has the parameters, and values for the variables in case none can be chosen.
    """
    if not statement.variables:
        return evaluate(statement, contract, values)
    chosen = _best_values(statement, Point(*statement.offer.locate(contract), values), options)
    return evaluate(statement, contract, {**values, **(chosen or {})}, [_NONE_FOUND if chosen is None else _CHOSEN])


def as_it_stands(statement: Statement, contract: Contract, options: SolveOptions) -> Result:
    """A contract's result with the variables at the values that they have. If any has none, all are chosen."""
    leaves = [node for node in statement.nodes if isinstance(node, cp.Variable) and node.value is not None]
    values = {leaf: leaf.value for leaf in leaves} | statement.snapshot()
    if all(variable in values for variable in statement.variables):
        return evaluate(statement, contract, values, [_HELD] if statement.variables else [])
    return at_its_best(statement, contract, values, options)


def _best_values(statement: Statement, point: Point, options: SolveOptions) -> Values | None:
    own = set(statement.variables)

    def has_variables(*expressions: cp.Expression) -> bool:
        return any(node in own for expression in expressions for node in walk(expression))

    def settled(measure: Measure, shift: cp.Expression) -> cp.Expression:
        if has_variables(measure):
            return Measure(measure.title, measure.make_rule, measure.amount, measure.settings, shift)
        return as_expression(point.number(measure))

    # A constraint that no variable can help is left to the judge.
    open_rows = replace(
        statement,
        comparisons={name: row for name, row in statement.comparisons.items() if has_variables(row.left, row.right)},
        cones={name: cone for name, cone in statement.cones.items() if has_variables(*cone.args)},
    )
    parameters = {leaf: value for leaf, value in point.values.items() if isinstance(leaf, cp.Parameter)}
    try:
        optimiser = open_rows.rewritten(settled).optimiser(options, parameters)
    except CvxreError as error:  # a measure of this contract is infinite
        failed("The choice of variables for a given contract", error)
        return None
    only = Displaced.only(point.space, point.z)
    near = Answer.unsolved(Point(only, point.z, optimiser.start.values))
    found = optimum.best_in(optimiser, only, near)
    return None if found is None else {variable: found.point.values[variable] for variable in optimiser.task.variables}
