"""Importing what only an extra installs."""

import importlib
from typing import Any

from cvxre.errors import InputError


def optional(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise InputError(
            f"{purpose} needs {package}. Install it with: pip install {package} (or cvxre's '{extra}' extra)."
        ) from None
