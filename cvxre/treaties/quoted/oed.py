"""Treaties in Open Exposure Data's ri_info and ri_scope files.

The standard applies CededPercent c first, then the risk, occurrence and aggregate terms, then PlacedPercent p. That
is a cover with its money terms divided by c, at the share c p.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

from cvxre import _checks
from cvxre._text import fold, header_key
from cvxre.errors import InputError
from cvxre.losses.tabular import Tabular
from cvxre.tables.numbers import BadCell, is_missing
from cvxre.tables.source import open_table
from cvxre.tables.table import Table, label_text
from cvxre.treaties.quoted.quote import KINDS, Quote
from cvxre.treaties.quoted.sheet import MOST_QUOTES, understood
from cvxre.treaties.quoted.typed import Typist

_MONEY = ("RiskLimit", "RiskAttachment", "OccLimit", "OccAttachment", "OccFranchiseDed", "AggLimit", "AggAttachment")
_READ = (
    *_MONEY,
    *("ReinsNumber", "ReinsLayerNumber", "ReinsName", "ReinsType", "RiskLevel", "InuringPriority"),
    *("CededPercent", "PlacedPercent", "Reinstatement", "ReinstatementCharge", "ReinsPremium", "ReinsCurrency"),
)
#: These columns change nothing in a result, as long as the columns below have their plain values.
_INERT = ("ReinsInceptionDate", "ReinsExpiryDate", "OEDVersion", "OriginalCurrency", "RateOfExchange")
#: For each of these columns: the only values that a table of losses can honour, and the reason.
_PLAIN = {
    "ReinsPeril": ({"aa1"}, "limits the treaty to some perils, and the loss does not tell perils apart"),
    "OccReverseFranchise": ({"0"}, "is a reverse franchise, which no quote has"),
    "AggPeriod": ({"365", "366", "0"}, "is not a year, and the loss has no dates"),
    "UseReinsDates": ({"n"}, "makes the treaty depend on dates, and the loss has none"),
    "AttachmentBasis": ({"lo"}, "needs the dates of policies, and the loss has none"),
    "DeemedPercentPlaced": ({"0"}, "is a notional placement, which no quote has"),
    "ReinsFXrate": ({"1"}, "converts the treaty's money, and the loss has one currency"),
    "TreatyShare": ({"1"}, "is one reinsurer's share, not the cedant's cover"),
}
_TYPES = ("QS", "SS", "PR", "CXL", "AXL", "FAC")
_UNLIMITED = 99


def is_oed(table: Table) -> bool:
    return table.has("ReinsNumber", "ReinsType") or table.has("ReinsNumber", "PlacedPercent")


def _texts(table: Table, column: str) -> list[str]:
    if not table.has(column) or table.ignores(column):
        return [""] * len(table)
    return ["" if is_missing(cell) else label_text(cell) for cell in table.written(column)]


def _numbers(table: Table, column: str, default: float) -> list[float]:
    if not table.has(column) or table.ignores(column):
        return [default] * len(table)
    values = table.numbers(column, optional=True, rates="Percent" in column)
    return [default if math.isnan(value) else float(value) for value in values]


class _Columns:
    """The columns of an ri_info file. Each is read once, when the first treaty asks for it."""

    def __init__(self, table: Table) -> None:
        self.refusal, self.typist = table.refusal, Typist(table.options.decimal, table.separator)
        self.texts, self.numbers = cache(partial(_texts, table)), cache(partial(_numbers, table))


def _require_plain(info: Table) -> None:
    known = {fold(name) for name in (*_READ, *_INERT, *_PLAIN)}
    for title in info.columns:
        if header_key(title) not in known and any(_texts(info, title)):
            raise InputError(
                f"{info.name} has the column {title!r}, which is no OED term. "
                f'Set ignore = ["{title}"] if it changes nothing.'
            )
    for column, (allowed, why) in _PLAIN.items():
        for at, text in enumerate(_texts(info, column)):
            if text and not allowed & {part.strip() for part in fold(text).split(";")}:
                remedy = f'If it makes no difference to this loss, set ignore = ["{column}"].'
                raise info.refusal(at, column, why, remedy)
    currencies = _texts(info, "ReinsCurrency")
    for at, currency in enumerate(currencies):
        if currency and fold(currency) != fold(next(filter(None, currencies))):
            raise info.refusal(at, "ReinsCurrency", "is a second currency", "Convert the treaties to the loss's.")


def _lines_by_treaty(scope: Table) -> dict[float, list[str]]:
    """The lines in the scope of each treaty. An empty name stands for every line."""
    narrowing = {}
    for title in scope.columns:
        name = header_key(title)
        if name == "cededpercent":
            narrowing[title] = [ceded != 1 for ceded in _numbers(scope, title, 1.0)]
        elif name not in ("reinsnumber", "lob", "oedversion"):
            narrowing[title] = list(map(bool, _texts(scope, title)))
    for at in range(len(scope)):
        if filled := [title for title, cells in narrowing.items() if cells[at]]:
            fault = f"narrows the treaty by {' and '.join(filled)}, which the loss cannot tell"
            remedy = "A table of losses tells only lines apart: scope the treaty by LOB, or model that part as a line."
            remedy += " Delete a column that is of no account."
            raise scope.refusal(at, filled[-1], fault, remedy)
    found = defaultdict(list)
    for number, line in zip(scope.numbers("ReinsNumber").tolist(), _texts(scope, "LOB"), strict=True):
        found[number].append(line)
    return found


def read_oed(info: Table, scope_source: Any, loss: Tabular) -> list[Quote]:
    """The file's treaties as quotes, each fixed at its placed share."""
    _checks.whole(len(info), "The number of treaties", most=MOST_QUOTES)
    _require_plain(info)
    info.numbers("PlacedPercent", rates=True)
    numbers, quotes, scopes = info.numbers("ReinsNumber").tolist(), [], None
    if scope_source is not None:
        scope = open_table(scope_source, ["ReinsNumber"])
        scopes = _lines_by_treaty(scope)
        unknown = [f"{number:g}" for number in scopes if number not in numbers]
        info.notes += scope.notes
        if unknown:
            info.notes.append(f"{scope.name} has rows for treaties that {info.name} lacks: {', '.join(unknown)}.")
    else:
        info.notes.append(f"{info.name} has no scope file, so each treaty covers every line. The key scope names one.")
    columns = _Columns(info)
    for at, name in enumerate(_names(info)):
        if scopes is not None and numbers[at] not in scopes:
            raise info.refusal(
                at, "ReinsNumber", "has no row in the scope file", "Add one; a blank row covers everything."
            )
        lines = [""] if scopes is None else scopes[numbers[at]]
        terms = _terms(columns, at, loss, is_scoped=scopes is not None)
        try:
            quotes.append(Quote(name=name, line=None if "" in lines else lines, **terms))
        except InputError as error:
            raise InputError(f"{info.name}, row {info.row_name(at)}: {error}") from None
    return quotes


def _names(info: Table) -> list[str]:
    stated = zip(_texts(info, "ReinsName"), _texts(info, "ReinsNumber"), strict=True)
    names = [name or f"treaty {number}" for name, number in stated]
    counts, layers = Counter(map(fold, names)), _texts(info, "ReinsLayerNumber")
    return [name if counts[fold(name)] == 1 else f"{name} {layers[at] or at + 1}" for at, name in enumerate(names)]


def _terms(info: _Columns, at: int, loss: Tabular, *, is_scoped: bool) -> dict[str, Any]:
    kind = info.texts("ReinsType")[at].upper()
    if kind not in (*_TYPES, "") or (kind in ("SS", "FAC") and not is_scoped):
        remedy = f"The types are {', '.join(_TYPES)}; SS and FAC need the scope file."
        raise info.refusal(at, "ReinsType", "is not a type that can be read here", remedy)
    ceded = info.numbers("CededPercent", 1.0)[at]
    if not 0 < ceded <= 1:
        raise info.refusal(at, "CededPercent", "is not above 0 and at most 1", "Write 0.5 for 50%.")
    money = {column: info.numbers(column, 0.0)[at] / ceded for column in (*_MONEY, "ReinsPremium")}
    share = ceded * info.numbers("PlacedPercent", 1.0)[at]
    terms = {"premium": money["ReinsPremium"], "min_share": share, "max_share": share}
    terms |= {"aggregate_deductible": money["AggAttachment"], "inuring": info.numbers("InuringPriority", 1.0)[at]}
    layer = _layer(info, at, money, loss)
    reinstatements = _reinstatements(info, at) if layer["limit"] else None
    return {**terms, **layer, "aggregate_limit": money["AggLimit"] or None, "reinstatements": reinstatements}


def _layer(info: _Columns, at: int, money: Mapping[str, float], loss: Tabular) -> dict[str, Any]:
    """The terms of one treaty's layer. In OED, a limit of 0 means unlimited."""
    per_risk = [column for column in ("RiskLimit", "RiskAttachment") if money[column]]
    if not per_risk:
        return {
            "attachment": money["OccAttachment"],
            "limit": money["OccLimit"] or None,
            "franchise": money["OccFranchiseDed"],
        }
    if not loss.lists_risks:
        raise info.refusal(
            at,
            per_risk[0],
            "applies to each risk, and the loss has whole events",
            "Use a table with a row for each risk.",
        )
    for column in ("OccAttachment", "OccFranchiseDed"):
        if money[column]:
            raise info.refusal(
                at, column, "comes on top of risk terms, which no quote can state", "Split the treaty in two."
            )
    terms = {"attachment": money["RiskAttachment"], "limit": money["RiskLimit"] or None}
    return terms | {"basis": "risk", "event_limit": money["OccLimit"] or None}


def _reinstatements(info: _Columns, at: int) -> list[float] | None:
    count, charges = info.numbers("Reinstatement", math.nan)[at], info.texts("ReinstatementCharge")[at]
    try:
        rates = info.typist.read("shares", charges) or [0.0]
    except BadCell as bad:
        raise info.refusal(at, "ReinstatementCharge", *bad.args[1:]) from None
    if (math.isnan(count) or count == _UNLIMITED) and not any(rates):
        return None
    if not 0 <= count <= 999 or count % 1 or (count and len(rates) not in (1, count)):
        fault = "does not fit the number in Reinstatement"
        raise info.refusal(
            at, "ReinstatementCharge" if charges else "Reinstatement", fault, "Give one charge, or one for each."
        )
    return [*rates, *rates[-1:] * int(count)][: 999 if count == _UNLIMITED else int(count)]


def freed(quotes: list[Quote], free: Any, lines: list[str]) -> list[Quote]:
    """The quotes with their shares opened to choice.

    `free` is True for all quotes, a list of names, or a dictionary from names to any terms that differ on offer.
    """
    by_name = {quote.name: quote for quote in quotes}
    if not isinstance(free, bool | list | tuple | Mapping):
        raise InputError("free must be true, a list of treaties' names, or a table of terms for each name.")
    changes = free if isinstance(free, Mapping) else {name: {} for name in (by_name if free is True else free or ())}
    for given, terms in changes.items():
        name = _checks.label(given, by_name, "treaty")
        _checks.keys(terms, KINDS, f"the freed treaty {name!r}")
        opened: dict[str, Any] = {"min_share": 0.0, "max_share": 1.0} | (
            {"premium": None} if "rate_on_line" in terms else {}
        )
        by_name[name] = replace(by_name[name], **opened | understood(terms, lines, f"the freed treaty {name!r}"))
        if not by_name[name].premium and "premium" not in terms:
            raise InputError(
                f"The treaty {name!r} has no ReinsPremium, so it would be free cover. Give its price: "
                f'free = {{ "{name}" = {{ premium = ... }} }}.'
            )
    return list(by_name.values())
