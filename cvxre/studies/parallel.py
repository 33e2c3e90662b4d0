"""Running many jobs on one shared problem, in this process or on any `concurrent.futures` executor."""

import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from pathlib import Path
from typing import Any

import cloudpickle

from cvxre.errors import SolverError

#: In a worker: the one shared object that it was last sent, by its token.
_received: dict[str, Any] = {}
#: CVXPY keeps global state, so the threads of one worker must take turns.
_one_at_a_time = threading.Lock()


def collected(
    work: Callable[[Any, Any], Any],
    shared: Any,
    jobs: Sequence[Any],
    executor: Executor | None,
    progress: Callable[[int], Any] | None,
) -> list[Any]:
    """All that `spread` gives. `progress` is told of each job as it ends."""
    found = []
    for result in spread(work, shared, jobs, executor):
        found.append(result)
        if progress is not None:
            progress(1)
    return found


def spread(
    work: Callable[[Any, Any], Any], shared: Any, jobs: Sequence[Any], executor: Executor | None
) -> Iterator[Any]:
    """`work(shared, job)` for each job, in order.

    Jobs carry only a token. Each worker reads `shared` once from a private file; a worker on another
    machine, which cannot see the file, says so and is sent it.
    """
    if executor is None:
        yield from (work(shared, job) for job in jobs)
        return
    payload, token = cloudpickle.dumps(shared), uuid.uuid4().hex
    with tempfile.TemporaryDirectory(prefix="cvxre-") as folder:
        path = Path(folder, token)
        path.write_bytes(payload)
        futures: list[Any] = []
        try:
            futures += [executor.submit(_run, work, token, path, job) for job in jobs]
            for at in range(len(jobs)):
                while not (outcome := futures[at].result())[0]:
                    _send(executor, work, token, payload, jobs, futures, at)
                yield outcome[1]
        except BrokenExecutor as error:
            raise SolverError(
                f"The executor broke ({error}). A worker may have run out of memory; use fewer."
            ) from None
        finally:
            for future in futures:
                if not future.done():
                    future.cancel()


def _send(
    executor: Executor, work: Any, token: str, payload: bytes, jobs: Sequence[Any], futures: list[Any], at: int
) -> None:
    """Send the payload with one job, and only then try the other turned-down jobs again without it."""
    futures[at] = executor.submit(_run, work, token, payload, jobs[at])
    futures[at].result()
    for later in range(at + 1, len(jobs)):
        if futures[later].done() and not futures[later].result()[0]:
            futures[later] = executor.submit(_run, work, token, None, jobs[later], uuid.uuid4().hex)


def _run(work: Any, token: str, source: Path | bytes | None, job: Any, attempt: str = "") -> tuple[bool, Any]:
    """`attempt` keeps a scheduler that remembers results from answering a retry with the old refusal."""
    with _one_at_a_time:
        if token not in _received:
            if source is None or (isinstance(source, Path) and not source.exists()):
                return False, None
            _received.clear()
            _received[token] = cloudpickle.loads(source.read_bytes() if isinstance(source, Path) else source)
        return True, work(_received[token], job)
