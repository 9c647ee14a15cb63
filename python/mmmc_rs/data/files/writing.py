"""Writes CSV in which no label can run as a spreadsheet formula."""

import os
import re
from typing import Any, TextIO

import pandas as pd

# A spreadsheet set to another separator also starts a cell after a semicolon, tab or line break.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@＝＋－＠])""")
_NUMBERS = re.compile(r"(?:[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?(?:;|\Z))+")


def write_csv(frame: pd.DataFrame, file: str | os.PathLike[str] | TextIO) -> None:
    """Write a table as UTF-8, with its index unless that only counts the rows.

    Text that a spreadsheet would evaluate gets a leading apostrophe. Numbers keep every digit.
    """
    if frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.reset_index(allow_duplicates=True)
    safe = pd.DataFrame(
        {
            position: column if column.dtype.kind in "biufM" else column.astype(object).map(_inert)
            for position, (_, column) in enumerate(frame.items())
        }
    )
    header = [str(_inert(name)) for name in frame.columns]
    safe.to_csv(file, header=header, index=False, lineterminator="\n")


def _inert(value: Any) -> Any:
    if not isinstance(value, str) or _NUMBERS.fullmatch(value):
        return value
    # The csv module can leave a lone carriage return unquoted, which would split the row.
    return _FORMULA.sub(r"\1'", re.sub("\r\n?", "\n", value))
