"""Seeded, synthetic problems over all treaties and measures, and restatements that must not change the answer."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import stats

import cvxre as cr

TREATIES = ("monotone", "convex", "vajda", "bounded", "signed", "reinsurers", "quota share", "quotes", "tower")
CHANGES = (
    *("idle cap", "idle cap on the objective", "idle constraint", "idle line", "idle quote", "idle view"),
    *("packed variables", "names in another order", "a line in another unit", "a constraint in another unit"),
    "all money in another unit",
)


@cr.measure(degree=2)
def excess_square(x, p):
    return p @ cp.square(cp.pos(x))


#: Each is in money, given the unit u, and is 0 on an amount of 0.
MEASURES = {
    "variance": lambda x, u: cr.variance(x) / u,
    "std": lambda x, u: cr.std(x),
    "tvar": lambda x, u: cr.tvar(x, 0.85),
    "wang": lambda x, u: cr.wang(x, 0.4),
    "hazard": lambda x, u: cr.proportional_hazard(x, 0.8),
    "dual power": lambda x, u: cr.dual_power(x, 3),
    "entropic": lambda x, u: cr.entropic(x, 0.15 / u),
    "evar": lambda x, u: cr.evar(x, 0.5),
    "expectile": lambda x, u: cr.expectile(x, 0.85),
    "own": lambda x, u: excess_square(x - 1.5 * u) / u,
    "utility": lambda x, u: 60 * u - cr.certainty_equivalent(60 * u - x, 3),
}


@dataclass(frozen=True)
class Case:
    """One problem, by its seed. `change` names a restatement, and `factor` is the change of unit that it makes."""

    seed: int
    change: str | None = None
    factor: float = 1.0

    def restated(self, change):
        rng = np.random.default_rng([self.seed, CHANGES.index(change)])
        return replace(self, change=change, factor=10.0 ** rng.choice([-6, -5, -3, 3, 5, 6]))

    @property
    def form(self):
        return TREATIES[self.seed % len(TREATIES)]

    @property
    def unit(self):
        """The money unit of the objective."""
        unit = 10.0 ** np.random.default_rng([self.seed, 99]).integers(-3, 12)
        return unit * self.factor if self.change == "all money in another unit" else unit

    def _unit_of(self, line):
        return self.unit * self.factor if (self.change, line) == ("a line in another unit", "a") else self.unit

    def _in_order(self, items):
        return list(items)[:: -1 if self.change == "names in another order" else 1]

    def _loss(self, rng):
        """Two lines a and b, as a table or as independent laws."""
        lines = self._in_order(["a", "b", *["idle"] * (self.change == "idle line")])
        kinds = ["scenarios", "years"] if self.form in ("quotes", "tower") else ["scenarios", "claims"] * 2 + ["laws"]
        kind = rng.choice(kinds)
        if kind == "scenarios":
            normal = rng.normal(size=(rng.choice([8, 12]), 4))
            sizes = dict(zip(["a", "b", "idle"], np.exp(0.6 * normal[:, :3] + 0.3 * normal[:, 3:]).T, strict=True))
            return kind, cr.Scenarios(pd.DataFrame({line: self._unit_of(line) * sizes[line] for line in lines}))
        if kind == "years":
            count = rng.choice([40, 40, 800])
            draws = {k: (rng.integers(1, count + 1, count), rng.gamma(2, 0.6, count)) for k in ("a", "b", "idle")}
            rows = [
                pd.DataFrame({"year": draws[k][0], "line": k, "loss": self._unit_of(k) * draws[k][1]}) for k in lines
            ]
            return kind, cr.YearEvents(pd.concat(rows), count, column="loss", year="year", line="line")
        claims = {line: rng.gamma(2, 0.6, 8) for line in ("a", "b", "idle")}
        laws = {"a": stats.uniform, "b": lambda scale: stats.beta(2, 5, scale=2 * scale), "idle": stats.expon}
        if kind == "laws":
            return kind, cr.Lines({line: laws[line](scale=2.5 * self._unit_of(line)) for line in lines})
        return kind, cr.Lines({line: cr.Empirical(self._unit_of(line) * claims[line]) for line in lines})

    def _treaty(self, rng, loss):
        loadings = rng.uniform(1.1, 1.6, 6)
        if self.form == "quota share":
            return cr.QuotaShare(loss)
        if self.form == "reinsurers":
            return cr.FreeForm(loss, reinsurers=self._in_order(["first", "second"]))
        if self.form == "tower":
            amounts = {line: self._unit_of(line) * np.array([0.5, 1, 2, 4]) for line in ("a", "b")}
            lines = self._in_order("ab")
            return cr.Tower(loss, lambda x: cr.std_premium(x, loadings[0] - 1), amounts=amounts, layers=2, lines=lines)
        if self.form != "quotes":
            return cr.FreeForm(loss, self.form)
        quotes = [
            {"name": f"{line}{at}", "line": line, "attachment": at * self._unit_of(line), "limit": self._unit_of(line)}
            for line in "ab"
            for at in (0, 1, 2)
        ]
        expected = cr.Quotes(loss, [quote | {"premium": 0} for quote in quotes]).scenario_returns().mean()
        quotes = [q | {"premium": expected[q["name"]] * loading} for q, loading in zip(quotes, loadings, strict=True)]
        if self.change == "idle quote":
            unit = self.unit * self.factor
            quotes.append({"name": "idle", "line": "b", "attachment": 1e3 * self.unit, "limit": unit, "premium": unit})
        return cr.Quotes(loss, self._in_order(quotes))

    def problem(self):
        rng, u = np.random.default_rng(self.seed), self.unit
        kind, loss = self._loss(rng)
        treaty = self._treaty(rng, loss)

        def total(amount):
            return sum(amount[line] * (u / self._unit_of(line)) for line in self._in_order("ab"))

        def risk_of(name, amount):
            if kind in ("scenarios", "years") or name in ("variance", "std", "entropic"):
                return MEASURES[name](total(amount), u)
            return sum(MEASURES[name](amount[line] * (u / self._unit_of(line)), u) for line in "ab")

        first, second, third = rng.choice(list(MEASURES), 3)
        weights = rng.uniform(size=6)
        if self.form in ("quotes", "tower"):
            price = cr.mean(total(treaty.quoted_premium))
        else:
            price = (1.1 + 0.4 * weights[0]) * cr.mean(total(treaty.ceded)) + 0.1 * risk_of("std", treaty.ceded)
        if self.form == "reinsurers":
            price += 0.1 * cr.variance(total(treaty.ceded["first"])) / u + 0.05 * cr.mean(total(treaty.ceded["second"]))
        cost = cr.mean(total(treaty.retained)) + (0.3 + weights[1]) * risk_of(first, treaty.retained) + price
        budget = (0.2 + 0.4 * weights[2]) * cr.mean(total(treaty.retained))
        limits = {"budget": [price, budget]}
        if weights[3] < 0.3:
            limits["risk"] = [risk_of(second, treaty.retained), 0.97 * risk_of(second, treaty.gross)]
        if self.has_variables:
            packed = cp.Variable(2)
            capital, top_up = packed if self.change == "packed variables" else (cp.Variable(), cp.Variable())
            cost += 0.2 * capital + 0.05 * u * top_up
            limits["budget"][1] = budget + 0.5 * u * top_up
            limits["capital"] = [risk_of("std" if kind == "laws" else third, treaty.retained), capital]
            limits |= {"some": [-top_up, 0], "not all": [top_up, 0.5]}
        return self._changed(treaty, cost, limits, lambda name: risk_of(name, treaty.retained), third)

    @property
    def has_variables(self):
        return self.seed // len(TREATIES) % 2 == 1

    def _changed(self, treaty, cost, limits, risk, name):
        u, far = self.unit, 1e3 * max(self.factor, 1 / self.factor) ** 2
        if self.change == "idle cap":
            limits["budget"][1] = cp.minimum(limits["budget"][1], far * u)
        if self.change == "idle cap on the objective":
            cost = cp.maximum(cost, -far * u)
        if self.change == "idle constraint":
            limits["idle"] = [risk(name), far * u]
        if self.change == "idle view":
            limits["idle"] = [cr.std(cr.under(treaty.retained["a"], cr.scaled(treaty.loss, 1.5))), far * u]
        if self.change == "a constraint in another unit":
            limits["budget"] = [self.factor * side for side in limits["budget"]]
        constraints = {name: left <= right for name, (left, right) in self._in_order(limits.items())}
        return cr.Problem(cp.Minimize(cost), constraints)

    def applies(self, change):
        return {"idle quote": self.form == "quotes", "packed variables": self.has_variables}.get(change, True)


def outcome(case):
    """The status, the objective and the bound, in the case's own unit of money."""
    try:
        solution = case.problem().solve()
    except cr.InfeasibleError:
        return "infeasible", np.nan, np.nan
    return solution.status, solution.objective / case.unit, (solution.bound or -np.inf) / case.unit


def disagreement(plain, restated):
    """How the outcomes of a problem and of its restatement contradict each other, if they do."""
    if (plain[0] == "infeasible") != (restated[0] == "infeasible"):
        return "only one is infeasible"
    if plain[2] > restated[1] * (1 + 3e-7) or restated[2] > plain[1] * (1 + 3e-7):
        return "a bound is beaten"
    return None if plain[0] == restated[0] else "the statuses differ"
