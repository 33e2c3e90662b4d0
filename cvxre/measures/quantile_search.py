"""Formulations of the value at risk of a table of years. They are driven by `engine.searches.quantiles`."""

import cvxpy as cp
import numpy as np

from cvxre._checks import Array
from cvxre.errors import ModelError
from cvxre.losses.components import Outcomes
from cvxre.measures import ranking
from cvxre.measures.pieces import Largest
from cvxre.measures.rule import Formulation, Plane, Site, Target
from cvxre.measures.weightings import tail_mass

_NEW_ROWS = 100
_MOST_INTEGERS, _WORST_YEARS = 5000, 1000


def largest_of_the_rest(site: Site, table: Outcomes, level: float) -> Formulation:
    """With the worst years at the latest contract dropped, the largest of the rest bounds the value at risk."""
    p, memory, noise = table.probabilities, site.memory, 1e-9 * site.scale

    def look(u: Array) -> tuple[Array, Array, Array]:
        """The outcomes, the years to drop, and the worst years after those."""
        outcomes = np.where(p > 0, table.values(u), -np.inf)
        order, at = ranking.worst(outcomes, p, level, spare=_NEW_ROWS)
        if "ties" in memory:  # an optimum leaves several years level with the quantile; pick among them at random
            order = order[np.argsort(-outcomes[order] + noise * memory["ties"].random(len(order)))]
            at = min(int(np.searchsorted(np.cumsum(p[order]), tail_mass(level), "right")), len(order) - 1)
        return outcomes, np.sort(order[:at]), order[outcomes[order] > -np.inf]

    def overlooked(outcomes: Array, top: Array) -> bool:
        return bool(outcomes[np.setdiff1d(top, memory["dropped"])].max() > outcomes[memory["rows"]].max() + noise)

    outcomes, worst, top = look(site.at)
    if "dropped" not in memory or not overlooked(outcomes, top):
        memory["dropped"] = worst
        memory.setdefault("seen", set()).add(worst.tobytes())
    memory["rows"] = np.setdiff1d(np.union1d(memory.get("rows", top), top), memory["dropped"])

    def misfit(u: Array, shift: float) -> float:
        outcomes, worst, top = look(u)
        wasted = len(worst) and outcomes[memory["dropped"]].min(initial=np.inf) < outcomes[memory["rows"]].max() - noise
        return float(overlooked(outcomes, top) or bool(wasted and worst.tobytes() not in memory["seen"]))

    years = memory["rows"]

    def plane(target: Target, chances: Array) -> Plane:
        """It bounds only the contracts that drop the same years."""
        return Plane(target.components.weighted_sum(np.bincount(years, chances, len(p))))

    return Formulation(Largest(table.rows(years) / site.scale, labels=years), final=False, misfit=misfit, plane=plane)


def with_integers(site: Site, table: Outcomes, level: float) -> Formulation:
    """Exact: an integer says whether each year that could matter lies above the value at risk."""
    p, (lower, upper) = table.probabilities, site.box()
    if not np.isfinite([lower, upper]).all():
        raise ModelError("An exact value at risk needs bounded decisions; it cannot hold a portfolio.")
    least, most = table.span(lower, upper)
    floor = ranking.quantile(least, p, level)
    open_years = np.flatnonzero((most >= floor) & (p > 0))
    if site.memory.get("exact") == "worst":  # leaving years out can only lower the quantile
        order, at = ranking.worst(table.values(site.at), p, level, spare=_WORST_YEARS)
        open_years = np.intersect1d(open_years, order[:_WORST_YEARS]) if at <= _WORST_YEARS / 10 else open_years
    if len(open_years) > _MOST_INTEGERS:
        raise ModelError(f"An exact value at risk is limited to {_MOST_INTEGERS:,} years that could matter. Use tvar.")
    threshold, above = cp.Variable(), cp.Variable(len(open_years), boolean=True)
    outcomes = site.linear(table.rows(open_years) / site.scale)
    unit = p[open_years].max()
    constraints = [
        threshold >= floor / site.scale,
        outcomes <= threshold + cp.multiply((most[open_years] - floor) / site.scale, above),
        (p[open_years] / unit) @ above <= tail_mass(level) / unit,
    ]
    return Formulation(threshold, constraints)
