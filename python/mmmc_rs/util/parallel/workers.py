"""Maps jobs over any executor, sending what they share to each worker once."""

import contextlib
import hashlib
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mmmc_rs.errors import ModelError
from mmmc_rs.util.parallel.broadcast import Broadcast, Undelivered, perform
from mmmc_rs.util.parallel.losses import explaining_losses, is_disconnected

_Function = Callable[[Any, Any], Any]
Mapper = Callable[[_Function, Iterable[Any]], list[Any]]
"""Gives `function(shared, job)` for each job, in order. Both must survive pickling."""


@contextlib.contextmanager
def workers(executor: Any, shared: Any) -> Iterator[Mapper]:
    """A mapper over a Dask client, a `concurrent.futures` executor, or this thread for None.

    A worker keeps its copy of `shared` from one map to the next, so that may cache costly work.
    A worker's threads all use the same copy. The first job to fail cancels those not yet begun.
    """
    if executor is None:
        yield lambda function, jobs: [function(shared, job) for job in jobs]
    elif isinstance(executor, ThreadPoolExecutor):
        submit: Any = executor.submit
        yield lambda function, jobs: _gather(executor, partial(submit, function, shared), jobs)
    elif "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
        from mmmc_rs.util.parallel.cluster import delivered

        with delivered(executor, shared) as broadcast:
            yield partial(
                _map, executor, executor.get_executor(pure=False).submit, broadcast, shared
            )
    elif callable(getattr(executor, "submit", None)) and not isinstance(executor, type):
        with _on_disk(shared) as broadcast:
            yield partial(_map, executor, executor.submit, broadcast, shared)
    else:
        raise ModelError(
            "executor= takes a dask.distributed.Client or a concurrent.futures executor, such as "
            f"ProcessPoolExecutor(), not {executor!r}."
        )


@contextlib.contextmanager
def _on_disk(shared: Any) -> Iterator[Broadcast]:
    """An executor cannot address its workers, so each fetches its copy from a private folder."""
    with tempfile.TemporaryDirectory(prefix="mmmc-", ignore_cleanup_errors=True) as folder:
        payload, path = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL), Path(folder, "shared")
        with contextlib.suppress(OSError):
            path.write_bytes(payload)
        key = hashlib.sha256(payload).hexdigest()
        del payload
        yield Broadcast(key, str(path))


def _map(
    executor: Any,
    submit: Callable[..., Future[Any]],
    broadcast: Broadcast,
    shared: Any,
    function: _Function,
    jobs: Iterable[Any],
) -> list[Any]:
    again = partial(submit, perform, function, replace(broadcast, contents=(shared,)))
    return _gather(executor, partial(submit, perform, function, broadcast), jobs, again)


def _gather(
    executor: Any,
    submit: Callable[[Any], Future[Any]],
    jobs: Iterable[Any],
    again: Callable[[Any], Future[Any]] | None = None,
) -> list[Any]:
    pending: dict[Future[Any], tuple[int, Any]] = {}
    results = {}
    try:
        with explaining_losses(executor):
            for number, job in enumerate(jobs):
                pending[submit(job)] = number, job
            while pending:
                if is_disconnected(executor):
                    raise CancelledError
                # Without a timeout, Windows would not deliver Ctrl-C.
                wait(pending, 0.5, FIRST_COMPLETED)
                # `wait` overlooks the jobs that an executor cancels as it shuts down.
                for future in [future for future in pending if future.done()]:
                    number, job = pending.pop(future)
                    results[number] = future.result()
                    if again and isinstance(results[number], Undelivered):
                        pending[again(job)] = number, job
    finally:
        for future in pending:
            future.cancel()
    return [results[number] for number in range(len(results))]
