"""Lets one process at a time use a file, and tells whether that process has been killed.

The system's lock ends with its process. Some shared file systems have no locks, and there a
process's signature stands in, which only its own machine can check.
"""

import contextlib
import errno
import os
import platform
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import psutil

from mmmc_rs.errors import ModelError, warn

# A POSIX lock is not inherited by forked workers, but neither does it exclude a process's threads.
_held: dict[tuple[int, Path], object] = {}


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold `path`.lock for the length of the block, or refuse at once if it is held."""
    lock, key, mine = path.with_name(f"{path.name}.lock"), (os.getpid(), path), object()
    busy = ModelError(f"{path} is in use by another run. Let that end, or choose another file.")
    with contextlib.ExitStack() as stack:
        if _held.setdefault(key, mine) is not mine:
            raise busy
        stack.callback(_held.pop, key)
        try:
            file = stack.enter_context(open(lock, "a+b"))
            file.seek(0)
            if (taken := try_lock(file)) is None:
                taken = _sign(file, path)
            # The last holder may have removed this file between our opening and locking it.
            if not taken or not _is_at(file, lock):
                raise busy
        except OSError as error:
            raise ModelError(f"Cannot write beside {path}: {error.strerror}.") from error
        try:
            yield
        finally:
            if sys.platform == "win32":  # which cannot remove an open file
                file.close()
            with contextlib.suppress(OSError):
                lock.unlink()


def try_lock(file: BinaryIO) -> bool | None:
    """Lock a file until it is closed: False if another process has, None if none can."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EACCES, errno.EAGAIN) else None
    return True


def signature(pid: int | None = None) -> str:
    """Names a process, by default this one, by its machine, its number and when it began."""
    pid, began = pid or os.getpid(), 0
    with contextlib.suppress(psutil.Error, OSError):
        if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
            began = int(process.create_time())
    return f"{zlib.crc32(os.fsencode(platform.node())):x}-{pid}-{began:x}"


def is_running(signed: str) -> bool | None:
    """Whether the process with this signature lives; None unless it is one of this machine."""
    machine, *rest = signed.split("-")
    if len(rest) != 2 or not rest[0].isdecimal() or machine != signature().split("-")[0]:
        return None
    return signed == signature(int(rest[0]))


def _sign(file: BinaryIO, path: Path) -> bool:
    """Take over a lock file that cannot be locked, unless its last signer is known to live."""
    last = file.read().decode(errors="replace")
    running = bool(last) and last != signature() and is_running(last)
    if running:
        return False
    if running is None:
        message = (
            f"A run on another machine was using {path}, and files there cannot be locked. This "
            "run takes it over, so stop the other if it is still going."
        )
        warn(message)
    file.truncate(0)
    file.write(signature().encode())
    file.flush()
    return True


def _is_at(file: BinaryIO, path: Path) -> bool:
    return path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())
