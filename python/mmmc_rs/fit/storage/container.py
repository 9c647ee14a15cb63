"""The versioned file of JSON values and arrays. Reading one runs no code.

docs/large-runs.md gives the layout, which never changes; each kind numbers its own contents.
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from mmmc_rs.engine import version
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.storage.atomic import FilePath, replacing, resolved

_MAGIC = b"\x89MMMC\r\n\x1a"
_LENGTHS = struct.Struct("<QQ")
_CHECKSUM = struct.Struct("<I")
_START = len(_MAGIC) + _LENGTHS.size
_TYPES = ("|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", "<f4", "<f8")

_Place = list[str | int]


@dataclass(frozen=True)
class Contents:
    """What a file held, with the number of its format and the release that wrote it."""

    values: dict[str, Any]
    format: int
    release: str


def write(path: FilePath, kind: str, format: int, values: dict[str, Any]) -> None:
    """Atomically save nested dicts and lists of JSON values and arrays of numbers."""
    arrays: list[tuple[_Place, np.ndarray]] = []
    header = {"kind": kind, "format": format, "release": version()}
    header["values"] = _without_arrays(values, [], arrays)
    header["arrays"] = [{"place": at, "type": a.dtype.str, "shape": a.shape} for at, a in arrays]
    text = json.dumps(header).encode()
    size = _START + len(text) + sum(array.nbytes for _, array in arrays) + _CHECKSUM.size
    start = _MAGIC + _LENGTHS.pack(len(text), size) + text
    with replacing(path) as file:
        file.write(start)
        checksum = zlib.crc32(start)
        for block in (block for _, array in arrays for block in blocks(array)):
            file.write(block)
            checksum = zlib.crc32(block, checksum)
        file.write(_CHECKSUM.pack(checksum))


def read(path: FilePath, kind: str, newest: int) -> Contents:
    """Load a file of this `kind`, such as "checkpoint", in any format up to `newest`."""
    try:
        with open(resolved(path), "rb") as file:
            header, arrays = _parse(file, path, kind)
        if header["kind"] != kind:
            raise ModelError(f"{path} holds a {header['kind']}, not a {kind}.")
        if header["format"] > newest:
            raise ModelError(
                f"{path} was written by mmmc-rs {header['release']} in format {header['format']}, "
                f"and this release reads formats up to {newest}. Upgrade mmmc-rs."
            )
        for entry, array in zip(header["arrays"], arrays, strict=True):
            holder = header["values"]
            for key in entry["place"][:-1]:
                holder = holder[key]
            holder[entry["place"][-1]] = array
        return Contents(dict(header["values"]), header["format"], header["release"])
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from error
    except ModelError:
        raise
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        raise damaged(path) from None


def damaged(path: FilePath) -> ModelError:
    """The error for a file whose contents make no sense."""
    return ModelError(f"{path} is damaged: it is not as mmmc-rs wrote it. Use another copy.")


def blocks(array: np.ndarray) -> Iterator[memoryview]:
    """An array's bytes by rows, without a copy of the whole."""
    if array.ndim > 2 and not array.flags.c_contiguous:
        for part in array:
            yield from blocks(part)
    else:
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def _without_arrays(value: Any, place: _Place, arrays: list[tuple[_Place, np.ndarray]]) -> Any:
    if isinstance(value, np.ndarray):
        array = value.astype(value.dtype.newbyteorder("<"), copy=False)
        if array.dtype.str not in _TYPES:
            raise TypeError(f"cannot store an array of {value.dtype} at {place}")
        arrays.append((place, array))
        return None
    if isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise TypeError(f"cannot store keys other than text at {place}")
        return {key: _without_arrays(item, [*place, key], arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_arrays(item, [*place, k], arrays) for k, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _parse(file: BinaryIO, path: FilePath, kind: str) -> tuple[Any, list[np.ndarray]]:
    """The header and the arrays. Nothing larger than the file is ever allocated."""
    start, found = file.read(_START), os.fstat(file.fileno()).st_size
    if not _MAGIC.startswith(start[: len(_MAGIC)]):
        raise ModelError(f"{path} is not a {kind} that mmmc-rs wrote.")
    length, size = _LENGTHS.unpack(start[len(_MAGIC) :]) if len(start) == _START else (0, math.inf)
    if found < size:
        raise ModelError(f"{path} is cut short, at {found:,} bytes. Use another copy.")
    if found > size or length > size:
        raise damaged(path)
    text = file.read(length)
    header, checksum, arrays = json.loads(text), zlib.crc32(start + text), []
    for entry in header["arrays"]:
        if entry["type"] not in _TYPES or not all(type(n) is int for n in entry["shape"]):
            raise damaged(path)
        if math.prod(entry["shape"]) * np.dtype(entry["type"]).itemsize > size - file.tell():
            raise damaged(path)
        arrays.append(np.empty(entry["shape"], entry["type"]))
        (block,) = blocks(arrays[-1])
        file.readinto(block)  # type: ignore[attr-defined]
        checksum = zlib.crc32(block, checksum)
    if file.read() != _CHECKSUM.pack(checksum):
        raise damaged(path)
    return header, arrays
