"""The [treaty] and [in_force] tables of a problem file."""

from collections.abc import Mapping
from typing import Any

from cvxre import _checks
from cvxre.contract import Contract, Layer
from cvxre.errors import InputError
from cvxre.io.document import Files
from cvxre.losses.base import Loss
from cvxre.tables import options as reading
from cvxre.treaties.free_form import FreeForm
from cvxre.treaties.quota_share import QuotaShare
from cvxre.treaties.quotes import Quotes
from cvxre.treaties.treaty import Treaty

_FORMS = {
    "free": ("admissible", "knots"),
    "quota_share": (),
    "quotes": (
        "quotes",
        "max_covers",
        "columns",
        "scope",
        "free",
        "in_force",
        *(key for key in reading.KEYS if key != "drop"),
    ),
}


def read_treaty_section(section: Mapping[str, Any], loss: Loss, files: Files) -> Treaty:
    _checks.keys(section, ["form", *(key for keys in _FORMS.values() for key in keys)], "[treaty]", ["form"])
    form = _checks.choice(section["form"], _FORMS, "treaty form")
    options = {key: value for key, value in section.items() if key != "form"}
    for key in options:
        if key not in _FORMS[form]:
            raise InputError(f"In [treaty], {key!r} does not go with form = {form!r}. Remove it.")
    if form == "quotes":
        _checks.keys(section, section, "[treaty]", required=["quotes"])
        quotes = options.pop("quotes")
        options |= {key: files.path(section, key) for key in ("scope", "in_force") if key in section}
        return Quotes(loss, quotes if isinstance(quotes, list) else files.path(section, "quotes"), **options)
    return FreeForm(loss, **options) if form == "free" else QuotaShare(loss)


def read_in_force(section: Mapping[str, Any]) -> Contract:
    _checks.keys(section, ["layers"], "[in_force]", required=["layers"])
    layers = section["layers"]
    if not isinstance(layers, list) or not all(isinstance(layer, dict) for layer in layers):
        raise InputError("[in_force] layers must be a list such as [{share = 1, attachment = 5e6}].")
    for layer in layers:
        _checks.keys(layer, ("share", "attachment", "limit", "line", "name"), "a layer in force", ["share"])
    return Contract(Layer(**layer) for layer in layers)
