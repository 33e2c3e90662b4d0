"""Refusing a table that is too large, before any of it is built."""

import os
from contextlib import suppress
from pathlib import Path

from cvxre.errors import InputError

MOST_YEARS = 20_000_000
MOST_ROWS = 200_000_000


def available_bytes() -> float:
    """Free memory, within any container's limit. Infinite where the system does not say."""
    found = [float("inf")]
    with suppress(OSError, ValueError, AttributeError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, IndexError):
        found.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    with suppress(OSError, ValueError):
        found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(found)


def require_room(count: float, bytes_each: float, what: str, detail: str = "", most: float = MOST_ROWS) -> None:
    subject = f"{count:,.0f} {what} {detail}".strip()
    if count > most:
        raise InputError(f"{subject} exceed the limit of {most:,.0f}. Use at most that many.")
    if count * bytes_each > 1e8 and count * bytes_each > (free := available_bytes()):
        raise InputError(
            f"{subject} need about {count * bytes_each / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
            f"About {free / bytes_each:,.0f} {what} would fit."
        )
