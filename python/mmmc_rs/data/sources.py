"""Takes the wanted columns from any kind of table, as pandas Series."""

import os
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mmmc_rs.data.files import TableFile, arrow
from mmmc_rs.data.spellings import restore_labels
from mmmc_rs.data.table import Table
from mmmc_rs.errors import ModelError
from mmmc_rs.util.wording import suggest

_Reader = Callable[[list[Any]], list[Any]]


def load_table(
    data: Any,
    required: Iterable[str],
    optional: Iterable[str] = (),
    *,
    lists: Sequence[str] = (),
    labels: Mapping[str, Collection[str]] | None = None,
    lasting: bool = False,
) -> Table:
    """A table of the `required` columns, and of those `optional` ones that `data` has.

    `lists` names the columns of delimited text, which a file's reader cannot always recognise.
    `labels` names the columns of labels, each with those of its labels that are known to be text.
    A `lasting` table is unaffected by later changes to `data`.
    """
    header, read, rows = open_source(data, lists, labels)
    names = [column_name(name) for name in header]
    wanted = list(dict.fromkeys([*required, *(name for name in optional if name in names)]))
    for name in wanted:
        if name not in names:
            if isinstance(data, pd.DataFrame) and name in data.index.names:
                raise ModelError(f"{name!r} is in the data's index. Call reset_index() on them.")
            raise ModelError(f"The data have no column {name!r}.{suggest(name, names)}")
        if names.count(name) > 1:
            raise ModelError(f"The data have two columns called {name!r}. Rename one.")
    if not wanted and rows is None:
        wanted = names[:1]
    values = read([header[names.index(name)] for name in wanted])
    if lasting and isinstance(data, pd.DataFrame | Mapping):
        values = [_detached(value) for value in values]
    columns = {name: as_series(value, name) for name, value in zip(wanted, values, strict=True)}
    lengths = {len(column): name for name, column in columns.items()}
    if len(lengths) > 1:
        found = ", ".join(f"{name!r} has {length:,}" for length, name in lengths.items())
        raise ModelError(f"The columns differ in length: {found}.")
    index = data.index if isinstance(data, pd.DataFrame) else None
    return Table(columns, next(iter(lengths), rows or 0), index)


def column_names(data: Any) -> list[str]:
    """The names of a table's columns."""
    return [column_name(name) for name in open_source(data)[0]]


def column_name(header: Any) -> str:
    """A column's name as a formula spells it."""
    return unicodedata.normalize("NFC", str(header))


def open_source(
    data: Any, lists: Sequence[str] = (), labels: Mapping[str, Collection[str]] | None = None
) -> tuple[list[Any], _Reader, int | None]:
    """The column names, a function that reads some of them, and the row count if it is known."""
    if isinstance(data, str | os.PathLike):
        file = TableFile(data, lists=list(lists) or None, date_objects=True)

        def read(names: list[Any]) -> list[Any]:
            columns = dict(zip(names, (c for _, c in file.read(names).items()), strict=True))
            return list((columns | restore_labels(file, columns, labels or {})).values())

        return file.names, read, None
    if isinstance(data, pd.DataFrame):
        return list(data.columns), lambda names: [data[name] for name in names], len(data)
    if isinstance(data, Mapping):
        return list(data), lambda names: _paired(data, names), None
    if is_dask(data):
        raise ModelError(
            "A Dask DataFrame can only be the data of a Gaussian model with constant residual "
            "variance and no memberships=. Bring the columns into memory with .compute()."
        )
    if hasattr(data, "collect_schema"):
        header = data.collect_schema().names()
        return header, lambda names: data.lazy().select(names).collect().get_columns(), None
    if hasattr(data, "column_names"):
        return data.column_names, lambda names: [_arrow_column(data, name) for name in names], None
    raise ModelError(
        "The data must be a pandas, Polars or Arrow table, a dict of columns or a file's path, "
        f"not a {type(data).__name__}."
    )


def is_dask(data: Any) -> bool:
    """Whether `data` is a Dask DataFrame."""
    return all(hasattr(type(data), name) for name in ("to_delayed", "npartitions", "columns"))


def as_series(values: Any, name: str) -> "pd.Series[Any]":
    """One column of any library, with every digit of its integers."""
    if hasattr(values, "to_arrow"):
        # Polars' own Categorical, unlike its Enum, has no order.
        return _from_arrow(values.to_arrow(), "sorted" * str(values.dtype).startswith("Categ"))
    if isinstance(getattr(values, "dtype", None), pd.ArrowDtype):
        column = _from_arrow(getattr(values, "array", values).__arrow_array__())
        return column.set_axis(values.index) if isinstance(values, pd.Series) else column
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return _from_arrow(values)
    kind = getattr(values, "dtype", None)
    if isinstance(kind, np.dtype) and (not kind.isnative or kind == np.float16):
        values = values.astype(np.float32 if kind == np.float16 else kind.newbyteorder("="))
    if isinstance(values, pd.Series):
        sparse = isinstance(kind, pd.SparseDtype)
        return pd.Series(np.asarray(values), values.index) if sparse else values
    if isinstance(values, str) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
        raise ModelError(f"Column {name!r} must be a sequence with one value for each row.")
    # Left to itself, pandas would turn long integers beside a None into floats.
    if isinstance(values, list | tuple):
        whole = pd.api.types.infer_dtype(values) in ("integer", "integer-na")
        return pd.Series(values, dtype=object if whole else None)
    return pd.Series(values, copy=False)


def _detached(values: Any) -> Any:
    """A column that its owner cannot change in place. It is copied only if nothing else will do."""
    if isinstance(values, pd.Series):
        copies_on_write = (
            int(pd.__version__.split(".")[0]) >= 3 or pd.options.mode.copy_on_write is True
        )
        return values.copy(deep=not copies_on_write)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return values.copy()
    owner = values
    while isinstance(owner, np.ndarray):
        if owner.flags.writeable:
            return values.copy()
        owner = owner.base
    return values


def _paired(data: Mapping[Any, Any], names: list[Any]) -> list[Any]:
    """Columns of a dict. Series are paired by their index, in the order of the first."""
    columns = {name: data[name] for name in data if name in names}
    indexes = {name: c.index for name, c in columns.items() if isinstance(c, pd.Series)}
    first = next(iter(indexes), None)
    for name, index in indexes.items():
        if len(index) != len(indexes[first]) or index.equals(indexes[first]):
            continue
        comparable = len(indexes) == len(columns) and index.is_unique and indexes[first].is_unique
        if not comparable or ((places := index.get_indexer(indexes[first])) < 0).any():
            raise ModelError(
                f"The Series {first!r} and {name!r} have different indexes, so it is unclear which "
                "values belong together. Pass a DataFrame, or arrays to pair them by position."
            )
        columns[name] = columns[name].iloc[places]
    return [columns[name] for name in names]


def _arrow_column(table: Any, name: str) -> "pd.Series[Any]":
    """A column of an Arrow table, whose schema may say that it is categorical."""
    if not isinstance(getattr(table, "schema", None), pa.Schema):
        return table[name]
    values, order = table[name], arrow.category_order(table.schema, name)
    if order is None and pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    return _from_arrow(values, order)


def _from_arrow(values: Any, order: str | None = None) -> "pd.Series[Any]":
    chunks, ordered = getattr(values, "chunks", [values]), getattr(values.type, "ordered", False)
    if not order and not pa.types.is_dictionary(values.type):
        return arrow.to_column(values, date_objects=True)
    labels = arrow.categories(chunks, order or ("own" if ordered else "unknown"))
    return arrow.categorical(chunks, labels, ordered=ordered)
