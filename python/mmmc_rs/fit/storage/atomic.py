"""Replaces a file all at once, so that a crash or a full disk leaves the old one whole."""

import contextlib
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mmmc_rs.errors import ModelError
from mmmc_rs.fit.storage.lock import is_running, signature, try_lock

FilePath = str | os.PathLike[str]

_LONGEST_STEM = 200
_IDLE_SECONDS = 3600


def resolved(path: FilePath) -> Path:
    """The file that a user's path means, after any symbolic links."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ModelError(f"Expected a file's path, not {path!r}.")
    found = Path(os.path.realpath(os.path.expanduser(path)))
    if any(os.path.exists(name) and not os.path.isfile(name) for name in (path, found)):
        raise ModelError(f"{path} is a folder or a device. Give the name of a file.")
    return found


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` only if the block ends without an error."""
    target = resolved(path)
    remove_drafts(target)
    draft = target.with_name(f".{_stem(target)}.{signature()}-{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            try_lock(file)
            with contextlib.suppress(OSError):
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def remove_drafts(path: Path) -> None:
    """Delete what killed writers of `path` left, and spare the drafts of those that live."""
    pattern = re.compile(rf"\.{re.escape(_stem(path))}\.(?:([0-9a-f-]+)-)?[0-9a-f]{{8}}\.tmp")
    with contextlib.suppress(OSError):
        for found in filter(None, map(pattern.fullmatch, os.listdir(path.parent))):
            with contextlib.suppress(OSError):
                if _is_abandoned(draft := path.with_name(found[0]), found[1] or ""):
                    draft.unlink()


def _is_abandoned(draft: Path, writer: str) -> bool:
    if running := is_running(writer):
        return False
    free = None
    with contextlib.suppress(PermissionError), open(draft, "r+b") as file:
        free = try_lock(file)
    if free is not None:
        return free
    return running is False or time.time() - draft.stat().st_mtime > _IDLE_SECONDS


def _stem(path: Path) -> str:
    """As much of a name as leaves room for the rest of its draft's."""
    return os.fsencode(path.name)[:_LONGEST_STEM].decode(errors="ignore")
