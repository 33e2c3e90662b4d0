"""The TOML of a problem file, with `--set` applied."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cvxre.errors import InputError
from cvxre.tables.encodings import decode

MOST_BYTES = 5_000_000
_HINTS = (
    (r"\\", "A backslash in double quotes starts an escape. Write a path with / or in 'single quotes'."),
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'Use straight quotation marks ("), not curly ones.'),
    (r"\u00a0", "The line has a no-break space. Type an ordinary one."),
    (r"=\s*\d+,\d", "Write numbers with a decimal point and no commas."),
)


def read_document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MOST_BYTES:
        raise InputError(f"{path} exceeds the limit of {MOST_BYTES:,} bytes. Put the data in a file of its own.")
    source = decode(raw, path.name)[0].replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    try:
        return tomllib.loads(source)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Flatten it.") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = source.split("\n")[int(number[1]) - 1] if number else ""
        hint = next((hint for signs, hint in _HINTS if re.search(signs, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}. {hint}".strip()) from None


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


class Files:
    """Finds the files that a problem file names, relative to it, and remembers them."""

    def __init__(self, problem_file: Path) -> None:
        self._folder, self.used = problem_file.parent, [problem_file]

    def path(self, section: Mapping[str, Any], key: str) -> Path:
        name = str(text(section, key))
        path = self._folder / name
        if "\\" in name and not os.path.exists(path):  # written on Windows
            path = self._folder / name.replace("\\", "/")
        self.used.append(path)
        return path


def as_key(name: str) -> str:
    return name if name.isidentifier() and name.isascii() else as_toml(name)


def as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{as_key(key)} = {as_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def assign(document: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, last = dotted.split(".")
    for key in parents:
        document.setdefault(key, {})
        document = table(document, key, f"In {dotted!r}, {key!r}")
    document[last] = value
