"""The [loss] table of a problem file."""

from collections.abc import Mapping
from typing import Any

from scipy import stats

from cvxre import _checks
from cvxre.errors import InputError
from cvxre.io.document import Files, table
from cvxre.io.loss_files import FILE_KEYS, read_loss
from cvxre.losses.base import Loss
from cvxre.losses.compound import Compound
from cvxre.losses.counts import Count, NegativeBinomial, Poisson
from cvxre.losses.empirical import Discrete
from cvxre.losses.lines import Lines
from cvxre.losses.moments import Moments
from cvxre.losses.parametric import as_loss
from cvxre.tables import options as reading
from cvxre.tables.meaning.guess import guess_note

_FORMS = {
    "distribution": ("parameters",),
    "values": ("probabilities",),
    "file": (*FILE_KEYS, "guessed"),
    "lines": (),
    "means": ("covariance",),
}
#: The keys that state one claim size.
CLAIM_KEYS = ("distribution", "parameters", "values", "probabilities", "file", "column", "weight", *reading.KEYS)


def read_loss_section(section: Mapping[str, Any], files: Files, where: str = "[loss]") -> Loss:
    _checks.keys(section, ["count", "simulate", *_FORMS, *(key for keys in _FORMS.values() for key in keys)], where)
    forms = [form for form in _FORMS if form in section]
    if len(forms) != 1:
        raise InputError(f"{where} needs exactly one of the keys {', '.join(_FORMS)}.")
    for key in section:
        if key not in ("count", "simulate", forms[0], *_FORMS[forms[0]]):
            raise InputError(f"In {where}, {key!r} does not go with {forms[0]!r}. Remove one of them.")
    loss = _stated(section, files, where)
    if "count" in section:
        loss = Compound(_count(table(section, "count"), where), loss)
    if "simulate" in section:
        _checks.keys(table(section, "simulate"), ("years", "seed"), "simulate", required=("years", "seed"))
        if not hasattr(loss, "simulate"):
            raise InputError(f"In {where}, simulate goes with a count, with lines or with an event table's rate.")
        loss = loss.simulate(**section["simulate"])
    if not isinstance(loss, Loss):
        raise InputError(f"{where} is an event loss table, so it needs simulate = {{ years = 100000, seed = 1 }}.")
    return loss


def _stated(section: Mapping[str, Any], files: Files, where: str) -> Any:
    if "distribution" in section:
        return _distribution(section["distribution"], table(section, "parameters"), where)
    if "lines" in section:
        lines = table(section, "lines")
        if ".lines." in where:
            raise InputError(f"{where} has lines within a line. List them side by side.")
        return Lines({n: read_loss_section(table(lines, n), files, f"{where[:-1]}.lines.{n}]") for n in lines})
    if "means" in section:
        _checks.keys(section, section, where, required=["covariance"])
        rows = table(section, "covariance")
        return Moments(table(section, "means"), {name: table(rows, name, f"covariance.{name}") for name in rows})
    if "values" in section:
        _checks.keys(section, section, where, required=["probabilities"])
        return Discrete(_numbers(section, "values"), _numbers(section, "probabilities"))
    path = files.path(section, "file")
    loss = read_loss(path, **{key: section[key] for key in FILE_KEYS if key in section})
    loss.notes += tuple(_unconfirmed(section, path.name))
    return loss


def _unconfirmed(section: Mapping[str, Any], file: str) -> list[str]:
    """A guess of `cvxre new` stands until its key is changed, or is taken out of `guessed`."""
    guessed = table(section, "guessed", "guessed")
    _checks.keys(guessed, FILE_KEYS, "guessed")
    remedy = "if it is right, delete it from the key guessed"
    return [guess_note(file, key, value, remedy) for key, value in guessed.items() if section.get(key) == value]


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
