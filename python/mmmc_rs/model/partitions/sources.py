"""Reads a Dask DataFrame or a folder of Parquet files, one partition after another."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from mmmc_rs.data.files.options import Options
from mmmc_rs.data.files.parquet import Group, ParquetFile
from mmmc_rs.data.files.unpacking import Contents
from mmmc_rs.errors import ModelError
from mmmc_rs.machine import usable_cores
from mmmc_rs.util.parallel.losses import explaining_losses

PARTITION_ROWS = 1 << 20

T = TypeVar("T")


class Source(ABC):
    """`empty` is a table that has the columns and no rows; `count` is the number of partitions."""

    empty: Any
    count: int

    @abstractmethod
    def map(self, function: Callable[[Any], T], columns: list[str]) -> Iterator[T]:
        """`function` of each partition's `columns`, in order. Few results are held at once."""


class DaskSource(Source):
    """Partitions are computed by Dask's current scheduler, as many at a time as it has threads."""

    def __init__(self, frame: Any) -> None:
        self._frame, self.empty, self.count = frame, frame._meta, frame.npartitions

    def map(self, function: Callable[[Any], T], columns: list[str]) -> Iterator[T]:
        import dask

        parts = self._frame[columns].to_delayed()
        client: Any = getattr(dask.base.get_scheduler(collections=parts[:1]), "__self__", None)
        with explaining_losses(client):
            wave = sum(client.nthreads().values()) if hasattr(client, "nthreads") else 0
            wave = wave or usable_cores()
            for first in range(0, len(parts), wave):
                yield from dask.compute(
                    *(
                        dask.delayed(partial(_located, function, f"partition {k}"), pure=False)(
                            part
                        )
                        for k, part in enumerate(parts[first : first + wave], first)
                    )
                )


class ParquetSource(Source):
    """Neighbouring row groups are joined into partitions of about a million rows."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._table = ParquetFile(Contents(Path(folder)), Options(date_objects=True))
        self._parts: list[list[Group]] = []
        rows = 0
        for group in self._table.groups:
            if (rows := rows + group.rows) > PARTITION_ROWS or not self._parts:
                self._parts.append([])
                rows = group.rows
            self._parts[-1].append(group)
        self.empty, self.count = pd.DataFrame(columns=self._table.names), len(self._parts)

    def map(self, function: Callable[[Any], T], columns: list[str]) -> Iterator[T]:
        for groups in self._parts:
            path = self._table.files[groups[0].file].path
            place = f"the partition from row group {groups[0].number} of {path}"
            yield _located(function, place, self._table.part(groups, columns))


def _located(function: Callable[[Any], T], place: str, partition: Any) -> T:
    try:
        return function(partition)
    except ModelError as error:
        raise ModelError(f"In {place}: {error}") from None
