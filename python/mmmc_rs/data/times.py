"""Dated spells, and how long each overlaps a window."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.table import Table
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats, Integers


@dataclass(frozen=True)
class Spells:
    """Starts and ends, in days if `dated`. An open spell ends at infinity.

    `zone` is the starts' time zone, in which any time without its own is read.
    """

    starts: Floats
    ends: Floats
    dated: bool
    window: tuple[Any, Any]
    inclusive: bool
    zone: Any

    @classmethod
    def read(
        cls, lines: Table, start: str, end: str, window: tuple[Any, Any] | None, *, inclusive: bool
    ) -> "Spells":
        """Read and check two columns of times."""
        window = (None, None) if window is None else window
        if not isinstance(window, tuple | list) or len(window) != 2:
            raise ModelError("window= must be a pair: (start, end).")
        dated = not lines.is_numeric(start)
        zone = getattr(lines.columns[start].dtype, "tz", None)
        starts, ends = (_times(lines, name, dated, zone) for name in (start, end))
        if not dated and _are_compact_dates(starts):
            raise ModelError(
                f"{start!r} holds numbers such as {starts[0]:.0f}, which look like dates. Convert "
                "the columns, as read_table's date_format='%Y%m%d' does."
            )
        if dated and inclusive:
            dates = _dates(lines, end, zone).dt.tz_convert(zone or "UTC")
            timed = (dates.notna() & (dates != dates.dt.normalize())).to_numpy()
            lines.refuse(timed, f"{end!r} has a time of day", "inclusive=True is for whole days.")
        lines.refuse(np.isnan(starts), f"A spell has no {start!r}", "Fill it in.")
        lines.refuse(ends < starts, f"A spell's {end!r} is before its {start!r}", "Correct it.")
        if window[1] is None:
            remedy = "Fill it in, or close open spells with window=(start, end)."
            lines.refuse(np.isnan(ends), f"A spell has no {end!r}", remedy)
        return cls(
            starts.copy(), np.where(np.isnan(ends), np.inf, ends), dated, window, inclusive, zone
        )

    def columns(self) -> list[str]:
        """The data's columns that the window names."""
        return [bound for bound in self.window if _is_column(bound)]

    def overlap(self, lines: Integers, rows: Table) -> Floats:
        """The time that each of these spells shares with the window of its row."""
        opens = self._bound(self.window[0], rows, -np.inf)
        closes = self._bound(self.window[1], rows, np.inf)
        rows.refuse(~(opens <= closes), "The window is missing or ends too early", "Correct it.")
        shared = np.minimum(self.ends[lines], closes) - np.maximum(self.starts[lines], opens)
        return np.maximum(shared + self.inclusive, 0)

    def _bound(self, bound: Any, rows: Table, unlimited: float) -> Floats:
        if _is_column(bound):
            return _times(rows, bound, self.dated, self.zone)
        if bound is not None:
            unlimited = _times(
                Table({"window": pd.Series([bound])}, 1), "window", self.dated, self.zone
            )[0]
        return np.full(len(rows), unlimited)


def _is_column(bound: Any) -> bool:
    return isinstance(bound, str) and not re.match(r"\d{4}-\d\d", bound)


def _are_compact_dates(numbers: Floats) -> bool:
    if not len(numbers) or not 1800_00_00 < numbers.min() <= numbers.max() < 2200_00_00:
        return False
    months, days = np.divmod(numbers % 1_00_00, 100)
    return bool((np.isin(months, range(1, 13)) & np.isin(days, range(1, 32))).all())


def _dates(table: Table, name: str, zone: Any) -> "pd.Series[Any]":
    given = table.series(name)
    dates = pd.to_datetime(given, format="ISO8601", errors="coerce", utc=True)
    if zone is None or getattr(given.dtype, "tz", None) is not None:
        return dates
    # Of the two readings of an hour that the clocks repeat, the first is taken.
    first = np.ones(len(dates), bool)
    local = dates.dt.tz_localize(None).dt.tz_localize(zone, first, nonexistent="shift_forward")
    zoned = given.astype(str).str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d)", na=False)
    return dates.where(zoned.to_numpy(), local.dt.tz_convert("UTC"))


def _times(table: Table, name: str, dated: bool, zone: Any) -> Floats:
    missing = table.missing(name)
    if missing.all():
        return np.full(len(table), np.nan)
    if table.is_numeric(name) == dated:
        raise ModelError(f"{name!r} must hold {'dates' if dated else 'numbers'}, as the starts do.")
    if not dated:
        return table.numbers(name)
    dates = _dates(table, name, zone)
    table.refuse(
        dates.isna().to_numpy() & ~missing,
        f"Column {name!r} is not a date",
        "Write dates like 2021-03-31, or convert the column first.",
    )
    days = (dates - pd.Timestamp("1970-01-01", tz="UTC")) / pd.Timedelta(days=1)
    return np.asarray(days, np.float64)
