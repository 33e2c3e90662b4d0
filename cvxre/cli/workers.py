"""Where a command's frontiers, bootstraps and cross-validations run: here, on local processes, or on a Dask cluster."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from cvxre import _checks
from cvxre._extras import optional
from cvxre.errors import InputError

_MOST_JOBS = 256
#: How many seconds to wait for a Dask scheduler to answer.
_CONNECTING = 10


@contextmanager
def executor_for(jobs: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """The executor that the flags `--jobs` and `--scheduler` ask for. None stands for this process."""
    if scheduler is not None:
        with _on_a_cluster(scheduler) as executor:
            yield executor
    elif jobs is None or _checks.whole(jobs, "--jobs", most=_MOST_JOBS) == 1:
        yield None
    else:
        # A forked worker would inherit the solvers' threads in an undefined state.
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def _on_a_cluster(address: str) -> Iterator[Executor]:
    distributed = optional("distributed", "dask", "--scheduler")
    if not address.strip():
        raise InputError("--scheduler needs the address of a Dask scheduler, such as tcp://127.0.0.1:8786.")
    try:
        client = distributed.Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Check the address, or use --jobs for local processes."
        ) from None
    with client:
        yield client.get_executor()
