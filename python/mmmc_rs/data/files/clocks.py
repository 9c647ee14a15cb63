"""Dates and durations that Stata, SPSS, SAS and R store as plain numbers."""

import re

import numpy as np
import pandas as pd

from mmmc_rs.errors import ModelError

DAY = 86_400.0

# By program: display formats, the seconds in one unit, and the origin, which durations lack.
_FORMATS: dict[str, list[tuple[str, float, str | None]]] = {
    "stata": [
        (r"%-?t[cC](?:[Hh][Hh]|MM|mm|SS|[:._]|s+|[AaPp]\.?[Mm])+", 1e-3, None),
        (r"%-?t[cC].*", 1e-3, "1960-01-01"),
        (r"%-?t?d.*", DAY, "1960-01-01"),
    ],
    "spss": [
        (r"[DM]?TIME[\d.]*", 1, None),
        (r"(?:[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*", 1, "1582-10-14"),
    ],
    "sas": [
        (r"(?:TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM\w+|(?:[BE]|IS)8601[LT][MZ])[\d.]*", 1, None),
        (
            r"(?:DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|EURDFDT"
            r"|(?:[BE]|IS)8601(?:D[NTXZ]|LX))[\d.]*",
            1,
            "1960-01-01",
        ),
        (
            r"(?:DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|NLDATE\w*"
            r"|WEEKDAT[EX]|WORDDAT[EX]|EURDF(?:DD|DE|MY|WDX|WKX)|(?:[BE]|IS)8601DA)[\d.]*",
            DAY,
            "1960-01-01",
        ),
    ],
}


def by_format(values: pd.Series, name: str, program: str, shown: str) -> pd.Series | None:
    """The numbers as times, if that is how the program was told to show them."""
    for pattern, seconds, origin in _FORMATS[program]:
        if re.fullmatch(pattern, shown):
            return as_times(values, name, seconds, origin)
    return None


def as_times(values: pd.Series, name: str, seconds: float, origin: str | None) -> pd.Series:
    """Counts of so many `seconds` as dates, or without an `origin` as durations."""
    counts = values.to_numpy(np.float64, na_value=np.nan)
    absent = ~np.isfinite(counts)
    whole, part = np.divmod(np.where(absent, 0, counts), 1)
    if (far := np.abs(whole) * seconds > 9e12).any():
        raise ModelError(
            f"Column {name!r} has {counts[far][0]:g}, which is too far off for a time. Give it as "
            f"missing=, or give numbers=[{name!r}]."
        )
    # Microseconds reach the year 9999, with which registers mark an open end; nanoseconds do not.
    tick = round(seconds * 1e6)
    spans = (whole.astype(np.int64) * tick + np.rint(part * tick).astype(np.int64)).view("m8[us]")
    spans[absent] = np.timedelta64("NaT")
    return pd.Series(spans if origin is None else np.datetime64(origin, "us") + spans)
