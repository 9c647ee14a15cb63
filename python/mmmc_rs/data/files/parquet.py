"""Parquet files and folders of them, whose columns keep their types."""

import base64
import contextlib
import itertools
import re
import urllib.parse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from mmmc_rs.data.files import arrow
from mmmc_rs.data.files.cells import Column
from mmmc_rs.data.files.formats import refuse_versioned
from mmmc_rs.data.files.options import Options
from mmmc_rs.data.files.patterns import all_match
from mmmc_rs.data.files.unpacking import Contents
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.machine import require_memory


class Group(NamedTuple):
    """A row group: the position of its file, its own within that file, and its size."""

    file: int
    number: int
    rows: int


class ParquetFile:
    """A file, or a folder of them as one table. An index that pandas saved is a column if named."""

    def __init__(self, contents: Contents, options: Options) -> None:
        self._options = options
        folder = contents.path.is_dir()
        self.files = [Contents(path) for path in _listed(contents.path)] if folder else [contents]
        self.groups: list[Group] = []
        self._schemas: list[pa.Schema] = []
        self._footers: dict[int, Any] = {}
        for at in range(len(self.files)):
            with self._opened(at) as file:
                self._footers[at] = file.metadata
                self._schemas.append(_as_written(file))
                sizes = [file.metadata.row_group(k).num_rows for k in range(file.num_row_groups)]
                self.groups += [Group(at, k, rows) for k, rows in enumerate(sizes)]
        self._keys = _keys(contents.path, self.files, self._schemas[0]) if folder else {}
        names = dict.fromkeys([*(n for own in self._schemas for n in own.names), *self._keys])
        self.names = [name for name in names if not re.match(r"__\w*(index|level)", name)]
        self._categories: dict[str, pa.Array] = {}

    def read(self, positions: Sequence[int]) -> list[Column]:
        """The columns at these positions."""
        size = 8.0 * len(positions) * sum(group.rows for group in self.groups)
        remedy = "Use fewer rows. A Gaussian model can read a folder of Parquet files in parts."
        require_memory(size, "Its columns", remedy)
        return list(self.part(self.groups, [self.names[at] for at in positions]).values())

    def part(self, groups: Sequence[Group], names: Sequence[str]) -> dict[str, Column]:
        """Some row groups' columns. Whether each is text or categories is settled by all files."""
        chunks = self._chunks(groups, names)
        whole = len(groups) == len(self.groups)
        return {name: self._column(name, chunks.pop(name), whole) for name in names}

    def _column(self, name: str, chunks: list[pa.Array], whole: bool) -> Column:
        schemas = [schema for schema in self._schemas if name in schema.names]
        kinds = [schema.field(name).type for schema in schemas]
        orders = [order for own in schemas if (order := arrow.category_order(own, name))]
        if not schemas and arrow.pandas_type(self._schemas[0], name) == "categorical":
            orders = ["sorted"]
        if not orders:
            values = arrow.united(chunks or [pa.nulls(0, kind) for kind in kinds])
            if any(map(arrow.is_text, kinds)) and not arrow.is_text(values.type):
                values = values.cast(pa.large_string())
            return arrow.to_column(values, date_objects=self._options.date_objects)
        if name not in self._categories:
            every = (chunk for g in self.groups for chunk in self._chunks([g], [name])[name])
            self._categories[name] = arrow.categories(chunks if whole else every, orders[0])
            if not schemas:
                self._warn_of_lost_order(name)
        ordered = any(getattr(kind, "ordered", False) for kind in kinds)
        return arrow.categorical(chunks, self._categories[name], ordered=ordered)

    def _warn_of_lost_order(self, name: str) -> None:
        saved = {
            c["field_name"]: c["metadata"] for c in self._schemas[0].pandas_metadata["columns"]
        }
        if saved[name].get("ordered") and arrow.is_text(self._keys[name].type):
            warn(
                f"Column {name!r} had ordered categories, but the folders' names do not keep their "
                f"order, so they were sorted. Give the order with C({name}, levels=[...]), or "
                "with levels= for a response."
            )

    def _chunks(self, groups: Sequence[Group], names: Sequence[str]) -> dict[str, list[pa.Array]]:
        """Columns as they are stored. One that a file lacks comes from the folders' names."""
        chunks: dict[str, list[pa.Array]] = {name: [] for name in names}
        for at, own in itertools.groupby(groups, lambda group: group.file):
            _, numbers, rows = zip(*own, strict=True)
            stored = [name for name in names if self._schemas[at].get_field_index(name) >= 0]
            with self._opened(at) as file:
                table = file.read_row_groups(numbers, stored)
            for name in names:
                key = self._keys[name][at] if name in self._keys else pa.scalar(None)
                chunks[name] += (
                    table[name].chunks if name in stored else [pa.repeat(key, sum(rows))]
                )
        return chunks

    @contextlib.contextmanager
    def _opened(self, at: int) -> Iterator[Any]:
        import pyarrow.parquet as pq  # slow to import, and most sessions read only CSV

        try:
            with pq.ParquetFile(self.files[at].source(), metadata=self._footers.get(at)) as file:
                yield file
        except (pa.ArrowException, OSError) as error:
            if isinstance(error, MemoryError):
                raise
            raise ModelError(f"Cannot read {self.files[at].path} as Parquet: {error}") from None


def _listed(folder: Path) -> list[Path]:
    """A folder's files in order, without hidden ones and markers such as _SUCCESS."""
    import pyarrow.fs

    root = folder.resolve()
    found = pyarrow.fs.LocalFileSystem().get_file_info(
        pyarrow.fs.FileSelector(str(root), recursive=True)
    )
    inner = [Path(own).relative_to(root) for own in sorted(f.path for f in found if f.is_file)]
    shown = [own for own in inner if not any(part[0] in "._" for part in own.parts)]
    refuse_versioned(root, [root / own for own in shown])
    if not shown:
        raise ModelError(f"The folder {folder} holds no Parquet files.")
    return [folder / own for own in shown]


def _as_written(file: Any) -> pa.Schema:
    """A file's schema. Arrow reads a dictionary of numbers as plain numbers, but had noted it."""
    schema = file.schema_arrow
    if twice := [name for name in set(schema.names) if len(schema.get_all_field_indices(name)) > 1]:
        raise ModelError(f"Two columns are called {twice[0]!r}. Rename one.")
    if noted := (file.metadata.metadata or {}).get(b"ARROW:schema"):
        for field in pa.ipc.read_schema(pa.py_buffer(base64.b64decode(noted))):
            if pa.types.is_dictionary(field.type) and field.name in schema.names:
                schema = schema.set(schema.get_field_index(field.name), field)
    return schema


def _keys(folder: Path, files: list[Contents], schema: pa.Schema) -> dict[str, pa.Array]:
    """Each file's value of the columns that names such as `ward=007/` give."""
    texts: dict[str, list[str | None]] = {}
    for at, file in enumerate(files):
        for part in file.path.relative_to(folder).parent.parts:
            name, equals, value = map(urllib.parse.unquote, part.partition("="))
            if equals:
                own = texts.setdefault(name, [None] * len(files))
                own[at] = None if value == "__HIVE_DEFAULT_PARTITION__" else value
    return {
        name: _typed(pa.array(own, pa.string()), arrow.pandas_type(schema, name))
        for name, own in texts.items()
    }


def _typed(texts: pa.Array, saved: str | None) -> pa.Array:
    """Numbers, truth values or dates, unless they were saved as text or a label would change."""
    spellings = {
        r"0|-?[1-9]\d*": pa.int64(),
        r"-?(?:0|[1-9]\d{0,14})(?:\.(?:0|\d*[1-9]))?(?:[eE][-+]\d+)?": pa.float64(),
        "(?i:true|false)": pa.bool_(),
    }
    if saved in ("date", "datetime"):
        spellings = {".*": pa.date32() if saved == "date" else pa.timestamp("ns")}
    for pattern, kind in spellings.items():
        if saved not in ("unicode", "object") and all_match(texts, pattern):
            with contextlib.suppress(pa.ArrowInvalid):
                return texts.cast(kind)
    return texts
