"""Refusing a table that is too large, before any of it is built."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from cvxre.errors import InputError

MOST_YEARS = 20_000_000
MOST_ROWS = 200_000_000


_GROUPS, _OWN = Path("/sys/fs/cgroup"), Path("/proc/self")


def available_bytes() -> float:
    """Free memory, within any limit of the process or its container. Infinite where the system does not say."""
    found = [float("inf"), *_room_in_groups(), *_room_in_process()]
    with suppress(OSError, ValueError, AttributeError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, IndexError):
        found.append(1024 * _figure(Path("/proc/meminfo"), "MemAvailable:"))
    return max(min(found), 0)


def _figure(path: Path, label: str) -> int:
    return int(f"\n{path.read_text()}".split(f"\n{label}")[1].split()[0])


def _room_in_process() -> Iterator[float]:
    """Under `ulimit -v` and `ulimit -d`."""
    with suppress(ImportError):
        import resource  # not on Windows

        for kind, label in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            limit, used = resource.getrlimit(kind)[0], 0
            with suppress(OSError, ValueError, IndexError):
                used = 1024 * _figure(_OWN / "status", label)
            if limit != resource.RLIM_INFINITY:
                yield limit - used


def _room_in_groups() -> Iterator[float]:
    """In the process's control group and those above it, of either version. Cached files can be given back."""
    paths = ["/"]
    with suppress(OSError):
        paths += [line.split(":", 2)[-1] for line in (_OWN / "cgroup").read_text().splitlines()]
    folders = {folder for path in map(PurePosixPath, paths) for folder in (path, *path.parents)}
    for folder in folders:
        for root, limit, label in (
            (_GROUPS, "memory.max", "anon "),
            (_GROUPS / "memory", "memory.limit_in_bytes", "total_rss "),
        ):
            group, used = root / str(folder).lstrip("/"), 0
            with suppress(OSError, ValueError, IndexError):
                used = _figure(group / "memory.stat", label)
            with suppress(OSError, ValueError):
                yield int((group / limit).read_text()) - used


def require_room(count: float, bytes_each: float, what: str, detail: str = "", most: float = MOST_ROWS) -> None:
    subject = f"{count:,.0f} {what} {detail}".strip()
    if count > most:
        raise InputError(f"{subject} exceed the limit of {most:,.0f}. Use at most that many.")
    if count * bytes_each > 1e8 and count * bytes_each > (free := available_bytes()):
        raise InputError(
            f"{subject} need about {count * bytes_each / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
            f"About {free / bytes_each:,.0f} {what} would fit."
        )
