"""Gives a shared value to each worker of a Dask cluster, including those that join later."""

import contextlib
import uuid
from collections.abc import Iterator
from typing import Any

from distributed import WorkerPlugin

from mmmc_rs.util.parallel import broadcast as store
from mmmc_rs.util.parallel.broadcast import Broadcast
from mmmc_rs.util.parallel.losses import explaining_losses


class _Delivery(WorkerPlugin):  # type: ignore[misc]
    """Unlike scattered data, a plugin stays with the scheduler, and so outlives every worker."""

    def __init__(self, broadcast: Broadcast) -> None:
        self.broadcast = broadcast

    def setup(self, worker: Any) -> None:
        store.held[self.broadcast.key] = self.broadcast

    def teardown(self, worker: Any) -> None:
        store.held.pop(self.broadcast.key, None)


@contextlib.contextmanager
def delivered(client: Any, shared: Any) -> Iterator[Broadcast]:
    """The name under which the workers hold `shared` for the length of the block."""
    key = f"mmmc-{uuid.uuid4().hex}"
    try:
        with explaining_losses(client):
            client.register_plugin(_Delivery(Broadcast(key, contents=(shared,))), name=key)
        yield Broadcast(key)
    finally:
        # A cluster that has failed must not hide the results, or the error, of the block.
        with contextlib.suppress(Exception):
            client.unregister_worker_plugin(key)
