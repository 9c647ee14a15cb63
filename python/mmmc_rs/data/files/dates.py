"""Recognises columns of dates, and never guesses between day first and month first."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mmmc_rs.data.files.patterns import all_match, glance
from mmmc_rs.errors import ModelError

_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_SPELLINGS = {
    r"\d{4}[-/.]\d\d?[-/.]\d\d?": ("%Y/%m/%d",),
    r"\d\d?[-/.]\d\d?[-/.]\d{4}": ("%d/%m/%Y", "%m/%d/%Y"),
    r"\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{4}": ("%d/%b/%Y", "%d/%B/%Y", "%d%b%Y"),
    r"[A-Za-z]{3,9} \d\d?, \d{4}": ("%b/%d/%Y", "%B/%d/%Y"),
}


def parse(cells: pa.ChunkedArray, name: str, date_format: str | None) -> pd.Series | None:
    """The cells as dates, or None if any is not one."""
    if not glance(cells, r".*\d.*"):
        return None
    if date_format and (dates := _read(cells, date_format)) is not None:
        return dates
    if all_match(cells, _ISO):
        return _read(cells, "ISO8601")
    for pattern, formats in _SPELLINGS.items():
        if all_match(cells, pattern):
            slashed = pc.replace_substring_regex(cells, "[-., ]+", "/")
            readings = [dates for form in formats if (dates := _read(slashed, form)) is not None]
            if len(readings) > 1 and not readings[0].equals(readings[1]):
                example = cells.drop_null()[0].as_py()
                mark = example.lstrip("0123456789")[0]
                raise ModelError(
                    f"Column {name!r} has dates such as {example!r}, where the day or the month "
                    f"could come first. Give date_format='%d{mark}%m{mark}%Y' or "
                    f"'%m{mark}%d{mark}%Y', or text=[{name!r}] if they are labels."
                )
            return readings[0] if readings else None
    return None


def _read(cells: pa.ChunkedArray, date_format: str) -> pd.Series | None:
    distinct = pc.unique(cells)
    try:
        dates = pd.to_datetime(distinct.to_pylist(), format=date_format).as_unit("us")
    except ValueError:
        return None
    return pd.Series(dates.take(pc.index_in(cells, distinct).to_numpy()))
