"""Excel and OpenDocument sheets, whose cells follow the same rules as those of a text file."""

import itertools
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from mmmc_rs.data.files.cells import Column, convert
from mmmc_rs.data.files.extras import require
from mmmc_rs.data.files.identity import PADDING
from mmmc_rs.data.files.layout import SAMPLE_ROWS, Row, check_units, find_layout
from mmmc_rs.data.files.numerals import Marks
from mmmc_rs.data.files.options import Options
from mmmc_rs.data.files.sparse import FAR_COLUMNS, FAR_ROWS, compacted
from mmmc_rs.data.files.summaries import FOOTER_ROWS, check_closing_rows, check_sums
from mmmc_rs.data.files.unpacking import Contents
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.util.wording import suggest


class ExcelFile:
    """One sheet of a workbook: the one asked for, or the first visible one with a table."""

    def __init__(self, contents: Contents, options: Options) -> None:
        self._options = options
        skip = set(options.skip or ())
        # True numbers are spelt with the mark under which text will be read.
        decimal = options.decimal or ("," if options.thousands == "." else ".")
        rows = []
        for line, values in enumerate(_sheet(contents, options.sheet), 1):
            if (
                line >= (options.header or 1)
                and line not in skip
                and values.count("") < len(values)
            ):
                cells = [_spell(value, decimal) for value in values]
                rows += [Row(line, line, cells)] if "".join(cells).strip(PADDING) else []
        self._rows, self._strays = _without_strays(rows)
        self._layout = find_layout(self._rows[:SAMPLE_ROWS], options)
        self.names = self._layout.names
        if len(self.names) > (width := len(self._rows[0].cells)):
            raise ModelError(f"names= has {len(self.names)} names for {width} columns.")

    def read(self, positions: Sequence[int]) -> list[Column]:
        """The columns at these positions."""
        rows = [row for row in self._rows if row.line > self._layout.header_line]
        footer, names = self._options.footer, [self.names[position] for position in positions]
        if footer is not None:
            rows += self._strays
            rows = rows[: max(0, len(rows) - footer)]
        elif strays := [text for row in self._strays for at in positions if (text := row.cell(at))]:
            warn(
                f"{strays[0]!r} stands alone far below the table, and was left out. Give "
                f"footer={len(self._strays)} to confirm, or footer=0 to keep it."
            )
        check_units(self._layout, self._options)
        if footer is None:
            check_closing_rows(
                self._layout,
                rows[::-1][:FOOTER_ROWS],
                lambda word: sum(word in row.filled for row in rows),
            )
        columns = [
            convert(
                pa.chunked_array([[row.cells[position] for row in rows]], pa.string()),
                name,
                Marks(),
                self._options,
            )
            for position, name in zip(positions, names, strict=True)
        ]
        if footer is None:
            check_sums(names, columns)
        return columns


def _without_strays(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The table's rows without their margins, and any lone cells far below it, as rows."""
    counts = [len(rows) - column.count("") for column in zip(*(r.cells for r in rows), strict=True)]
    columns = {place: count for place, count in enumerate(counts) if count}
    left, right = min(columns, default=0), _end(columns, FAR_COLUMNS)
    for row in rows:
        row.cells[:] = row.cells[left:right]
    lines = {row.line: count for row in rows if (count := len(row.cells) - row.cells.count(""))}
    end, rows = _end(lines, FAR_ROWS), [row for row in rows if row.line in lines]
    return [row for row in rows if row.line < end], [row for row in rows if row.line >= end]


def _end(counts: dict[int, int], gap: int) -> int:
    """Where rows or columns stop, given the cells in each: at a gap with only lone cells beyond."""
    places = list(counts)
    full = max((k for k, place in enumerate(places) if counts[place] > 1), default=len(places))
    far = (a for a, b in itertools.pairwise(places[full:]) if b - a > gap)
    return next(far, max(places, default=0)) + 1


def _sheet(contents: Contents, wanted: str | int | None) -> list[list[Any]]:
    calamine = require("python_calamine", "Excel")
    with compacted(contents).open() as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    if wanted is None:
        visible = calamine.SheetVisibleEnum.Visible
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
    elif str(wanted) in names:
        names = [str(wanted)]
    elif isinstance(wanted, int) and 1 <= wanted <= len(names):
        names = [names[wanted - 1]]
    else:
        raise ModelError(f"There is no sheet {wanted!r}.{suggest(wanted, names)}")
    sheets = (book.get_sheet_by_name(name) for name in names)
    tables = (sheet for sheet in sheets if min(sheet.height, sheet.width) > 1)
    sheet = next(tables, None) or book.get_sheet_by_name(names[0])
    rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
    # A cell merged down a column, such as a school beside its pupils, fills those rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return rows


def _spell(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return str(value)
