"""Writing results: whole or not at all, and as JSON that any reader accepts."""

import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from cvxre.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch file that takes the place of `path` only once it is complete."""
    target = Path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        if target.is_file():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder, and close the file if "
            "another program has it open."
        ) from None
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def plain(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null and the strings "inf" and "-inf"."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def revive(value: Any) -> float:
    """The inverse of `plain` for one number."""
    return math.nan if value is None else float(value)


def read_saved(path: PathLike, format_name: str, version: int) -> dict[str, Any]:
    """A saved result of the given format, written by this release or an earlier one."""
    try:
        data = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Save the result again.") from None
    if not isinstance(data, dict) or data.get("format") != format_name:
        raise InputError(f"{path} is not a saved {format_name}: its 'format' field must say so.")
    if data.get("version") not in range(1, version + 1):
        raise InputError(
            f"{path} has format version {data.get('version')!r}, and this cvxre reads up to {version}. Upgrade cvxre."
        )
    return data
