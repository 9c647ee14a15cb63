"""Closes the wide gaps in a workbook, whose reader makes room for each cell up to the farthest."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterable

from mmmc_rs.data.files.unpacking import Contents

FAR_ROWS, FAR_COLUMNS = 100, 10
"""A cell beyond more empty rows or columns than these is far from the table."""

_LARGE = 1 << 21
_CORNER = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')
_CELL = re.compile(rb'(<(?:\w+:)?c (?:[^>]* )?r=")([A-Z]+)(\d+)("[^>]*>)')


def compacted(contents: Contents) -> Contents:
    """The workbook, in which far cells of any nearly empty sheet are only just far."""
    with contents.open() as file:
        if file.read(2) != b"PK":
            return contents
    with zipfile.ZipFile(contents.source()) as book:
        sparse = [part.filename for part in book.infolist() if _is_sparse(book, part)]
        if not sparse:
            return contents
        with zipfile.ZipFile(held := io.BytesIO(), "w") as copy:
            for name in book.namelist():
                copy.writestr(name, _closed(book.read(name)) if name in sparse else book.read(name))
    return Contents(contents.path, held.getvalue())


def _is_sparse(book: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    """Whether a sheet says that it spans more cells than its text could describe."""
    with book.open(part) as sheet:
        corner = _CORNER.search(sheet.read(4096))
    return bool(corner and _number(corner[1]) * int(corner[2]) > max(_LARGE, part.file_size // 4))


def _closed(sheet: bytes) -> bytes:
    filled = [cell for cell in _CELL.findall(sheet) if not cell[3].endswith(b"/>")]
    columns = _nearer({_number(cell[1]) for cell in filled}, FAR_COLUMNS)
    rows = _nearer({int(cell[2]) for cell in filled}, FAR_ROWS)

    def moved(cell: re.Match[bytes]) -> bytes:
        if cell[4].endswith(b"/>"):
            return b""
        letters = _letters(columns[_number(cell[2])])
        return b"%s%s%d%s" % (cell[1], letters, rows[int(cell[3])], cell[4])

    return _CELL.sub(moved, sheet)


def _nearer(places: Iterable[int], far: int) -> dict[int, int]:
    ordered = sorted(places)
    steps = (min(b - a, far + 1) for a, b in itertools.pairwise([0, *ordered]))
    return dict(zip(ordered, itertools.accumulate(steps), strict=True))


def _number(letters: bytes) -> int:
    return sum(26**power * (letter - 64) for power, letter in enumerate(reversed(letters)))


def _letters(number: int) -> bytes:
    return _letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""
