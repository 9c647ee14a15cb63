"""Gives a column of text its type: numbers, true and false, dates or labels."""

import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mmmc_rs.data.files import dates, numerals
from mmmc_rs.data.files.arrow import to_column
from mmmc_rs.data.files.identity import PADDING
from mmmc_rs.data.files.options import Options
from mmmc_rs.data.files.patterns import all_match, glance
from mmmc_rs.errors import ModelError, warn

Column: TypeAlias = pd.Series

MISSING = ("", "NA", ".")
_SHEET_ERROR = r"#(?:N/?[ABDV]|[¡¿]?[\p{Lu}/0]{3,}[!?]|GETTING_DATA)|Err:\d{3}"
"""What spreadsheets write, in several languages, for a formula that failed."""

_SPECIAL_MISSING = r"^\.[a-zA-Z_]$"  # Stata's and SAS's, which give a reason
_FEW = 100
_TYPOGRAPHY = str.maketrans("０１２３４５６７８９．－＋−–", "0123456789.-+--")


def convert(cells: pa.ChunkedArray, name: str, marks: numerals.Marks, options: Options) -> Column:
    """The column that these cells spell."""
    codes = [str(code) for code in options.missing_codes(name)]
    clean = not codes and name not in (*(options.text or ()), *(options.lists or ()))
    if clean and not (options.date_format or options.decimal or options.thousands):
        numbers = None if marks.points_in_doubt else numerals.plain(cells, declared=False)
        if numbers is not None and len(numbers) and not pc.any(pc.is_nan(numbers)).as_py():
            return to_column(numbers)  # most columns need none of the passes below
    written = _without(pc.utf8_trim(cells, PADDING), ["", *codes])
    if name in (options.text or ()):
        return _labels(written)
    written = _without_errors(written)
    cells = _without(written, MISSING[1:])
    if name in (options.lists or ()):
        return _labels(cells)
    if cells.null_count == len(cells):
        return to_column(cells.cast(pa.float64()))
    if options.date_format and glance(cells, r"\d{8}") and name not in (options.numbers or ()):
        compact = dates.parse(cells, name, options.date_format)
        if compact is not None:
            return compact
    digits = _rewrite(cells, lambda cell: cell.translate(_TYPOGRAPHY))
    digits = _without_special(digits)
    numbers = numerals.parse(_without(digits, ["NaN", "nan"]), name, marks, options)
    if numbers is not None:
        return to_column(numbers)
    if name in (options.numbers or ()):
        raise _not_numbers(digits, name)
    if all_match(cells, "(?i:true|false)"):
        return to_column(pc.equal(pc.ascii_lower(cells), "true"))
    if (parsed := dates.parse(cells, name, options.date_format)) is not None:
        return parsed
    if cells.null_count > written.null_count and all_match(written, "[A-Z]{2}"):
        warn(
            f"Column {name!r} holds two-letter codes, so 'NA' was kept as one of them. Give "
            f"missing=['NA'] if it means missing, or text=[{name!r}] to confirm."
        )
        return _labels(written)
    _warn_of_respellings(cells, name)
    return _labels(cells)


def without_codes(column: Column, codes: list[Any]) -> Column:
    """Codes are matched by value, in the column's precision: -99 covers -99.0."""
    if column.dtype == "float32":
        codes = [np.float32(code) if isinstance(code, int | float) else code for code in codes]
    if not codes or not (absent := column.isin(codes)).any():
        return column
    return (column.convert_dtypes() if column.dtype.kind in "iu" else column).mask(absent)


def _without_errors(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if not any(pc.any(pc.starts_with(cells, start)).as_py() for start in ("#", "Err:")):
        return cells
    return pc.if_else(pc.match_substring_regex(cells, f"^(?:{_SHEET_ERROR})$"), None, cells)


def _without_special(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without codes such as .a, unless there is nothing else."""
    if not pc.any(pc.starts_with(cells, ".")).as_py():
        return cells
    special = pc.match_substring_regex(cells, _SPECIAL_MISSING)
    return cells if pc.all(special).as_py() else pc.if_else(special, None, cells)


def _labels(cells: pa.ChunkedArray) -> Column:
    """Labels in which an accented letter has one spelling, whichever system saved it."""
    return to_column(_rewrite(cells, lambda cell: unicodedata.normalize("NFC", cell)))


def _warn_of_respellings(cells: pa.ChunkedArray, name: str) -> None:
    """Among a few categories, "Male" beside "MALE." is more likely a slip than another one."""
    if len(pc.unique(cells[:1000])) > _FEW or len(distinct := pc.unique(cells)) > _FEW:
        return
    spellings: dict[str, str] = {}
    for label in distinct.drop_null().to_pylist():
        label = unicodedata.normalize("NFC", label)
        word = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if len(word) > 2 and (other := spellings.setdefault(word, label)) != label:
            warn(
                f"Column {name!r} has both {other!r} and {label!r}, which stay two labels. "
                f"Correct one, or give text=[{name!r}] to confirm."
            )
            return


def _rewrite(cells: pa.ChunkedArray, change: Callable[[str], str]) -> pa.ChunkedArray:
    """Apply a change that leaves ASCII alone, once for each distinct cell."""
    if pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        return cells
    distinct = pc.unique(cells).drop_null()
    changed = pa.array([change(cell) for cell in distinct.to_pylist()], pa.string())
    return pc.take(changed, pc.index_in(cells, distinct))


def _without(cells: pa.ChunkedArray, codes: Sequence[str]) -> pa.ChunkedArray:
    """The cells with these codes made missing."""
    if (pc.min(pc.binary_length(cells)).as_py() or 0) > max(map(len, codes)):
        return cells
    absent = pc.equal(cells, codes[0])
    for code in codes[1:]:
        absent = pc.or_(absent, pc.equal(cells, code))
    return pc.if_else(absent, None, cells) if pc.any(absent).as_py() else cells


def _not_numbers(cells: pa.ChunkedArray, name: str) -> ModelError:
    numeric = pc.match_substring_regex(cells, r"^[-+]?[\d.,]+([eE][-+]?\d+)?$")
    row = pc.index(numeric, False).as_py()
    if row < 0:
        return ModelError(f"Column {name!r} mixes its marks. Give decimal= and thousands=.")
    word = cells[row].as_py()
    return ModelError(
        f"Column {name!r} has {word!r} in data row {row + 1}, which is not a number. "
        f"Correct it, or give missing=[{word!r}]."
    )
