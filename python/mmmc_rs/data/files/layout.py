"""Finds the table among the rows of a text file or sheet: titles, column names and units."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from mmmc_rs.data.files.cells import MISSING
from mmmc_rs.data.files.identity import PADDING
from mmmc_rs.data.files.options import Options
from mmmc_rs.errors import ModelError

SAMPLE_ROWS = 50
ROW_NAMES = "row.names"

NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")


class Row(NamedTuple):
    """A row that is not blank, with the first and last line of the file that it occupies."""

    line: int
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that are not blank, without their padding."""
        return [text for cell in self.cells if (text := cell.strip(PADDING))]

    def cell(self, index: int) -> str:
        """A cell without its padding, which is blank beyond the row's end."""
        return self.cells[index].strip(PADDING) if index < len(self.cells) else ""

    @property
    def numbers(self) -> int:
        """How many cells are numbers."""
        return sum(bool(NUMBER.fullmatch(cell)) for cell in self.filled)


@dataclasses.dataclass(frozen=True)
class Layout:
    """Column names, the last line above the data (0 if none), and the first rows of data."""

    names: list[str]
    header_line: int
    sample: list[Row]


def find_layout(rows: Sequence[Row], options: Options) -> Layout:
    """Read the layout from the first rows, which begin at `options.header` if that is given."""
    if not rows:
        where = f" from line {options.header} on" if options.header else ""
        raise ModelError(f"The file is empty{where}.")
    if options.header == 0:
        return Layout(list(options.names or ()), 0, list(rows))
    position = 0 if options.header else _header_position(rows)
    header, sample = rows[position], list(rows[position + 1 :])
    names = [unicodedata.normalize("NFC", cell.strip(PADDING)) for cell in header.cells]
    while not names[-1] and not any(row.cell(len(names) - 1) for row in sample):
        names.pop()
    names = [name or f"Unnamed: {index}" for index, name in enumerate(names)]
    return Layout(list(options.names or names), header.last_line, sample)


def _header_position(rows: Sequence[Row]) -> int:
    """The first row that is not a title, a note, or a sparse row of group headings."""
    counts = [len(row.filled) for row in rows]
    widest = max(counts)
    first_full = next(i for i, count in enumerate(counts) if count >= 0.75 * widest)
    position = 0
    for index, row in enumerate(rows[:first_full]):
        unnamed_index = not row.cell(0) and counts[index] == widest - 1
        set_apart = rows[index + 1].line > row.last_line + 1
        sparse = 2 * counts[index] <= widest or len(row.cells) < len(rows[first_full].cells)
        if (set_apart or (sparse and position == index)) and not unnamed_index:
            position = index + 1
    numbers = rows[position].numbers
    if position and numbers and counts[0] > 1 and not rows[0].numbers:
        return 0  # what seemed a title is a header that is too short for its rows
    if numbers == counts[position] or (position and NUMBER.fullmatch(rows[position].filled[0])):
        raise ModelError(
            f"Line {rows[position].line} holds numbers where column names should be. Give the "
            "line of the names as header=, or header=0 and names=[...] if there is none."
        )
    return position


def check_units(layout: Layout, options: Options) -> None:
    """Refuse a row of units under the header, which would pass as data."""
    if options.skip is None and len(layout.sample) > 2 and not layout.sample[0].numbers:
        first, *rest = layout.sample
        words = [
            word
            for index in range(len(first.cells))
            if (word := first.cell(index)) not in MISSING
            and not word.startswith(("#", "Err:"))
            and word not in map(str, options.missing_codes(_name(layout, index)))
            and all(NUMBER.fullmatch(row.cell(index)) for row in rest[:2])
        ]
        if len(words) > 1:
            raise ModelError(
                f"Line {first.line} has words ({words[0]!r}, {words[1]!r}) above numbers. If they "
                f"are units, give skip=[{first.line}]; if column names, header={first.line}; "
                "if data, skip=[]."
            )


def _name(layout: Layout, index: int) -> str:
    return layout.names[index] if index < len(layout.names) else ""
