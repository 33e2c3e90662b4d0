"""Names of lines. They are matched by name or refused, never by position."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from cvxre.errors import InputError


def names_of(labels: Iterable[Any], what: str) -> tuple[str, ...]:
    names = tuple(str(label) for label in labels)
    if not names:
        raise InputError(f"There are no {what}. Give at least one.")
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"The name {name!r} appears {count} times among the {what}. Make each one unique.")
    return names


def positions(labels: Iterable[Any], wanted: Sequence[str], what: str) -> list[int]:
    """Where each wanted name stands among the labels, which must be the same names."""
    places = {name: at for at, name in enumerate(names_of(labels, what))}
    missing, extra = [name for name in wanted if name not in places], sorted(set(places) - set(wanted))
    if missing or extra:
        raise InputError(f"The {what} do not match: missing {missing[:5]}, unexpected {extra[:5]}. Use the same names.")
    return [places[name] for name in wanted]


def aligned(values: Any, index: Any, what: str) -> Any:
    """A Series in the order of another object's index. Anything without labels is left as it is."""
    if not isinstance(values, pd.Series) or not isinstance(index, pd.Index) or values.index.equals(index):
        return values
    if not (
        values.index.is_unique and index.is_unique and len(values) == len(index) and index.isin(values.index).all()
    ):
        raise InputError(f"The {what} have different labels. Give them the same index.")
    return values.reindex(index)
