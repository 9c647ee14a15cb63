"""CSV and TSV files. Arrow splits a regular file; the csv module goes through any other by line."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mmmc_rs.data.files import decoding
from mmmc_rs.data.files.cells import Column, convert
from mmmc_rs.data.files.identity import PADDING
from mmmc_rs.data.files.layout import ROW_NAMES, SAMPLE_ROWS, Layout, Row, check_units, find_layout
from mmmc_rs.data.files.numerals import file_marks
from mmmc_rs.data.files.options import Options
from mmmc_rs.data.files.summaries import FOOTER_ROWS, check_closing_rows, check_sums
from mmmc_rs.data.files.unpacking import Contents
from mmmc_rs.errors import ModelError, warn

_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_BATCH_ROWS = 50_000


class DelimitedFile:
    """A text file whose cells are divided by one character."""

    def __init__(self, contents: Contents, options: Options) -> None:
        self._options = options
        self._data = decoding.load(contents.whole(), options.encoding)
        self._start = 3 if self._data[:3] == b"\xef\xbb\xbf" else 0
        self._end = len(self._data)
        self._skip = set(options.skip or ())
        first = self._data[self._start : self._start + 200]
        spaced = {".txt", ".dat"} & set(contents.path.suffixes) or re.match(rb'"[^"]+" "', first)
        separators = "\t,;|" + (" " if spaced else "")
        if declared := re.match(rb'"?sep=([\t -~])"?[\r\n]', first):
            separators = declared[1].decode()
            self._skip.add(1)
        self._sep, self._layout = self._choose_separator(options.sep or separators)
        # Row names that only count the rows are no column.
        counts = all(row.cell(0) == str(k) for k, row in enumerate(self._layout.sample, 1))
        self._hidden = int(self._layout.names[0] == ROW_NAMES and counts and not options.names)
        self.names = self._layout.names[self._hidden :]

    def read(self, positions: Sequence[int]) -> list[Column]:
        """The columns at these positions."""
        for _ in range(self._options.footer or 0):
            self._end = self._last_line(self._end)[0]
        end, last = self._end, []
        for _ in range(FOOTER_ROWS):
            end, cells = self._last_line(end)
            last += [_restored(Row(0, 0, cells))] if cells else []
        check_units(self._layout, self._options)
        if self._options.footer is None:
            check_closing_rows(self._layout, last, self._count)
        width, places = self._width(), [position + self._hidden for position in positions]
        raw = self._split_regular(places, width) or self._split_by_line(places, width)
        marks = file_marks(self._sep, [row.cells for row in self._layout.sample])
        names = [self.names[position] for position in positions]
        columns = [
            convert(self._decode(raw.pop(0), name), name, marks, self._options) for name in names
        ]
        if self._options.footer is None:
            check_sums(names, columns)
        return columns

    def _count(self, word: str) -> int:
        """How often a word occurs, up to twice."""
        found = re.finditer(rb"%s(?<!\w%s)(?!\w)" % (2 * (re.escape(word.encode()),)), self._data)
        return len(list(itertools.islice(found, 2)))

    def _with_row_names(self, rows: list[Row], sep: str) -> list[Row]:
        """R's write.table gives each row a name, and the header no cell above them."""
        if len(rows) < 2 or self._options.names or self._options.header == 0:
            return rows
        header, *body = rows
        width = len(header.cells) + 1
        if any(len(row.cells) != width for row in body) or not any(r.cells[-1] for r in body):
            return rows
        if len({row.cells[0] for row in body}) < len(body) or header.numbers == width - 1:
            return rows
        lines = itertools.islice(_LINE.finditer(self._data, self._start), body[0].line)
        quoted = all(line[0].startswith(b'"') for line in list(lines)[header.line - 1 :])
        counted = all(row.cells[0] == str(k) for k, row in enumerate(body, 1))
        # An extra comma or space may as well be a decimal mark, or lie within a label.
        plain = width > 2 and sep != "," and (counted or sep != " ")
        if not quoted and not plain:
            return rows
        if not quoted and not counted:
            warn(
                f"Line {header.line} has one name too few, so each row's first cell was taken for "
                "one of R's row names. Give names= for every column to confirm or change that."
            )
        return [header._replace(cells=[ROW_NAMES, *header.cells]), *body]

    def _rows(self, sep: str, first_line: int) -> Iterator[Row]:
        """The rows from a line on. Bytes that are not UTF-8 are kept as surrogate escapes."""
        lines = (
            "" if number < first_line or number in self._skip else _text(line[0], sep)
            for number, line in enumerate(_LINE.finditer(self._data, self._start, self._end), 1)
        )
        reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=True)
        line = 1
        try:
            for cells in reader:
                if "".join(cells).strip(PADDING):
                    yield Row(line, reader.line_num, cells)
                line = reader.line_num + 1
        except csv.Error as error:
            raise ModelError(
                f"Line {line} has a quotation mark that is not closed at the end of its cell "
                f"({error}). Correct it, or leave the line out with skip=[{line}]."
            ) from None

    def _choose_separator(self, separators: str) -> tuple[str, Layout]:
        """The separator that makes the rows as wide as a header, the earlier the header the better.

        Member lists and decimal commas divide the rows but not the header, so they lose.
        """
        ranked, failures = [], []
        head = self._data[: 1 << 18]
        present = [sep for sep in separators if sep.encode() in head] or [separators[0]]
        for sep in present:
            rows = itertools.islice(self._rows(sep, self._options.header or 1), SAMPLE_ROWS)
            try:
                head_rows = self._with_row_names([_restored(row) for row in rows], sep)
                layout = find_layout(head_rows, self._options)
            except ModelError as failure:
                failures.append(failure)
                continue
            width = len(layout.names)
            fits = [_fits(row, width) for row in layout.sample] or [True]
            share = sum(fits) / len(fits)
            rank = (width > 1, fits[0] and share >= 0.5, sep != " ", -layout.header_line, share)
            ranked.append(((*rank, sep == "\t"), sep, layout))
        ranked.sort(key=lambda candidate: candidate[0], reverse=True)
        if not ranked or (failures and not ranked[0][0][0]):
            if len(separators) > 1 and not set(_first_line(head)) & set(separators.encode()):
                single = self._single_column()
                if single is not None:
                    return "\x1f", single
            raise failures[0]
        best, sep, layout = ranked[0]
        if best[0] and len(ranked) > 1 and ranked[1][0] == best:
            raise ModelError(
                f"Both {sep!r} and {ranked[1][1]!r} could separate the columns. Give one as sep=."
            )
        return sep, layout

    def _single_column(self) -> Layout | None:
        """The layout if the file is one name above lists of numbers or decimal commas."""
        rows = list(itertools.islice(self._rows("\x1f", 1), SAMPLE_ROWS))
        if any(re.search("[A-Za-z]", row.cells[0].replace("NA", "")) for row in rows[1:]):
            return None
        return find_layout([_restored(row) for row in rows], self._options)

    def _last_line(self, end: int) -> tuple[int, list[str]]:
        """Where the last line before `end` that is not blank starts, and its cells."""
        tail_start = max(self._start, end - (1 << 16))
        tail = self._data[tail_start:end].rstrip(b" \t\r\n\0\x1a" + self._sep.encode())
        start = max(tail.rfind(b"\n"), tail.rfind(b"\r")) + 1
        line = _text(tail[start:], self._sep)
        cells = next(csv.reader([line], delimiter=self._sep, skipinitialspace=True))
        return tail_start + start, cells if "".join(cells).strip(PADDING) else []

    def _width(self) -> int:
        """Cells in a row: one for each name, and more if every row ends with a separator."""
        width, sample = len(self._layout.names), self._layout.sample
        if sample and all(_fits(row, width) for row in sample):
            return min(len(row.cells) for row in sample)
        return width

    def _split_regular(self, positions: Sequence[int], width: int) -> list[pa.ChunkedArray] | None:
        """Split with Arrow, or give None for a file that it would refuse or misread."""
        if not self._layout.sample or self._sep == " ":
            return None
        first_line = self._layout.sample[0].line
        if max(self._skip, default=0) > first_line:
            return None
        lines = _LINE.finditer(self._data, self._start, self._end)
        first = next(itertools.islice(lines, first_line - 1, None), None)
        if first is None:
            return None
        body = pa.py_buffer(self._data)[first.start() : self._end]
        quoted = self._data.find(b'"', first.start()) >= 0
        sep = rf"\x{ord(self._sep):02x}"
        if quoted:
            cell = rf'(?:"(?:[^"]|"")*" *| *(?:[^" {sep}\r\n][^{sep}\r\n]*)?)'
            if not _contains(body, rf"\A(?:{cell}[{sep}\r\n])*{cell}\z"):
                return None
        keys = [str(position) for position in positions]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(body),
                pyarrow.csv.ReadOptions(
                    column_names=[str(position) for position in range(width)],
                    use_threads=body.size > 1 << 22,
                    block_size=1 << 22,
                ),
                pyarrow.csv.ParseOptions(delimiter=self._sep, newlines_in_values=quoted),
                pyarrow.csv.ConvertOptions(
                    include_columns=keys, column_types=dict.fromkeys(keys, pa.binary())
                ),
            )
        except pa.ArrowInvalid:
            return None
        # A blank row's cells sort before "!", which spares most files the search for one.
        suspect = all(pc.any(pc.less(column, b"!")).as_py() for column in table.columns)
        if suspect and _contains(body, rf'[\r\n][{sep} \t"]+(?:[\r\n]|\z)'):
            return None
        return list(table.columns)

    def _split_by_line(self, positions: Sequence[int], width: int) -> list[pa.ChunkedArray]:
        rows = self._rows(self._sep, self._layout.header_line + 1)
        chunks: list[list[pa.Array]] = [[] for _ in positions]
        while batch := [self._cells(row, width) for row in itertools.islice(rows, _BATCH_ROWS)]:
            for column, position in zip(chunks, positions, strict=True):
                raw = [cells[position].encode(errors="surrogateescape") for cells in batch]
                column.append(pa.array(raw, pa.binary()))
        return [pa.chunked_array(column, pa.binary()) for column in chunks]

    def _cells(self, row: Row, width: int) -> list[str]:
        count = len(row.cells)
        if count == width:
            return row.cells
        if self._options.fill and (count < width or _fits(row, width)):
            return row.cells + [""] * (width - count)
        remedy = "Put quotes round any value that holds the separator, check sep= and header="
        if count == width + 1 and row.line == self._layout.sample[0].line:
            remedy += ", give names= for every column if the first holds R's row names"
        if count < width:
            remedy = "Give fill=True if its last cells are just empty, footer= if it is a note"
        raise ModelError(
            f"Line {row.line} has {count} cells where {width} are expected, with {self._sep!r} as "
            f"the separator. {remedy}, or leave it out with skip=[{row.line}]."
        )

    def _decode(self, raw: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
        """A column as Unicode. Decoding by column keeps unused columns from mattering."""
        try:
            return raw.cast(pa.string())
        except pa.ArrowInvalid:
            distinct = pc.unique(raw)
        values = distinct.to_pylist()
        example = next(value for value in values if not decoding.is_utf8(value))
        texts = [decoding.western(value) for value in values]
        mixed = any(not value.isascii() and decoding.is_utf8(value) for value in values)
        if mixed or None in texts:
            line = len(_LINE.findall(self._data, 0, self._data.find(example) + 1))
            raise ModelError(
                f"Column {name!r} is not UTF-8 on line {line} ({example!r}), and its encoding is "
                "unclear or mixed. Save the file as UTF-8, or give encoding=, such as 'cp1250', "
                "'cp1251' or 'shift_jis'."
            )
        warn(
            f"Column {name!r} is not UTF-8 and was read as Windows-1252, which gives "
            f"{decoding.western(example)!r}. Give encoding= to confirm or change that."
        )
        return pc.take(pa.array(texts, pa.string()), pc.index_in(raw, distinct))


def _text(line: bytes, sep: str) -> str:
    """A line without the padding after quoted cells, which the csv module refuses."""
    text = line.decode(errors="surrogateescape")
    if sep == " ":
        return text.strip() + "\n"
    return re.sub(f'" +(?={re.escape(sep)}|\r?$)', '"', text) if '" ' in text else text


def _first_line(data: bytes) -> bytes:
    return re.split(rb"[\r\n]", data, maxsplit=1)[0]


def _restored(row: Row) -> Row:
    if "".join(row.cells).isascii():
        return row
    return row._replace(cells=[decoding.restore(cell) for cell in row.cells])


def _fits(row: Row, width: int) -> bool:
    return len(row.cells) >= width and not "".join(row.cells[width:]).strip(PADDING)


def _contains(body: pa.Buffer, pattern: str) -> bool:
    """Search the bytes with Arrow's linear-time engine, without copying them."""
    offsets = pa.array([0, body.size], pa.int64()).buffers()[1]
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, body])
    return pc.match_substring_regex(whole, pattern)[0].as_py()
