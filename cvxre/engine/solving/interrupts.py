"""Letting Ctrl-C stop a solver, which runs in compiled code where Python cannot raise KeyboardInterrupt."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred() -> Iterator[threading.Event]:
    """An event that Ctrl-C sets, for a solver's callback to watch. The signal is handled when the block ends.

    An exception inside a callback would be swallowed by one solver, and would leave another in an undefined state.
    """
    pressed, usual = threading.Event(), signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield pressed  # only the main thread receives signals
        return
    signal.signal(signal.SIGINT, lambda number, frame: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed.is_set():
            usual(signal.SIGINT, None)
