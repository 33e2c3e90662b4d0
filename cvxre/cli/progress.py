"""Progress on standard error, and only if that is a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm


@contextmanager
def steps() -> Iterator[Callable[[str], None]]:
    """For work of unknown length, which says what it is doing."""
    with tqdm(bar_format="{elapsed} {desc}", delay=2, leave=False, miniters=0, disable=None) as bar:

        def show(text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update()

        yield show


@contextmanager
def counted(what: str, total: int) -> Iterator[Callable[[int], Any]]:
    with tqdm(total=total, desc=what, leave=False, disable=None) as bar:
        yield bar.update
