"""The immutable result of a solve, and its JSON form."""

import copy
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import pandas as pd

from cvxre._files import PathLike, plain, read_saved, revive, write_text
from cvxre.contract import Contract, contract_fields, contract_from_fields
from cvxre.errors import InputError, ModelError
from cvxre.problem import display

if TYPE_CHECKING:
    from cvxre.problem.evidence import Evidence

FORMAT, VERSION = "cvxre solution", 1
_LAYER_KEYS = ("share", "attachment", "limit", "line", "name")


@dataclass(frozen=True)
class Reference:
    """A closed-form optimum, and how far the solution is from it."""

    source: str
    objective: float
    contract: Contract
    #: Relative to the closed form's objective.
    objective_error: float
    #: The largest difference in R(x), in money, over the claim sizes up to the 99.9% quantile.
    contract_error: float


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A contract with its figures, all recomputed from the contract itself, in the user's money.

    `status` is "optimal", or "feasible" if the contract is valid but not proven best (`notes` says why).
    A contract passed to `Problem.evaluate` may also be "infeasible". `gap` is how far, relatively, the
    objective may be from the optimum; NaN if unknown.
    """

    status: str
    contract: Contract
    objective: float
    gap: float
    solver: str | None
    title: str | None
    notes: tuple[str, ...]
    _goal: str
    _values: Mapping[str, Any]
    _constraints: Mapping[str, Mapping[str, Any]]
    #: Computes the dearer parts on demand. A loaded solution has them already.
    _source: "Evidence | None" = field(default=None)
    #: For a result of `rounded`: how much worse its objective is than the one it came from.
    rounding_cost: float | None = None

    @property
    def values(self) -> Mapping[str, Any]:
        """The problem's named values."""
        return MappingProxyType(copy.deepcopy(dict(self._values)))

    @property
    def constraints(self) -> pd.DataFrame:
        """Value, limit, slack and shadow price: the objective's change per unit added to the limit."""
        columns = ["value", "limit", "slack", "shadow_price"]
        rows = [[row[column] for column in columns] for row in self._constraints.values()]
        return pd.DataFrame(rows, index=list(self._constraints), columns=columns, dtype=float)

    @property
    def figures(self) -> pd.DataFrame:
        """The year's gross, ceded and retained loss, a row each."""
        return pd.DataFrame(self._figures).T

    @property
    def layers(self) -> pd.DataFrame:
        """The contract's table, with what is known of each quote."""
        return pd.concat([self.contract.to_frame(), pd.DataFrame(self._details)], axis=1)

    @cached_property
    def analytic(self) -> Reference | None:
        """The closed-form optimum, if a theorem covers the problem."""
        return self._evidence.analytic()

    @cached_property
    def in_force(self) -> "Solution | None":
        """The same figures for the contract in force, if the problem names one."""
        return self._evidence.in_force()

    @property
    def inputs(self) -> Mapping[str, Any]:
        """The problem's statement, the files that it was read from with their hashes, and software versions."""
        return MappingProxyType(copy.deepcopy(self._inputs))

    @cached_property
    def _inputs(self) -> dict[str, Any]:
        return self._evidence.inputs()

    @cached_property
    def _figures(self) -> dict[str, dict[str, float]]:
        return self._evidence.figures()

    @cached_property
    def _details(self) -> list[dict[str, Any]]:
        return self._evidence.details()

    @property
    def _evidence(self) -> "Evidence":
        if self._source is None:
            raise ModelError(
                "A saved solution holds its figures but not the loss. Use problem.evaluate(solution.contract)."
            )
        return self._source

    def value(self, expression: Any) -> Any:
        """Any expression in this treaty's measures, evaluated exactly on this contract."""
        return self._evidence.value(expression)

    def rounded(self, layers: int, step: float | None = None) -> "Solution":
        """A contract to place: at most this many layers for each line, with the shares optimised again.

        Layers start and end at multiples of `step`; by default, at amounts of two significant digits. A
        programme of quotes keeps its amounts, and gets at most this many covers.
        """
        return self._evidence.problem._rounded(self, layers, step)

    def to_dict(self) -> dict[str, Any]:
        """The JSON result, as `cvxre solve --json` prints it."""
        fields = contract_fields(self.contract)
        for layer, details in zip(fields["layers"], self._details, strict=False):
            layer.update(details)
        analytic = None
        if self.analytic is not None:
            analytic = vars(self.analytic) | {"contract": contract_fields(self.analytic.contract)}
        result: dict[str, Any] = plain(
            {
                "format": FORMAT,
                "version": VERSION,
                "title": self.title,
                "status": self.status,
                "goal": self._goal,
                "objective": self.objective,
                "gap": self.gap,
                "solver": self.solver,
                **fields,
                "values": self._values,
                "constraints": self._constraints,
                "figures": self._figures,
                "analytic": analytic,
                "in_force": self.in_force and self.in_force.to_dict(),
                "rounding_cost": self.rounding_cost,
                "notes": self.notes,
                "inputs": self._inputs,
            }
        )
        return result

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, which every later release will load."""
        write_text(path, json.dumps(self.to_dict(), indent=2) + "\n")

    @staticmethod
    def load(path: PathLike) -> "Solution":
        data = read_saved(path, FORMAT, VERSION)
        try:
            return _from_dict(data)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). Save it again.") from None

    def __reduce__(self) -> Any:
        return _from_dict, (self.to_dict(),)

    def __str__(self) -> str:
        return display.as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return display.as_html(self)


def _numbers(row: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value if key in ("operator", "basis", "terms") or isinstance(value, list) else revive(value)
        for key, value in row.items()
    }


def _from_dict(data: Mapping[str, Any]) -> Solution:
    layers = [{key: layer[key] for key in _LAYER_KEYS if key in layer} for layer in data["layers"]]
    details = [_numbers({k: v for k, v in layer.items() if k not in _LAYER_KEYS}) for layer in data["layers"]]
    solution = Solution(
        status=data["status"],
        contract=contract_from_fields({"layers": layers, "offset": data["offset"]}),
        objective=revive(data["objective"]),
        gap=revive(data["gap"]),
        solver=data["solver"],
        title=data["title"],
        notes=tuple(data["notes"]),
        rounding_cost=data["rounding_cost"],
        _goal=data["goal"],
        _values={name: value if isinstance(value, list) else revive(value) for name, value in data["values"].items()},
        _constraints={name: _numbers(row) for name, row in data["constraints"].items()},
    )
    saved = data["analytic"]
    vars(solution).update(
        analytic=saved
        and Reference(
            saved["source"],
            revive(saved["objective"]),
            contract_from_fields(saved["contract"]),
            revive(saved["objective_error"]),
            revive(saved["contract_error"]),
        ),
        in_force=data["in_force"] and _from_dict(data["in_force"]),
        _figures={side: _numbers(row) for side, row in data["figures"].items()},
        _inputs=dict(data["inputs"]),
        _details=details if any(details) else [],
    )
    return solution
