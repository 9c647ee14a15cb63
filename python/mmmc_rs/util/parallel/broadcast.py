"""The worker's side: finds the value that jobs share, and keeps it for the next job."""

import contextlib
import hashlib
import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

held: dict[str, "Broadcast"] = {}
"""The broadcasts that this process has, with their contents."""


@dataclass(frozen=True)
class Broadcast:
    """Names a shared value, and may carry it.

    Attributes:
        key: Its name; with a `path`, the SHA-256 of that file.
        path: Where the caller left it for workers on the same machine.
        contents: The value alone in a tuple, or nothing.
    """

    key: str
    path: str | None = None
    contents: tuple[Any, ...] = ()


class Undelivered:
    """The answer of a worker that lacks the shared value, and must be sent it."""


def perform(function: Callable[[Any, Any], Any], broadcast: Broadcast, job: Any) -> Any:
    """Run one job on a worker."""
    if (found := held.get(broadcast.key)) is None:
        # An executor does not say when a map has ended, but its file is gone by then.
        for old in list(held.values()):
            if old.path and not os.path.exists(old.path):
                held.pop(old.key, None)
        if not (contents := broadcast.contents or _fetch(broadcast)):
            return Undelivered()
        found = held.setdefault(broadcast.key, Broadcast(broadcast.key, broadcast.path, contents))
    return function(found.contents[0], job)


def _fetch(broadcast: Broadcast) -> tuple[Any, ...]:
    with contextlib.suppress(OSError):
        payload = Path(broadcast.path).read_bytes() if broadcast.path else b""
        # On another machine, a file of that name need not be the caller's.
        if hashlib.sha256(payload).hexdigest() == broadcast.key:
            return (pickle.loads(payload),)
    return ()
