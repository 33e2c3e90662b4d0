"""The [dynamic] table of a problem file."""

from collections.abc import Mapping
from typing import Any

from cvxre import _checks
from cvxre.dynamic import CapitalInjections, CommonShock, ShockLine
from cvxre.errors import InputError
from cvxre.io.document import Files, table
from cvxre.io.loss_section import CLAIM_KEYS, read_loss_section

_SHOCK = ("shock_rate", "risk_aversion", "interest", "horizon", "income")
_INJECTIONS = ("rate", "insurer_loading", "reinsurer_loading", "interest", "discount")


def read_dynamic_section(
    section: Mapping[str, Any], files: Files, title: str | None
) -> CommonShock | CapitalInjections:
    _checks.keys(section, section, "[dynamic]", required=["model"])
    model = _checks.choice(section["model"], ("common_shock", "capital_injections"), "model")
    if not isinstance(section.get("report_at", []), list):
        raise InputError("report_at must be a list of numbers in square brackets.")
    settings = {key: value for key, value in section.items() if key not in ("model", "lines", *CLAIM_KEYS)}
    if model == "capital_injections":
        known = ["model", "report_at", "process", "form", *_INJECTIONS, *CLAIM_KEYS]
        _checks.keys(section, known, "[dynamic]", required=_INJECTIONS)
        return CapitalInjections(_claim(section, files, "[dynamic]"), **settings, title=title)
    _checks.keys(section, ["model", "report_at", "lines", "surplus", *_SHOCK], "[dynamic]", required=["lines", *_SHOCK])
    lines = {}
    for name in table(section, "lines"):
        where = f"[dynamic.lines.{name}]"
        line = table(section["lines"], name, where)
        _checks.keys(line, ["rate", "loading", *CLAIM_KEYS], where, required=["rate", "loading"])
        lines[name] = ShockLine(_claim(line, files, where), line["rate"], line["loading"])
    return CommonShock(lines, **settings, title=title)


def _claim(section: Mapping[str, Any], files: Files, where: str) -> Any:
    return read_loss_section({key: section[key] for key in CLAIM_KEYS if key in section}, files, where)
