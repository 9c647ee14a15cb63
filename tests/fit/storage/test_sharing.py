"""Processes that write the same file, and are killed, with and without the system's locks."""

import contextlib
import errno
import os
import platform
import subprocess
import sys

import pytest
from mmmc_rs import ModelError, ModelWarning
from mmmc_rs.fit.storage.atomic import replacing
from mmmc_rs.fit.storage.lock import locked

fcntl = pytest.importorskip("fcntl")

WRITER = """
import fcntl, pathlib, platform, sys
from mmmc_rs.fit.storage.atomic import replacing
from mmmc_rs.fit.storage.lock import locked
path, locks, machine = sys.argv[1:]
platform.node = lambda: machine
def refuse(*_):
    raise OSError("no locks")
if locks == "False":
    fcntl.lockf = refuse
with locked(pathlib.Path(path)), replacing(path):
    print(flush=True)
    sys.stdin.read()
"""


def without_locks(monkeypatch, code=errno.ENOLCK):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "lockf", refuse)


@contextlib.contextmanager
def killed_afterwards(path, locks, machine):
    """Another process, which holds the lock of `path` and is half way through a save."""
    command = [sys.executable, "-c", WRITER, path, str(locks), machine]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline()
            yield
        finally:
            child.kill()


def drafts_after_a_save(path):
    with replacing(path) as file:
        file.write(b"whole")
    return list(path.parent.glob(".*"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("locks", "machine"),
    [(True, platform.node()), (True, "another"), (False, platform.node())],
    ids=["locks", "locks on another machine", "no locks"],
)
def test_a_writer_is_respected_until_it_is_killed(tmp_path, monkeypatch, locks, machine):
    path = tmp_path / "run [1]"
    if not locks:
        without_locks(monkeypatch)
    with killed_afterwards(path, locks, machine):
        assert len(drafts_after_a_save(path)) == 1
        with pytest.raises(ModelError, match="in use"), locked(path):
            pass
    with locked(path):
        drafts_after_a_save(path)
    assert list(tmp_path.iterdir()) == [path]


def test_without_locks_another_machines_writer_cannot_be_checked(tmp_path, monkeypatch):
    path = tmp_path / "run"
    without_locks(monkeypatch, errno.ENOSYS)
    with killed_afterwards(path, False, "another"):
        (draft,) = drafts_after_a_save(path)
    os.utime(draft, (0, 0))
    with pytest.warns(ModelWarning, match="another machine"), locked(path):
        drafts_after_a_save(path)
    assert list(tmp_path.iterdir()) == [path]


def test_overlapping_saves_in_one_process_both_succeed(tmp_path):
    path = tmp_path / ("é" * 125)
    with replacing(path) as file:
        drafts_after_a_save(path)
        file.write(b"last")
    assert [found.read_bytes() for found in tmp_path.iterdir()] == [b"last"]


def test_files_that_only_look_like_drafts_are_spared(tmp_path):
    others = {tmp_path / name for name in (".fit.tmp", ".fit.old.tmp", ".fit.2.0123abcd.tmp")}
    for path in (*others, tmp_path / ".fit.0123abcd.tmp"):
        path.touch()
    assert set(drafts_after_a_save(tmp_path / "fit")) == others
