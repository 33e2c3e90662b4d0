"""The TOML of a problem file, with `--set` applied."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cvxre.errors import InputError

MOST_BYTES = 5_000_000


def read_document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MOST_BYTES:
        raise InputError(f"{path} exceeds the limit of {MOST_BYTES:,} bytes. Put the data in a file of its own.")
    try:
        return tomllib.loads(raw.decode("utf-8-sig"))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Flatten it.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def table(parent: Mapping[str, Any], key: str, where: str | None = None) -> dict[str, Any]:
    """A table of the document; an empty one if it is absent."""
    found = parent.get(key, {})
    if not isinstance(found, dict):
        raise InputError(f"{where or f'[{key}]'} must be a table of keys, not {found!r}.")
    return found


def text(parent: Mapping[str, Any], key: str) -> str | None:
    found = parent.get(key)
    if found is not None and not isinstance(found, str):
        raise InputError(f"{key} must be text in quotes, not {found!r}.")
    return found


def assign(document: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, last = dotted.split(".")
    for key in parents:
        document.setdefault(key, {})
        document = table(document, key, f"In {dotted!r}, {key!r}")
    document[last] = value
