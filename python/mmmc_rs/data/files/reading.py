"""Chooses a file's reader, and asks it for the named columns."""

import contextlib
import copy
import functools
import os
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from mmmc_rs.data.files.cells import Column, without_codes
from mmmc_rs.data.files.delimited import DelimitedFile
from mmmc_rs.data.files.excel import ExcelFile
from mmmc_rs.data.files.formats import format_of
from mmmc_rs.data.files.labelled import LabelledFile
from mmmc_rs.data.files.options import DataFile, Options, as_list
from mmmc_rs.data.files.parquet import ParquetFile
from mmmc_rs.data.files.rfiles import RFile
from mmmc_rs.data.files.unpacking import Contents, drain, unpacked
from mmmc_rs.errors import ModelError
from mmmc_rs.util.wording import suggest


class _Source(Protocol):
    names: list[str]

    def read(self, positions: Sequence[int]) -> list[Column]: ...


_ANY_FORMAT = {"format", "missing", "text", "numbers", "lists", "date_objects"}
_GRID = {"header", "names", "skip", "footer", "decimal", "thousands", "date_format"}
_READERS: dict[str, tuple[Callable[[Contents, Options], _Source], set[str]]] = {
    "csv": (DelimitedFile, {*_GRID, "encoding", "sep", "fill"}),
    "parquet": (ParquetFile, set()),
    "excel": (ExcelFile, {*_GRID, "sheet"}),
    "stata": (functools.partial(LabelledFile, "stata"), {"encoding", "labels"}),
    "spss": (functools.partial(LabelledFile, "spss"), {"encoding", "labels"}),
    "sas": (functools.partial(LabelledFile, "sas"), {"encoding"}),
    "r": (RFile, {"encoding", "labels", "sheet"}),
}
"""Each format's reader, and the options that are its own."""

_UNREAD: dict[Any, bytes] = {}
"""A pipe gives its bytes once. They wait here from the first look until its columns are read."""


class TableFile:
    """An open file, under the options of `read_table`."""

    def __init__(self, path: str | os.PathLike[str], **keywords: Any) -> None:
        self._path = path
        self._pipe: object = None
        with _explained(path):
            keywords = path.keywords(keywords) if isinstance(path, DataFile) else keywords
            self.options = Options.from_keywords(keywords)
            self._contents = unpacked(self._found())
            self._kind = kind = self.options.format or format_of(self._contents)
            if kind not in _READERS:
                raise ModelError(f"format={kind!r} is unknown.{suggest(kind, list(_READERS))}")
            reader, own = _READERS[kind]
            for name, value in keywords.items():
                if value not in (None, False) and name not in _ANY_FORMAT | own:
                    raise ModelError(f"{name}= does not apply to {kind} files.")
            self._source = reader(self._contents, self.options)
        self.names = list(self._source.names)

    def read(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """These columns, or all."""
        with _explained(self._path):
            wanted = self.names if columns is None else list(dict.fromkeys(as_list(columns)))
            for name in self.options.named_columns():
                _position(name, self.names)
            read = self._source.read([_position(name, self.names) for name in wanted] or [0])
        _UNREAD.pop(self._pipe, None)
        if not wanted:
            return pd.DataFrame(index=read[0].index)
        table = {
            name: without_codes(column, self.options.missing_codes(name))
            for name, column in zip(wanted, read, strict=True)
        }
        return pd.DataFrame(table, copy=False)

    def as_written(self, columns: Sequence[str]) -> dict[str, Column]:
        """These columns as text; none of them if the file stores types of its own."""
        if not columns or self._kind not in ("csv", "excel"):
            return {}
        again = copy.copy(self)
        with _explained(self._path):
            options = replace(self.options, text=columns)
            again._source = _READERS[self._kind][0](self._contents, options)
        table = again.read(columns)
        return {name: table[name] for name in columns}

    def _found(self) -> Contents:
        file = Path(self._path).expanduser()
        if file.is_file() or file.is_dir():
            return Contents(file)
        status = None if os.fspath(self._path) == "-" else file.stat()
        self._pipe = (status.st_dev, status.st_ino) if status else "-"
        waiting = self._path.piped if isinstance(self._path, DataFile) else _UNREAD
        if self._pipe not in waiting:
            with file.open("rb") if status else contextlib.nullcontext(sys.stdin.buffer) as stream:
                if not (data := drain(stream)):
                    raise ModelError(
                        "The pipe is empty, or has been read already. To use its rows twice, keep "
                        "what read_table gives."
                    )
            waiting[self._pipe] = data
        return Contents(file, waiting[self._pipe])


def read_header(path: str | os.PathLike[str], **options: Any) -> list[str]:
    """The names of a file's columns, under the same options as `read_table`."""
    return TableFile(path, **options).names


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    format: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    skip: Sequence[int] | None = None,
    footer: int | None = None,
    fill: bool = False,
    missing: Any = None,
    text: Sequence[str] | None = None,
    numbers: Sequence[str] | None = None,
    lists: Sequence[str] | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    labels: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Parquet, Excel, Stata, SPSS, SAS or R file, which may be compressed.

    The format, encoding, separator, header line and column types are worked out from the file.
    Where it could mean two things, `ModelError` names the option that settles it.

    Args:
        path: The file, a folder of Parquet files, a pipe, or "-" for standard input.
        columns: The columns to read, in this order; all by default.
        format: "csv" (any delimited text), "parquet", "excel", "stata", "spss", "sas" or "r".
        encoding: The text's encoding, such as "cp1250".
        sep: The character between cells; " " stands for any run of spaces.
        decimal: "." or ",".
        thousands: The mark that groups digits.
        header: The line that holds the column names, from 1; 0 if there is none.
        names: Names to use for all the columns.
        skip: Lines to leave out, such as [2] for a row of units.
        footer: How many rows to leave out at the end.
        fill: Whether short rows are completed with missing cells.
        missing: More codes for a missing value: a list, or a list for each column in a dict.
        text: Columns to keep as written, where even NA is a label.
        numbers: Columns that are numbers, even with leading zeros, value labels or a date format.
        lists: All the columns that list members or weights, such as "3,7".
        date_format: How dates are written, such as "%d/%m/%Y".
        sheet: The name of a sheet or of an R data frame, or its position from 1.
        labels: Whether Stata and SPSS value labels replace their codes. By default they do in
            columns where every value has one.
    """
    options = {name: value for name, value in locals().items() if name not in ("path", "columns")}
    return TableFile(path, **options).read(columns)


def _position(name: str, names: list[str]) -> int:
    name = name if name in names else unicodedata.normalize("NFC", str(name))
    if name not in names:
        raise ModelError(f"There is no column {name!r}.{suggest(name, names)}")
    first = names.index(name)
    if names.count(name) > 1:
        raise ModelError(
            f"Columns {first + 1} and {names.index(name, first + 1) + 1} are both called {name!r}. "
            "Rename one, or give names=[...] for all the columns."
        )
    return first


@contextlib.contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name on every failure. Each library has its own errors for a damaged file."""
    name = os.fspath(path)
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None
    except FileNotFoundError:
        raise ModelError(f"There is no file {name!r}.") from None
    except MemoryError:
        raise ModelError(
            f"{name} does not fit in the memory that is free. Save fewer rows or columns of it, "
            "as plain CSV or Parquet."
        ) from None
    except Exception as error:
        raise ModelError(
            f"{name} could not be read, and may be damaged or incomplete: {error}"
        ) from error
