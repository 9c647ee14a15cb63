"""The options that override each guess about a file."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mmmc_rs.errors import ModelError

_COLUMN_OPTIONS = ("text", "numbers", "lists")


@dataclasses.dataclass(frozen=True)
class Options:
    """Checked options, which `read_table` describes. `None` leaves the choice to the reader."""

    format: str | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: int | None = None
    names: Sequence[str] | None = None
    skip: Sequence[int] | None = None
    footer: int | None = None
    fill: bool = False
    missing: Any = None
    text: Sequence[str] | None = None
    numbers: Sequence[str] | None = None
    lists: Sequence[str] | None = None
    date_format: str | None = None
    sheet: str | int | None = None
    labels: bool | None = None
    date_objects: bool = False  # for a model, dates in Parquet are what they are in Arrow

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Options":
        """Check the user's keywords. A single name stands for a list of one."""
        given = {name: value for name, value in keywords.items() if value is not None}
        for name, value in given.items():
            if name in ("names", "skip", *_COLUMN_OPTIONS):
                given[name] = as_list(value)
        if isinstance(keywords.get("skip"), int):
            raise ModelError(
                "skip= lists the lines to leave out, as in skip=[2]. To pass over titles, "
                "give the line that holds the column names as header=."
            )
        for line in [given.get("header", 0), given.get("footer", 0), *given.get("skip", ())]:
            if isinstance(line, bool) or not isinstance(line, int) or line < 0:
                raise ModelError(f"header=, footer= and skip= count lines from 1; got {line!r}.")
        sep = given.get("sep", ",")
        if not (isinstance(sep, str) and len(sep) == 1 and sep.isascii()) or sep in '"\r\n\0':
            raise ModelError(f"sep= must be one character, such as ';'; got {sep!r}.")
        if given.get("decimal", ".") not in (".", ","):
            raise ModelError(f"decimal= must be '.' or ','; got {given['decimal']!r}.")
        if given.get("thousands", "") not in {"", ",", ".", " ", "'"} - {given.get("decimal")}:
            raise ModelError(
                "thousands= must be a comma, point, space or apostrophe, and differ from decimal=."
            )
        if given.get("header") == 0 and "names" not in given:
            raise ModelError("header=0 says that the file names no columns, so give names=[...].")
        return cls(**given)

    def missing_codes(self, column: str) -> list[Any]:
        """The user's own codes for a missing value in this column."""
        codes = self.missing.get(column) if isinstance(self.missing, Mapping) else self.missing
        return [] if codes is None else as_list(codes)

    def named_columns(self) -> list[str]:
        """Every column that an option refers to."""
        named = list(self.missing) if isinstance(self.missing, Mapping) else []
        return named + [name for key in _COLUMN_OPTIONS for name in getattr(self, key) or ()]


@dataclasses.dataclass(frozen=True)
class DataFile:
    """A path that carries its options, so that a model still reads only the columns it uses.

    If the path is a pipe, `piped` comes to hold what it gave.
    """

    path: str
    options: Mapping[str, Any]
    piped: dict[Any, bytes] = dataclasses.field(default_factory=dict, repr=False, compare=False)

    def __fspath__(self) -> str:
        return self.path

    def keywords(self, more: Mapping[str, Any]) -> dict[str, Any]:
        """Its options, and `more`. The columns that either calls lists are lists."""
        lists = [*(self.options.get("lists") or ()), *(more.get("lists") or ())]
        given = {name: value for name, value in more.items() if value or name not in self.options}
        return {**self.options, **given, "lists": lists or None}


def as_list(value: Any) -> list[Any]:
    """Several values as a list, or one value as a list of one."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
