"""Checked access to the columns of an episode table, with errors that name the rows."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mmmc_rs.data import sources
from mmmc_rs.data.labels import spelling
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats, Integers
from mmmc_rs.util.wording import first_few, suggest

_DAY = pd.Timedelta(days=1)


@dataclasses.dataclass(frozen=True)
class Table:
    """One of the user's tables, and the argument that it was given as."""

    frame: pd.DataFrame
    role: str

    @classmethod
    def load(cls, data: Any, role: str) -> "Table":
        """Every column of any table that a model accepts."""
        if isinstance(data, pd.DataFrame):
            return cls(data, role)
        loaded = sources.load_table(data, [str(name) for name in sources.open_source(data)[0]])
        columns = {name: loaded.series(name).reset_index(drop=True) for name in loaded.columns}
        return cls(pd.DataFrame(columns, copy=False).infer_objects(), role)

    def column(self, name: str) -> pd.Series:
        """The one column of this name."""
        names = list(self.frame.columns)
        if name not in names:
            near = suggest(name, [str(other) for other in names])
            raise ModelError(f"There is no column {name!r} in {self.role}.{near}")
        if names.count(name) > 1:
            raise ModelError(f"Two columns of {self.role} are called {name!r}. Rename one.")
        return self.frame[name]

    def complete(self, name: str) -> pd.Series:
        """A column that may have no missing value."""
        column = self.column(name)
        self.refuse(column.isna().to_numpy(), f"{name!r} is missing", "Fill in or drop those rows.")
        return column

    def holds_dates(self, name: str) -> bool:
        """Whether the column holds dates rather than numbers."""
        column = self.column(name)
        inferred = pd.api.types.infer_dtype(column) if column.dtype == object else ""
        return column.dtype.kind == "M" or inferred in ("date", "datetime")

    def times(self, name: str, *, open_ended: bool = False) -> Floats:
        """A column as numbers, with dates and time spans in days. An open end is infinite."""
        column = self.column(name) if open_ended else self.complete(name)
        if self.holds_dates(name):
            numbers = (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")) / _DAY
        elif column.dtype.kind == "m":
            numbers = column.astype("timedelta64[us]") / _DAY
        else:
            if column.dtype == np.float32:  # by its shortest spelling, so that 0.1 stays 0.1
                column = column.astype(str).where(column.notna())
            numbers = pd.to_numeric(column, errors="coerce")
        times = numbers.to_numpy(dtype=np.float64, na_value=np.nan)
        absent = column.isna().to_numpy()
        wrong = np.isnan(times) if open_ended else ~np.isfinite(times)
        self.refuse(wrong & ~absent, f"{name!r} is not a finite number", "Correct those rows.")
        return tidy(np.where(absent, np.inf, times))

    def refuse(self, wrong: NDArray[np.bool_], problem: str, remedy: str) -> None:
        """Raise an error that names the first few wrong rows by their index, if there are any."""
        if count := int(wrong.sum()):
            rows = first_few(self.frame.index[wrong].tolist())
            plural = "s" if count > 1 else ""
            raise ModelError(f"{problem} in row{plural} {rows} of {self.role}. {remedy}")

    def refuse_overlaps(self, owner: Integers, start: Floats, stop: Floats, remedy: str) -> None:
        """Raise an error if two rows of one owner cover the same time."""
        order = np.lexsort((start, owner))
        earlier, later = order[:-1], order[1:]
        same_time = (start[later] < stop[earlier]) | (start[later] == start[earlier])
        clash = (owner[earlier] == owner[later]) & same_time
        wrong = np.zeros(len(owner), dtype=bool)
        wrong[earlier[clash]] = wrong[later[clash]] = True
        self.refuse(wrong, "Times overlap", remedy)


def tidy(times: Floats) -> Floats:
    """Times without floating-point dust, so that three intervals of 0.7 end at exactly 2.1."""
    fractional = times != np.floor(times)
    return np.where(fractional, np.round(times, 9), times) if fractional.any() else times


def shared_codes(tables: Sequence[Table], names: Sequence[str]) -> list[Integers]:
    """For each table, a code for each row, equal wherever the named columns are equal."""
    codes = np.zeros(sum(len(table.frame) for table in tables), dtype=np.intp)
    for name in names:
        columns = [table.complete(name) for table in tables]
        if len({str(column.dtype) for column in columns}) > 1:
            columns = [_as_labels(column) for column in columns]
        column_codes, labels = pd.factorize(pd.concat(columns, ignore_index=True))
        codes = pd.factorize(codes * len(labels) + column_codes)[0]
    return np.split(codes, np.cumsum([len(table.frame) for table in tables])[:-1])


def _as_labels(column: pd.Series) -> pd.Series:
    """Text in which 7, 7.0 and "7" agree."""
    codes, values = pd.factorize(column)
    labels = [spelling(value) for value in values.tolist()]
    return pd.Series(np.array(labels, dtype=object)[codes], dtype=object)
