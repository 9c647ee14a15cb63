"""Flattens a column whose cells are lists, or text with a separator."""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, as_text
from mmmc_rs.data.sources import as_series
from mmmc_rs.data.table import Table
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Integers


def flatten(table: Table, name: str, sep: str | None) -> tuple[Integers, Table]:
    """The number of items in each row, and the items as a table whose errors name those rows."""
    column = table.series(name)
    first = column.dropna().head(1).tolist()
    if isinstance(column.dtype, pd.ArrowDtype):
        counts, items = _from_arrow(column.array.__arrow_array__())
    elif column.dtype == object and column.map(pd.api.types.is_list_like).any():
        counts, items = _from_objects(column, name)
    elif sep is not None and not table.is_numeric(name):
        counts, items = _from_text(table.labels(name), sep)
    else:
        if first and isinstance(first[0], str):
            table.refuse(
                column.astype(str).str.contains("[;,|]").to_numpy(bool, na_value=False),
                f"Column {name!r} seems to list several values",
                'Name the separator, as in sep=";".',
            )
        counts, items = np.ones(len(column), np.int32), column
    return counts, Table({name: items}, len(items), origin=(table, counts))


def _from_arrow(lists: Any) -> tuple[Integers, "pd.Series[Any]"]:
    import pyarrow.compute as pc

    return pc.list_value_length(lists).fill_null(0).to_numpy(), as_series(
        pc.list_flatten(lists), ""
    )


def _from_text(column: Coded, sep: str) -> tuple[Integers, "pd.Series[Any]"]:
    import pyarrow as pa
    import pyarrow.compute as pc

    codes = pa.array(column.codes, mask=column.codes < 0)
    text = pa.array(as_text(column.labels), pa.large_string()).take(codes)
    return _from_arrow(
        pc.split_pattern(text, sep) if sep != " " else pc.utf8_split_whitespace(text)
    )


def _from_objects(column: "pd.Series[Any]", name: str) -> tuple[Integers, "pd.Series[Any]"]:
    if column.map(type).isin([dict]).any():
        raise ModelError(
            f"Column {name!r} holds dicts. Give a column of lists, and one of weights."
        )
    column = column.reset_index(drop=True)
    items = column.explode()
    counts = np.bincount(items.index, minlength=len(column))
    # An empty list or a missing cell explodes to one missing item.
    hollow = (counts == 1)[items.index] & items.isna().to_numpy()
    counts[items.index[hollow]] = 0
    return counts, items[~hollow]
