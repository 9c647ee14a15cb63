"""The container gives back what it was given, or says what is wrong with the file."""

import errno
import os

import numpy as np
import pytest
from mmmc_rs import ModelError
from mmmc_rs.fit.storage import container

VALUES = {
    "text": "é\n",
    "seed": 2**64 - 1,
    "nested": [{"none": None, "sliced": np.arange(24.0).reshape(2, 4, 3)[:, :2]}, np.inf],
    "empty": np.empty((2, 0, 3), np.float32),
    "flags": np.array([True, False]),
    "swapped": np.arange(3, dtype=">u4"),
}


@pytest.fixture
def path(tmp_path):
    container.write(tmp_path / "file", "fit", 2, VALUES)
    return tmp_path / "file"


def test_values_and_arrays_come_back(path):
    contents = container.read(path, "fit", 3)
    np.testing.assert_equal(contents.values, VALUES)
    assert (contents.format, contents.values["empty"].dtype) == (2, np.float32)


def test_a_file_cut_anywhere_is_called_short(path):
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(ModelError, match="cut short"):
            container.read(path, "fit", 2)


def test_a_change_to_any_byte_is_noticed(path):
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        with pytest.raises(ModelError, match=r"damaged|cut short|not a fit"):
            container.read(path, "fit", 2)


def test_newer_foreign_and_absent_files_are_named_as_such(path):
    with pytest.raises(ModelError, match=r"format 2.*Upgrade"):
        container.read(path, "fit", 1)
    with pytest.raises(ModelError, match="holds a fit, not a checkpoint"):
        container.read(path, "checkpoint", 2)
    with pytest.raises(ModelError, match="No such file"):
        container.read(path.with_name("other"), "fit", 2)
    path.write_text("y,x\n1,2\n")
    with pytest.raises(ModelError, match="not a fit that mmmc-rs wrote"):
        container.read(path, "fit", 2)


def test_objects_are_never_stored(path):
    with pytest.raises(TypeError, match="object"):
        container.write(path, "fit", 2, {"labels": np.array(["a", 1], object)})


def test_a_full_disk_leaves_the_old_file_whole(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ModelError, match="No space"):
        container.write(path, "fit", 2, {})
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_replacing_keeps_links_and_permissions(path):
    path.chmod(0o600)
    (link := path.with_name("link")).symlink_to(path)
    container.write(link, "fit", 2, {"new": 1})
    assert container.read(path, "fit", 2).values == {"new": 1}
    assert path.stat().st_mode & 0o777 == 0o600
