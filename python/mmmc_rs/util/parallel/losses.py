"""Tells the loss of a worker or a cluster from an error that a job itself raised."""

import contextlib
import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

from mmmc_rs.errors import ModelError

_DIED = (
    "A worker died before its job was done. The system may have ended it for lack of memory or "
    "time; its own log or error output may say. Use fewer workers, or give each more memory."
)
_GONE = (
    "The cluster or executor was shut down, could no longer be reached or cancelled the jobs "
    "before the work was done. Start it again, and repeat the call."
)


@contextlib.contextmanager
def explaining_losses(executor: Any) -> Iterator[None]:
    """In the block, what executors and Dask raise for a loss becomes a ModelError."""
    died: list[type[Exception]] = [BrokenExecutor]
    gone: list[type[Exception]] = [CancelledError]
    if distributed := sys.modules.get("distributed"):
        died += [distributed.KilledWorker]
        gone += [distributed.comm.CommClosedError]
    try:
        yield
    except tuple(died) as error:
        raise ModelError(_DIED) from error
    except tuple(gone) as error:
        raise ModelError(_GONE) from error
    except Exception as error:
        if is_disconnected(executor) or str(error).startswith("cannot schedule new futures"):
            raise ModelError(_GONE) from error
        raise


def is_disconnected(executor: Any) -> bool:
    """Whether this is a Dask client that has lost its scheduler, and with it every job."""
    return getattr(executor, "status", None) in ("connecting", "closing", "closed", "failed")
