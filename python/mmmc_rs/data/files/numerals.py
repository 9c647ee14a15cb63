"""Tells numbers from labels and member lists, whatever marks their decimals and thousands."""

import dataclasses
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from mmmc_rs.data.files.options import Options
from mmmc_rs.data.files.patterns import all_match, containing, glance
from mmmc_rs.errors import ModelError

_PLAIN = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf|infinity|nan))"
_SPACES = " \u00a0\u202f"
_EXACT_FLOAT = 2.0**53


@dataclasses.dataclass(frozen=True)
class Marks:
    """What the file as a whole says about its numbers."""

    commas_possible: bool = False  # commas do not separate its cells
    points_in_doubt: bool = False  # 1.234 may be a thousand and more
    semicolons: bool = False


def file_marks(sep: str, sample: Sequence[Sequence[str]]) -> Marks:
    """The marks of a file with this separator and these first rows."""
    if sep == ",":
        return Marks()
    cells = [cell.strip() for row in sample for cell in row]
    commas = any(re.fullmatch(r"-?[\d.]+,\d+", cell) for cell in cells)
    pointed = (cell for cell in cells if re.fullmatch(r"-?\d*\.\d+", cell))
    points = not all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in pointed)
    return Marks(True, commas or (sep == ";" and not points), sep == ";")


def parse(
    cells: pa.ChunkedArray, name: str, marks: Marks, options: Options
) -> pa.ChunkedArray | None:
    """The cells as integers or floats, or None if they are labels, lists or words."""
    declared = name in (options.numbers or ())
    if options.decimal or options.thousands:
        decimal = options.decimal or ("," if options.thousands == "." else ".")
        respelt = _respell(cells, decimal, options.thousands or "")
        return None if respelt is None else plain(respelt, declared)
    if (numbers := plain(cells, declared)) is not None:
        if (
            marks.points_in_doubt
            and pa.types.is_floating(numbers.type)
            and _grouped(cells, ".", ",")
        ):
            raise _ambiguous(cells, name, r"\.", "thousands='.'", "decimal='.'")
        return numbers
    if all_match(cells, rf"{_PLAIN}|\([\d.]+\)|[\d.]+-") and len(containing(cells, r"\.\d")):
        signed = pc.replace_substring_regex(cells, r"^\((.*)\)$|^(.*)-$", r"-\1\2")
        return plain(signed, declared)  # accountants write -2.5 as (2.5) or 2.5-
    # "101,205" may well list two units, but "1,205" and "101,205.5" hardly do.
    unlike_list = r",.*\." if marks.commas_possible else r",.*\.|^-?\d\d?,"
    if _grouped(cells, ",", ".") and len(containing(cells, unlike_list)):
        raise _ambiguous(cells, name, ",", "thousands=','", "decimal=','", f"lists=[{name!r}]")
    for decimal, thousands in ((",", ""), (",", "."), (",", " "), (".", " ")):
        respelt = _respell(cells, decimal, thousands)
        if respelt is None:
            continue
        if thousands:  # only a decimal part or a no-break space rules out a list such as "101 205"
            numeric = len(containing(cells, rf"\d[{thousands}]\d+[{decimal}]|[{_SPACES[1:]}]")) > 0
        else:
            numeric = declared or _has_decimal_commas(cells, name, marks, options)
        return plain(respelt, declared) if numeric else None
    return None


def plain(cells: pa.ChunkedArray, declared: bool) -> pa.ChunkedArray | None:
    """Numbers written as programs write them, unless that would change a label."""
    if not glance(cells, _PLAIN):
        return None
    try:  # a chunk at a time, because Arrow is slow to finish a cast that has failed
        numbers = pa.chunked_array([part.cast("float64") for part in cells.chunks], pa.float64())
    except pa.ArrowInvalid:
        return None
    if not all(pc.all(pc.equal(pc.floor(x), x), min_count=0).as_py() for x in numbers.chunks):
        return numbers
    zero_padded = pc.and_(pc.greater_equal(cells, "00"), pc.less(cells, "0:"))
    if not declared and pc.any(zero_padded).as_py():
        return None
    if (pc.max(pc.abs(numbers)).as_py() or 0) < _EXACT_FLOAT:
        digits = glance(cells, r"[-+]?\d+") and (
            pc.all(pc.ascii_is_decimal(cells)).as_py() or all_match(cells, r"[-+]?\d+(?:\.0*)?")
        )
        return numbers.cast(pa.int64()) if digits else numbers
    if not all_match(cells, r"[-+]?\d+(?:\.0*)?"):
        return numbers
    try:
        return pc.replace_substring_regex(cells, r"^\+|\.0*$", "").cast(pa.int64())
    except pa.ArrowInvalid:
        return numbers if declared else None


def _pattern(decimal: str, thousands: str) -> str:
    mark = _SPACES if thousands == " " else thousands
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+)" if thousands else r"\d+"
    fraction = rf"[{decimal}]\d+"
    return rf"[-+]?(?:(?:{whole}(?:{fraction})?|{fraction})(?:[eE][-+]?\d+)?|(?i:inf|nan))"


def _respell(cells: pa.ChunkedArray, decimal: str, thousands: str) -> pa.ChunkedArray | None:
    """The cells with a decimal point and no grouping, or None if any is not such a number."""
    if not all_match(cells, _pattern(decimal, thousands)):
        return None
    for mark in _SPACES if thousands == " " else thousands:
        cells = pc.replace_substring(cells, mark, "")
    return pc.replace_substring(cells, decimal, ".")


def _grouped(cells: pa.ChunkedArray, thousands: str, decimal: str) -> bool:
    return all_match(cells, _pattern(decimal, thousands)) and bool(
        len(containing(cells, f"[{thousands}]"))
    )


def _has_decimal_commas(cells: pa.ChunkedArray, name: str, marks: Marks, options: Options) -> bool:
    """Whether cells such as "3,7" are numbers. They could as well list units 3 and 7."""
    examples = cells.filter(pc.match_substring(cells, ","))[:2000].to_pylist()
    if not examples or any(re.match(r"0\d", cell) for cell in examples):
        return False
    unlike_list = any(re.search(r"^[-,]|,0\d|[eE]", cell) for cell in examples)
    if not marks.commas_possible:
        if unlike_list:
            raise _ambiguous(cells, name, ",", "decimal=','", f"lists=[{name!r}]")
        return False
    if not marks.semicolons and _grouped(cells, ",", "."):
        raise _ambiguous(cells, name, ",", "decimal=','", "thousands=','", f"lists=[{name!r}]")
    if unlike_list or options.lists is not None:
        return True
    # The two members of a list come from one pool of units, so they reach similar sizes.
    before, after = zip(*(map(float, cell.split(",")) for cell in examples), strict=True)
    smaller, larger = sorted([max(before), max(after)])
    if larger > 5 * smaller and (len(examples) >= 20 or 0 in before):
        return True
    raise _ambiguous(cells, name, ",", "decimal=','", f"lists=[{name!r}]")


def _ambiguous(cells: pa.ChunkedArray, name: str, mark: str, *remedies: str) -> ModelError:
    row = pc.index(pc.match_substring_regex(cells, mark), True).as_py()
    return ModelError(
        f"Column {name!r} has values such as {cells[row].as_py()!r} (data row {row + 1}), which "
        f"can be read in more than one way. Give {' or '.join(remedies)}."
    )
