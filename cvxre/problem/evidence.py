"""Everything that a solution reports, computed from one contract in NumPy."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from cvxre._atoms import as_expression
from cvxre._checks import Array
from cvxre._provenance import versions
from cvxre.contract import Contract
from cvxre.engine import break_even
from cvxre.engine.point import Point
from cvxre.engine.session import Answer, Session
from cvxre.engine.task import terms_of
from cvxre.errors import ModelError
from cvxre.losses.outcomes import Outcomes
from cvxre.measures import moments, ranking, tail
from cvxre.problem.recognise import closed_form
from cvxre.problem.solution import Reference, Solution

if TYPE_CHECKING:
    from cvxre.problem.problem import Problem

THIN_TAIL, _FEW = "rests on only", 20
_FIGURES: dict[str, Callable[[Any], Any]] = {
    "mean": moments.mean,
    "std": moments.std,
    "VaR 99.5%": lambda x: tail.value_at_risk(x, 0.995),
    "TVaR 99%": lambda x: tail.tvar(x, 0.99),
}


class Evidence:
    def __init__(self, problem: "Problem", point: Point) -> None:
        self.problem, self.point = problem, point
        self.contract = point.basis.contract(point.z)
        self._answer: Answer | None = None
        self._sense = -1 if isinstance(problem.objective, cp.Maximize) else 1

    def solved(self, session: Session, answer: Answer) -> Solution:
        self._answer, self._task, self._session = answer, session.task, session
        self.contract = answer.point.basis.contract(answer.point.z)
        prices = {}
        for row in session.task.rows:
            per_unit = 1.0 if row.denominator is None else self.point.value(row.denominator)
            price = -self._sense * row.direction * answer.multipliers[row.name] * per_unit
            size = session.scales.magnitude(row.excess, self.point)
            loose = np.abs(self.point.value(row.excess)) > 1e3 * session.tolerance * size
            prices[row.name] = np.where(loose & ~np.isnan(price), 0.0, price)
        return self._solution(
            "feasible" if answer.doubt else "optimal",
            prices,
            notes=[*filter(None, [answer.doubt]), *dict.fromkeys(self._thin_tails())],
            solver=answer.solver,
            gap=answer.gap / answer.size,
        )

    def evaluated(self) -> Solution:
        holds = all(
            np.all(self._slack(name) >= -1e-7 * self._size(name)) for name in self.problem._comparisons
        ) and all(
            np.max(cone.copy([cp.Constant(self.point.value(arg)) for arg in cone.args]).residual) <= 1e-7
            for cone in self.problem._cones.values()
        )
        return self._solution("feasible" if holds else "infeasible", {}, notes=[], solver=None, gap=math.nan)

    def _slack(self, name: str) -> Any:
        left, operator, right = self.problem._comparisons[name]
        with np.errstate(invalid="ignore"):
            room = self.point.value(right) - self.point.value(left)
        return room if operator == "<=" else -room if operator == ">=" else -np.abs(room)

    def _size(self, name: str) -> float:
        sides = self.problem._comparisons[name][::2]
        terms = [c * self.point.value(node) for side in sides for c, node in terms_of(side, self.point)]
        return max(float(np.abs(np.nan_to_num(term, posinf=0, neginf=0)).max()) for term in terms)

    def _solution(self, status: str, prices: dict[str, Any], notes: list[str], **more: Any) -> Solution:
        problem, constraints = self.problem, {}
        for name, (left, operator, right) in problem._comparisons.items():
            columns = np.broadcast_arrays(
                self.point.value(left), self.point.value(right), self._slack(name), prices.get(name, np.nan)
            )
            for index in np.ndindex(columns[0].shape):
                value, limit, slack, price = (float(column[index]) + 0.0 for column in columns)
                constraints[name + (str(list(index)) if index else "")] = {
                    "value": value,
                    "operator": operator,
                    "limit": limit,
                    "slack": slack,
                    "shadow_price": price,
                }
        return Solution(
            status=status,
            contract=self.contract,
            objective=self.point.number(problem.objective.args[0]),
            title=problem.title,
            notes=(*problem.treaty.notes, *notes),
            _goal=str(problem.objective.NAME),
            _values={name: self.value(expression) for name, expression in problem._values.items()},
            _constraints=constraints,
            _source=self,
            **more,
        )

    def value(self, expression: Any) -> Any:
        value = self.point.value(as_expression(expression))
        return value.copy() if value.ndim else float(value)

    def decision(self) -> tuple[Contract, dict[Any, Any]]:
        return self.contract, dict(self.point.values)

    def inputs(self) -> dict[str, Any]:
        problem = self.problem
        statement = {"loss": repr(problem.treaty.loss), "objective": str(problem.objective)[:500]}
        return (
            {"versions": dict(versions())}
            | problem._inputs
            | {"statement": statement | problem._inputs.get("statement", {})}
        )

    def _thin_tails(self) -> Iterator[str]:
        for measure in self._task.measures:
            rule, components = self.point.rule(measure), self.point.basis.form(measure.terms).components
            if not isinstance(rule, tail.TailValue | tail.ValueAtRisk):
                continue
            if isinstance(components, Outcomes):
                x, p = components.distribution(self.point.coefficients(measure))
                order, at = ranking.worst(x, p, rule.level)
                count = float(np.count_nonzero(p[order[:at]]))
            else:
                count = (1 - rule.level) * getattr(getattr(components, "claim", None), "observations", math.inf)
            if count < _FEW - 1e-6:
                yield (
                    f"{measure.name()} {THIN_TAIL} the worst {max(round(count), 1)} of the scenarios, so the optimum "
                    "may fit their noise. Use more of them or a lower level; cr.cross_validate shows the effect."
                )

    def figures(self, sides: Sequence[str] = ("gross", "ceded", "retained")) -> dict[str, dict[str, float]]:
        treaty = self.problem.treaty
        found: dict[str, dict[str, float]] = {side: {} for side in sides}
        for label, measure in _FIGURES.items():
            try:
                column = [self.value(measure(getattr(treaty, side))) for side in found]
            except ModelError:
                continue  # this loss cannot give the distribution of a year's total
            for row, value in zip(found.values(), column, strict=True):
                row[label] = value
        return found

    def distribution(self, amount: Any) -> tuple[Array, Array]:
        """An amount's values and their probabilities."""
        measure = moments.mean(amount)
        components = self.point.basis.form(measure.terms).components
        values, probabilities = components.distribution(self.point.coefficients(measure))
        return values, probabilities

    def details(self) -> list[dict[str, Any]]:
        duals = (None, None) if self._answer is None else self._answer.duals
        rows = self.point.basis.details(self.point.z, *duals)
        if rows and self._answer is not None:
            for at, premium in break_even.by_solving(self._session, self._answer).items():
                rows[at]["break_even_premium"] = premium
        return rows

    def in_force(self) -> Solution | None:
        if self.problem.in_force is None or self._answer is None:
            return None
        return self.problem._evaluate(self.problem.in_force, self.point.values)

    def analytic(self) -> Reference | None:
        optimum = None if self._answer is None else closed_form(self._task, self.point)
        if optimum is None or self._answer is None:
            return None
        best, found = self._sense * optimum.objective, self.point.number(self.problem.objective.args[0])
        # An optimum of zero has no relative error of its own.
        error = abs(found - best) / (abs(best) if abs(best) > 1e-7 * self._answer.size else self._answer.size)
        return Reference(optimum.source, best, optimum.contract, error, self._distance(optimum.contract))

    def _distance(self, other: Contract) -> float:
        loss, distances = self.problem.treaty.loss, []
        for line in loss.lines:
            x = loss.sizes(line)
            distances.append(np.abs(self.contract(x, line) - other(x, line)).max())
        return float(max(distances))
