"""Finds a few rows in which every level and every unit occurs.

An encoder trained on them has the levels and units, in the order, that all the rows would give it.
"""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded
from mmmc_rs.data.table import Table
from mmmc_rs.design.expressions.evaluation import evaluate_labels
from mmmc_rs.design.fixed.columns import ColumnEncoder
from mmmc_rs.model.partitions.scan import Rows, Scanner
from mmmc_rs.util.arrays import Integers, owners

# Without some ordinary rows, two small classifications could look identical by chance.
_ORDINARY_ROWS = 1000

_Columns = dict[str, "pd.Series[Any]"]


def representatives(scanner: Scanner) -> Table:
    """Those rows, with the smallest and the largest response among them."""
    encoder, family = scanner.encoder, scanner.family
    held: list[_Columns] = []
    sizes: list[int] = []
    for part in scanner.scan(_covering):
        held.append(part)
        sizes.append(len(next(iter(part.values()))))
        if sum(sizes) > 3 * sizes[0]:
            table, members, _ = encoder.select(_joined(held), {})
            held = [_covering(Rows(encoder, family, table, members))]
            sizes = [len(next(iter(held[0].values())))]
    return _joined(held)


def _joined(parts: list[_Columns]) -> Table:
    columns = {name: stacked([part[name] for part in parts]) for name in parts[0]}
    return Table(columns, len(next(iter(columns.values()))))


def stacked(pieces: list["pd.Series[Any]"]) -> "pd.Series[Any]":
    """The parts of one column, end to end."""
    if all(isinstance(piece.dtype, pd.CategoricalDtype) for piece in pieces):
        # Each partition may list only its own categories. They follow on, as in Dask's compute().
        first, *rest = (piece.cat.categories for piece in pieces)
        labels = first.append(rest).unique()
        pieces = [piece.cat.set_categories(labels, ordered=True) for piece in pieces]
    elif len({piece.dtype for piece in pieces}) > 1:
        # pandas would find a common type by turning long integers into floats.
        pieces = [piece.astype(object) for piece in pieces]
    return pd.concat(pieces, ignore_index=True)


def _covering(rows: Rows) -> _Columns:
    table, response = rows.table, rows.family.read(rows.table).arrays["response"]
    kept = np.arange(len(table)) < _ORDINARY_ROWS
    kept[[response.argmin(), response.argmax()]] = True
    for members in rows.members.values():
        entries = _firsts(members.units)
        kept[entries if members.counts is None else owners(members.counts)[entries]] = True
    for columns in [rows.encoder.fixed, *(term.columns for term in rows.encoder.terms)]:
        for coded in _factors(columns, table):
            kept[_firsts(coded)] = True
    chosen = table.take(np.flatnonzero(kept))
    return {name: chosen.series(name) for name in chosen.columns}


def _factors(columns: ColumnEncoder, table: Table) -> list[Coded]:
    found = []
    for part in columns.expressions():
        if inner := part.categories:
            found.append(evaluate_labels(inner, table, columns.state))
        elif part.column and table.is_factor(part.column):
            found.append(table.labels(part.column))
    return found


def _firsts(coded: Coded) -> Integers:
    """Where each label first occurs."""
    count = len(coded.codes)
    first = np.full(len(coded.labels), count)
    np.minimum.at(first, coded.codes, np.arange(count))
    return first[first < count]
