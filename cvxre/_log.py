"""The package's logger. Level INFO tells each round of each search, and DEBUG adds every attempt that failed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("cvxre")


@contextmanager
def attempting(what: str, *errors: type[BaseException]) -> Iterator[None]:
    """For optional work. If the block raises one of these errors, log that and go on after the block."""
    try:
        yield
    except errors as error:
        failed(what, error)


def failed(what: str, error: BaseException) -> None:
    log.debug("%s failed: %s %s", what, type(error).__name__, error)


@contextmanager
def shown_on_stderr() -> Iterator[None]:
    handler, level = logging.StreamHandler(), log.level
    handler.setFormatter(logging.Formatter("%(relativeCreated)7.0f ms  %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
