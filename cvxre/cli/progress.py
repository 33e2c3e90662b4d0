"""Progress on standard error, and only if that is a terminal."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from cvxre._log import log


@contextmanager
def steps() -> Iterator[Callable[[str], None]]:
    """For work of unknown length, which says what it is doing."""
    is_hidden = log.isEnabledFor(logging.INFO) or None  # the log says the same, and a bar would garble its lines
    with tqdm(bar_format="{elapsed} {desc}", delay=2, leave=False, miniters=0, disable=is_hidden) as bar:

        def show(text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update()

        yield show


@contextmanager
def counted(what: str, total: int) -> Iterator[Callable[[int], Any]]:
    with tqdm(total=total, desc=what, leave=False, disable=None) as bar:
        yield bar.update
