"""The bytes of a file: left where they are, taken from a pipe, or unpacked."""

import bz2
import gzip
import io
import lzma
import mmap
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from mmmc_rs.errors import ModelError
from mmmc_rs.machine import require_memory

Bytes = bytes | mmap.mmap

_BLOCK = 1 << 24
_GROWTH = 4
"""Room for the text, and for the columns read from it."""
_SAMPLE = 1 << 28
"""So much is unpacked before the rest is taken to expand at the same rate."""
_REMEDY = "Save it as plain CSV or Parquet, of which only the used columns are held."


@dataclass(frozen=True)
class Contents:
    """A file or folder, and its bytes if they are not simply those at its path."""

    path: Path
    held: bytes | None = None

    def open(self) -> IO[bytes]:
        """A stream from the start."""
        return self.path.open("rb") if self.held is None else io.BytesIO(self.held)

    def source(self) -> str | IO[bytes]:
        """What to hand to a library that takes a path or a stream."""
        return str(self.path) if self.held is None else self.open()

    def whole(self) -> Bytes:
        """All the bytes, mapped into memory if they are on disk."""
        if self.held is not None or not self.path.stat().st_size:
            return self.held or b""
        with self.open() as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


class _Metered(io.BytesIO):
    """Hands out packed bytes a few at a time, so that its position shows how many are unpacked."""

    def __init__(self, packed: Bytes) -> None:
        super().__init__(packed)
        self.size = len(packed)

    def read(self, size: int | None = -1) -> bytes:
        return super().read(min(size or 0, 16 + self.size // 1024))


_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"[(]\xb5/\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}


def unpacked(contents: Contents) -> Contents:
    """The contents without their compression, if they have any. A workbook stays as it is."""
    if contents.path.is_dir():
        return contents
    data = contents.whole()
    if data[:4] == b"PK\x03\x04":
        return _unzipped(contents)
    for signature, unpack in _UNPACKERS.items():
        if re.match(signature, data[:8]):
            with unpack(packed := _Metered(data)) as stream:
                return Contents(contents.path, drain(stream, packed))
    return contents


def drain(stream: IO[bytes], packed: _Metered | None = None) -> bytes:
    """All of a stream, whose length is known only at its end, unless that cannot fit."""
    held = io.BytesIO()
    while held.write(stream.read(_BLOCK)):
        size: float = held.tell()
        if packed and size >= max(_SAMPLE, 4 * packed.size):
            size *= packed.size / packed.tell()
        require_memory(_GROWTH * size, "Reading it whole", _REMEDY)
    return held.getvalue()


def _unzipped(contents: Contents) -> Contents:
    with zipfile.ZipFile(contents.source()) as archive:
        files = [f for f in archive.infolist() if not re.search("/$|^__MACOSX/", f.filename)]
        size = sum(file.file_size for file in files)
        if {"[Content_Types].xml", "mimetype"} & {*archive.namelist()}:
            require_memory(size, "Reading it whole", _REMEDY)
            return contents
        if len(files) != 1:
            raise ModelError(f"The archive holds {len(files)} files. Unpack the one with the data.")
        require_memory(_GROWTH * size, "Reading it whole", _REMEDY)
        with archive.open(files[0]) as stream:
            name = contents.path.name + "".join(Path(files[0].filename).suffixes)
            return Contents(contents.path.with_name(name), drain(stream))
