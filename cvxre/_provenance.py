"""What a result was computed from."""

import hashlib
import platform
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from cvxre._version import __version__


def file_facts(paths: Iterable[Path]) -> list[dict[str, Any]]:
    facts = []
    for path in dict.fromkeys(paths):
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        facts.append({"name": path.name, "bytes": path.stat().st_size, "sha256": digest})
    return facts


@cache
def versions() -> dict[str, str]:
    found = {"cvxre": __version__, "python": platform.python_version()}
    for package in ("cvxpy", "clarabel", "highspy", "scs", "numpy", "scipy", "pandas"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found
