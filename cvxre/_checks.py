"""Checks of users' arguments, worded alike everywhere."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cvxre._text import fold, label_key, quoted
from cvxre.errors import InputError

Array: TypeAlias = NDArray[Any]

#: Past this, products of a few numbers overflow. Such values are placeholders or slips, never money.
LARGEST = 1e100


def number(
    value: Any,
    name: str,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
) -> float:
    """`value` as a finite float within the given bounds."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {quoted(value)}.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {result}.")
    if abs(result) > LARGEST:
        raise InputError(f"{name} must be at most {LARGEST:g} in size, not {result:g}.")
    if least is not None and result < least:
        raise InputError(f"{name} must be at least {least:g}, not {result:g}.")
    if above is not None and result <= above:
        raise InputError(f"{name} must be above {above:g}, not {result:g}.")
    if most is not None and result > most:
        raise InputError(f"{name} must be at most {most:g}, not {result:g}.")
    return result


def whole(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    result = number(value, name)
    if result != int(result) or result < least or (most is not None and result > most):
        span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {quoted(value)}.")
    return int(value)


def level(value: Any) -> float:
    """A confidence level strictly between 0 and 1."""
    result = number(value, "level")
    if not 0 < result < 1:
        hint = f" For {result:g}%, write {result / 100:g}." if 1 < result < 100 else ""
        raise InputError(f"level must lie strictly between 0 and 1, not {result:g}.{hint}")
    return result


def amounts(values: Any, name: str, *, signed: bool = False) -> Array:
    """A non-empty vector of finite floats, non-negative unless `signed`."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must all be numbers ({error}).") from None
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} must be a non-empty list of numbers; its shape is {array.shape}.")
    smallest, largest = array.min(), array.max()
    if not (np.isfinite(smallest) and np.isfinite(largest)):
        at = int(np.argmin(np.isfinite(array)))
        what = "NaN (missing)" if np.isnan(array[at]) else "infinite"
        raise InputError(f"{name}: the value at position {at} is {what}. Correct or remove it.")
    if max(largest, -smallest) > LARGEST:
        at = int(np.argmax(np.abs(array)))
        raise InputError(
            f"{name}: the value at position {at} ({array[at]:g}) is past the limit of {LARGEST:g}. "
            "Correct or remove it."
        )
    if smallest < 0 and not signed:
        at = int(np.argmax(array < 0))
        raise InputError(f"{name}: the value at position {at} is negative ({array[at]:g}). Correct or remove it.")
    return array


def weights(values: Any, size: int, name: str = "weights") -> Array:
    """Relative weights for `size` rows; equal ones if `values` is None."""
    if values is None:
        return np.ones(size)
    array = amounts(values, name)
    if array.size != size:
        raise InputError(f"There are {array.size} {name} for {size} values. Give one for each.")
    if not array.any():
        raise InputError(f"The {name} are all zero. At least one must be positive.")
    return array


def suggestion(word: Any, known: Iterable[Any]) -> str:
    """The nearest known word, or all of them."""
    names = [str(name) for name in known]
    folded = {fold(name): name for name in names}
    nearest = difflib.get_close_matches(fold(word)[:200], folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    listed = ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")
    return f"Choose from {listed}." if names else "There are none to choose from."


def choice(value: Any, known: Collection[Any], name: str) -> Any:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"Unknown {name} {quoted(value)}. {suggestion(value, known)}")
    return value


def label(value: Any, known: Collection[str], name: str) -> str:
    """The known name of a line, a quote or a sheet, whatever its case and spacing."""
    if isinstance(value, str) and value in known:
        return value
    matches = [other for other in dict.fromkeys(known) if label_key(other) == label_key(value)]
    return str(matches[0] if len(matches) == 1 else choice(value, known, name))


def keys(given: Iterable[Any], known: Collection[str], where: str, required: Iterable[str] = ()) -> None:
    given = list(given)
    for key in given:
        if key not in known:
            raise InputError(f"Unknown key {quoted(key)} in {where}. {suggestion(key, known)}")
    for key in required:
        if key not in given:
            raise InputError(f"{where} needs the key {key!r}.")
