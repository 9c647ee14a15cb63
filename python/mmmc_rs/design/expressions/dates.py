"""Dates, periods and time spans as numbers of days."""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.table import Table
from mmmc_rs.util.arrays import Floats

DATE = r"\d{4}-\d\d-\d\d(?:[ T/]\d.*)?"
MONTH_OR_QUARTER = r"\d{4}(?:-(?:0[1-9]|1[0-2])|-?Q[1-4])"
SPAN = r"-?\d+ days?,? \+?[\d:.]+|\d\d?:\d\d:[\d.]+"

_DAY = pd.Timedelta(days=1)


def days(table: Table, name: str) -> Floats | None:
    """A column in days, from 1970 if it holds dates; None if it holds no times."""
    if table.columns[name].dtype.kind in "mM":
        return _in_days(pd.Index(table.series(name)))
    if table.is_numeric(name):
        return None
    coded = table.labels(name).compact()
    values = spelt_days(coded.labels.astype(str))
    return None if values is None else np.append(values, np.nan)[coded.codes]


def spelt_days(text: pd.Index, zone: Any = None) -> Floats | None:
    """The days that each text spells, if all do. A period counts from its start."""
    if spells(text, SPAN):
        return _in_days(pd.to_timedelta(text, errors="coerce"))
    if not spells(text, f"{DATE}|{MONTH_OR_QUARTER}"):
        return None
    starts = text.str.replace("/.*", "", regex=True)
    starts = starts.str.replace(r"-?Q(\d)", lambda own: f"-{3 * int(own[1]) - 2:02}", regex=True)
    times = pd.DatetimeIndex(pd.to_datetime(starts, format="mixed", utc=not zone, errors="coerce"))
    if times.tz is None:
        times = times.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
    return _in_days(times)


def spells(text: pd.Index, pattern: str) -> bool:
    """Whether there is text, and all of it matches."""
    whole = f"(?:{pattern})"
    return len(text) > 0 and all(part.str.fullmatch(whole).all() for part in (text[:1], text))


def _in_days(times: pd.Index) -> Floats:
    if times.dtype.kind == "M":
        times = pd.to_datetime(times, utc=True) - pd.Timestamp("1970-01-01", tz="UTC")
    return np.asarray(pd.TimedeltaIndex(times) / _DAY, np.float64)
