"""The [loss] table of a problem file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scipy import stats

from cvxre import _checks
from cvxre.errors import InputError
from cvxre.io.document import table, text
from cvxre.losses.base import Loss
from cvxre.losses.compound import Compound
from cvxre.losses.counts import Count, NegativeBinomial, Poisson
from cvxre.losses.empirical import Discrete, Empirical
from cvxre.losses.lines import Lines
from cvxre.losses.moments import Moments
from cvxre.losses.parametric import as_loss
from cvxre.losses.scenarios import Scenarios
from cvxre.tables.claims import read_column

_FORMS = {
    "distribution": ("parameters",),
    "values": ("probabilities",),
    "file": ("column", "columns", "weight"),
    "lines": (),
    "means": ("covariance",),
}
#: The keys that state one claim size.
CLAIM_KEYS = ("distribution", "parameters", "values", "probabilities", "file", "column", "weight")


def read_loss_section(section: Mapping[str, Any], folder: Path, where: str = "[loss]") -> Loss:
    _checks.keys(section, ["count", *_FORMS, *(key for keys in _FORMS.values() for key in keys)], where)
    forms = [form for form in _FORMS if form in section]
    if len(forms) != 1:
        raise InputError(f"{where} needs exactly one of the keys {', '.join(_FORMS)}.")
    for key in section:
        if key not in ("count", forms[0], *_FORMS[forms[0]]):
            raise InputError(f"In {where}, {key!r} does not go with {forms[0]!r}. Remove one of them.")
    loss: Loss
    if "distribution" in section:
        loss = _distribution(section["distribution"], table(section, "parameters"), where)
    elif "lines" in section:
        lines = table(section, "lines")
        loss = Lines({n: read_loss_section(table(lines, n), folder, f"{where[:-1]}.lines.{n}]") for n in lines})
    elif "means" in section:
        _checks.keys(section, section, where, required=["covariance"])
        rows = table(section, "covariance")
        loss = Moments(table(section, "means"), {name: table(rows, name, f"covariance.{name}") for name in rows})
    elif "columns" in section:
        path = folder / str(text(section, "file"))
        loss = Scenarios({name: read_column(path, name) for name in section["columns"]})
    elif "values" in section:
        _checks.keys(section, section, where, required=["probabilities"])
        loss = Discrete(_numbers(section, "values"), _numbers(section, "probabilities"))
    else:
        _checks.keys(section, section, where, required=["column"])
        path = folder / str(text(section, "file"))
        weights = read_column(path, section["weight"]) if "weight" in section else None
        loss = Empirical(read_column(path, section["column"]), weights)
    return Compound(_count(table(section, "count"), where), loss) if "count" in section else loss


def _numbers(section: Mapping[str, Any], key: str) -> list[float]:
    if not isinstance(section[key], list):
        raise InputError(f"{key} must be a list of numbers in square brackets.")
    return [_checks.number(value, f"Each of {key}") for value in section[key]]


def _distribution(name: Any, parameters: Mapping[str, Any], where: str) -> Loss:
    families = {
        key: law for key, law in vars(stats).items() if isinstance(law, stats.rv_continuous | stats.rv_discrete)
    }
    family = families[_checks.choice(name, families, "scipy.stats distribution")]
    shapes = family.shapes.split(", ") if family.shapes else []
    known = [*shapes, "loc", *(["scale"] if isinstance(family, stats.rv_continuous) else [])]
    _checks.keys(parameters, known, f"the parameters of {name} in {where}", required=shapes)
    numbers = {key: _checks.number(value, f"The parameter {key}") for key, value in parameters.items()}
    try:
        return as_loss(family(**numbers))
    except TypeError:
        raise InputError(f"{name} does not take single numbers as parameters. Build it in Python.") from None


def _count(section: Mapping[str, Any], where: str) -> Count:
    where = f"the count of {where}"
    _checks.keys(section, ("distribution", "mean", "variance"), where, required=["mean"])
    if "distribution" not in section:
        kind: type[Count] = Count
    elif _checks.choice(section["distribution"], ("poisson", "negative_binomial"), "count") == "poisson":
        if section.get("variance", section["mean"]) != section["mean"]:
            raise InputError("A Poisson count's variance is its mean. Remove it, or use negative_binomial.")
        return Poisson(section["mean"])
    else:
        kind = NegativeBinomial
    _checks.keys(section, section, where, required=["variance"])
    return kind(section["mean"], section["variance"])
