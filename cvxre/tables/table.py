"""A table's columns as amounts, numbers, labels and years, with refusals that say exactly where."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvxre._checks import Array
from cvxre._text import fold
from cvxre.errors import InputError
from cvxre.tables import currencies, dates, layout
from cvxre.tables.numbers import BadCell, first_currency, is_empty, read_numbers
from cvxre.tables.options import Options

_CURRENCY_COLUMNS = {"currency", "currency code", "ccy", "curr", "währung", "devise", "moneda", "valuta"}


class Table:
    def __init__(
        self, name: str, header: Sequence[Any], cells: pd.DataFrame, options: Options, kind: str | None
    ) -> None:
        """`cells` has numbered columns, and is indexed by the rows' numbers. `kind` is None for a DataFrame."""
        self.name, self.cells, self.options, self.kind = name, cells, options, kind
        self.header = ["" if is_empty(cell) else " ".join(str(cell).split()) for cell in header]
        self.notes: list[str] = []
        self.separator: str | None = None
        #: For cells that were read quickly: gives them again as text, with their true row numbers.
        self.reread: Callable[[], pd.DataFrame] | None = None
        self._kept: Array | None = None
        self._parsed: dict[str, Array] = {}
        self._places: dict[str, list[int]] = defaultdict(list)
        for at, title in enumerate(self.header):
            self._places[fold(title)].append(at)
        self._require_rows()

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> list[str]:
        return [title for title in self.header if title]

    def has(self, *columns: str) -> bool:
        return all(self._places.get(fold(column)) for column in columns)

    def _place(self, column: str) -> int:
        places = self._places.get(fold(column), [])
        if not places:
            listed = ", ".join(map(repr, self.columns[:40]))
            raise InputError(f"{self.name} has no column {column!r}. Its columns are {listed}; name one of those.")
        if len(places) > 1:
            numbers = " and ".join(str(at + 1) for at in places)
            raise InputError(f"{self.name}: the header name {column!r} is repeated, in columns {numbers}. Rename one.")
        return places[0]

    def column(self, column: str) -> pd.Series:
        return self.cells[self._place(column)]

    def _require_rows(self) -> None:
        if not len(self.cells):
            raise InputError(f"{self.name} has no rows below its header{', after those left out' * bool(self.notes)}.")

    def _exact(self) -> pd.DataFrame:
        if self.reread is not None:
            cells, self.reread = self.reread(), None
            self.cells = cells if self._kept is None else cells.iloc[self._kept]
        return self.cells

    def row_name(self, at: int) -> Any:
        return self._exact().index[at]

    def refusal(self, at: int, column: str, fault: str, remedy: str) -> InputError:
        cell = self._exact()[self._place(column)].iloc[at]
        shown = "the cell" if is_empty(cell) else repr(str(cell).strip()[:60])
        title = self.header[self._place(column)]
        return InputError(f"{self.name}, row {self.row_name(at)}, column {title!r}: {shown} {fault}. {remedy}")

    def keep(self, rows: Array) -> None:
        """Go on with only the rows that this mask flags."""
        self._kept = np.flatnonzero(rows) if self._kept is None else self._kept[rows]
        self.cells, self._parsed = self.cells.loc[rows], {}
        self._require_rows()

    def numbers(self, column: str, *, optional: bool = False, signed: bool = False, **kinds: bool) -> Array:
        """Finite and not negative unless `signed`; NaN for empty cells if `optional`. See `read_numbers`."""
        cells = self.column(column)
        values = cells.to_numpy(dtype=float, na_value=np.nan) if cells.dtype.kind in "iuf" else None
        if values is None or (not kinds.get("limits") and np.isinf(values).any()):
            written = self._exact()[self._place(column)].tolist()
            try:
                values = read_numbers(
                    written, decimal=self.options.decimal, comma_separated=self.separator == ",", **kinds
                )
            except BadCell as bad:
                raise self.refusal(bad.args[0], column, *bad.args[1:]) from None
        elif self.reread is not None and self.options.decimal == "," and cells.dtype.kind == "f":
            self._exact()
            return self.numbers(column, optional=optional, signed=signed, **kinds)
        if not optional and np.isnan(values).any():
            raise self.refusal(int(np.argmax(np.isnan(values))), column, "is empty (NaN)", "Fill it in.")
        if not signed and (values < 0).any():
            raise self.refusal(int(np.argmax(values < 0)), column, "is negative", "Correct it.")
        return values

    def _raw_amounts(self, column: str) -> Array:
        """Parsed once, though both the search for a total and the caller need them."""
        if column not in self._parsed:
            self._parsed[column] = self.numbers(column, optional=True, signed=True)
        return self._parsed[column]

    def amounts(self, columns: Sequence[str]) -> list[Array]:
        """Columns of losses. Call this first: it leaves out a total row, and any rows that may be dropped."""
        self.leave_out_total(columns)
        self.require_one_currency(columns)
        values = [self._raw_amounts(column) for column in columns]
        if all(part.min() >= 0 for part in values):  # one pass, and false of NaN too
            return values
        for kind, fault, test in (
            ("empty", "is empty (NaN)", np.isnan),
            ("negative", "is a negative loss", lambda x: x < 0),
        ):
            faulty = [test(part) for part in values]
            for column, rows in zip(columns, faulty, strict=True):
                if kind not in self.options.drop and rows.any():
                    remedy = f'Correct it, or leave such rows out with drop = ["{kind}"].'
                    raise self.refusal(int(np.argmax(rows)), column, fault, remedy)
            dropped = np.any(faulty, axis=0)
            if dropped.any():
                count = int(dropped.sum())
                self.notes.append(f"{self.name}: left out {count:,} row{'s' * (count > 1)} with {kind} amounts.")
                self.keep(~dropped)
                values = [part[~dropped] for part in values]
        return values

    def leave_out_units(self) -> None:
        """A row such as "EUR, %, -" under the header. "$000" changes the amounts, so it is refused later."""
        units = [str(cell).strip(" []()") for cell in self.cells.iloc[0] if not is_empty(cell)]
        is_unit = [unit in ("-", "%") or currencies.known(unit) for unit in units]
        if len(self) > 1 and all(is_unit) and units != ["-"]:
            self.notes.append(f"{self.name}: left out row {self.row_name(0)}, which gives the units.")
            self.keep(np.arange(len(self)) > 0)

    def leave_out_total(self, columns: Sequence[str]) -> None:
        stated = self.options.total_row
        if stated is None and self.kind is not None:
            stated = self._ends_in_total(columns)
        if stated:
            where = "the last row" if self.reread else f"row {self.row_name(-1)}"
            self.notes.append(f"{self.name}: left out {where}, a total.")
            self.keep(np.arange(len(self)) < len(self) - 1)

    def _ends_in_total(self, columns: Sequence[str]) -> bool:
        last, column = len(self) - 1, columns[0]
        row = self.cells.iloc[last]
        if layout.is_labelled_total(row) and self.column(column).iloc[last:].map(is_empty).all():
            return True
        values = self._raw_amounts(column)
        totals = layout.running_totals(values)
        for at in totals[totals < last][:50]:
            if layout.mentions_total(self.cells.iloc[at]):
                remedy = "Remove subtotals and anything below the total, or set total_row = false to keep every row."
                raise self.refusal(int(at), column, "is a total in the middle of the table", remedy)
        ask = "Say whether the last row is a total with total_row = true or total_row = false."
        if last not in totals:
            earlier = self.cells.iloc[max(last - 50, 0) : last]
            if layout.is_labelled_total(row) and not earlier.apply(layout.is_labelled_total, axis=1).any():
                raise self.refusal(last, column, "is called a total but is not the sum of the rows above", ask)
            return False
        if layout.mentions_total(row):
            return True
        if last < 2 or self._is_like_the_rest(row, columns):
            return False
        others = row.drop([self._place(name) for name in columns])
        blank_where_others_are_not = layout.filled(self.cells.iloc[last - 1][others.index]) > layout.filled(others) == 0
        if blank_where_others_are_not or self.row_name(last) - self.row_name(last - 1) > 1:
            return True
        if last < 3:
            return False
        raise self.refusal(last, column, "is the sum of the rows above", ask)

    def _is_like_the_rest(self, row: pd.Series, columns: Sequence[str]) -> bool:
        """Other columns may be totalled too, so only those that are not count as signs of an ordinary row."""
        above, own = self.cells.iloc[:-1], [self._place(name) for name in columns]
        for at, title in enumerate(self.header):
            if at not in own and len(self._places[fold(title)]) == 1 and not is_empty(row[at]):
                try:
                    values = read_numbers(self.cells[at].tolist(), comma_separated=self.separator == ",", rates=True)
                except BadCell:
                    continue
                own += [at] * (len(self) - 1 in layout.running_totals(values))
        return layout.resembles_data(row.drop(own), above)

    def require_one_currency(self, columns: Sequence[str]) -> None:
        """Across these columns, and in any column that names each row's currency."""
        signs: dict[str, str] = {}
        for column in columns if len(columns) > 1 else ():
            written = self.column(column)
            at, sign = first_currency(written.iloc[:1000]) if written.dtype.kind not in "iuf" else (0, "")
            if sign and not currencies.agree([*signs.values(), sign]):
                fault = f"is in {sign}, and column {next(iter(signs))!r} in {next(iter(signs.values()))}"
                raise self.refusal(at, column, fault, "Mixed currencies cannot be added: convert them to one.")
            signs |= {column: sign} if sign else {}
        for title in self.columns:
            if fold(title) in _CURRENCY_COLUMNS:
                cells = self.column(title)
                found = [cell for cell in cells.unique() if not is_empty(cell)]
                for count, cell in enumerate(found, 1):
                    if not currencies.agree([str(other).strip() for other in found[:count]]):
                        remedy = (
                            "Mixed currencies cannot be added: convert them, or rename this column if they already are."
                        )
                        raise self.refusal(int(np.argmax(cells == cell)), title, f"follows {found[0]!r}", remedy)

    def labels(self, column: str) -> tuple[Array, list[str]]:
        """A code for each row, and the sorted names. Case, spacing and a last point make no difference."""
        codes, cells = _distinct(self.column(column))
        spellings = [label_text(cell) for cell in cells]
        if "" in spellings:
            raise self.refusal(int(np.argmax(codes == spellings.index(""))), column, "is empty", "Fill it in.")
        keys = [fold(text).rstrip(" .,;:") for text in spellings]
        counts = np.bincount(codes) if len(set(keys)) < len(keys) else np.zeros(len(keys))
        names: dict[str, str] = {}
        for at in sorted(range(len(spellings)), key=lambda at: (-counts[at], spellings[at])):
            names.setdefault(keys[at], spellings[at])
        order = {key: at for at, key in enumerate(sorted(names))}
        merged = np.array([order[key] for key in keys], dtype=np.min_scalar_type(len(order)))
        in_order = np.array_equal(merged, np.arange(len(merged)))
        return codes.astype(merged.dtype) if in_order else merged[codes], [names[key] for key in order]

    def identifiers(self, column: str) -> Array:
        """An integer for each row, equal where the cells are."""
        cells = self.column(column)
        return cells.to_numpy() if _is_whole(cells) else self.labels(column)[0]

    def years(self, column: str, count: int | None = None) -> Array:
        """The year of each row, from a number or a date. They must fit in `count` years, if that is given."""
        cells = self.column(column)
        if _is_whole(cells):
            years = cells.to_numpy(dtype=np.int64)
        else:
            codes, distinct = _distinct(cells)
            try:
                years = dates.read_years(list(distinct), count)[codes]
            except BadCell as bad:
                raise self.refusal(int(np.argmax(codes == bad.args[0])), column, *bad.args[1:]) from None
        first, last = int(years.min()), int(years.max())
        if (unpacked := dates.unpack(years, first, last, column, count)) is not years:
            years, first, last = unpacked, int(unpacked.min()), int(unpacked.max())
        if count is not None and last - first >= count:
            raise InputError(
                f"{self.name}, column {column!r} runs from {first} to {last}, which is more than years = {count:,}. "
                "Correct years; or, if these are dates stored as numbers, format them as dates."
            )
        return years


def _is_whole(cells: pd.Series) -> bool:
    return cells.dtype.kind in "iu" and (isinstance(cells.dtype, np.dtype) or not cells.hasnans)


def _distinct(cells: pd.Series) -> tuple[Array, Sequence[Any]]:
    """A code for each cell, and the cells that the codes stand for."""
    if isinstance(cells.dtype, pd.CategoricalDtype) and 0 < len(cells.cat.categories) < 100:
        codes = cells.cat.codes.to_numpy()
        if codes.min() >= 0 and all(
            (codes[:10_000] == code).any() or (codes == code).any() for code in range(len(cells.cat.categories))
        ):
            return codes, list(cells.cat.categories)
    codes, found = pd.factorize(cells, use_na_sentinel=False)
    return codes, list(found)


def label_text(cell: Any) -> str:
    if is_empty(cell):
        return ""
    text = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else " ".join(str(cell).split())
    return re.sub(r"^(\d+)[.,]00?$", r"\1", text)
