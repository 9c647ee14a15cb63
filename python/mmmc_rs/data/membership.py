"""Memberships that are kept outside the data: long tables, dated spells and sparse matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, code, match, pool, recode
from mmmc_rs.data.members import Members
from mmmc_rs.data.sources import as_series, load_table
from mmmc_rs.data.table import Table, numerals
from mmmc_rs.data.times import Spells
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.util.arrays import Floats, Integers, owners, starts_of
from mmmc_rs.util.wording import counted, first_few, quoted


@dataclass(frozen=True, repr=False, eq=False)
class Membership:
    """The units that each row belongs to, for `Model(..., memberships={name: membership})`.

    Build one with `from_long`, `from_spells` or `from_sparse`.
    """

    _keys: Coded
    _units: Coded
    _weights: Floats | Spells | None
    _scale: bool
    _key_column: str | None = None
    _key_required: bool = False

    def __new__(cls, *parts: Any, **options: Any) -> "Membership":
        keys = parts[0] if parts else options.get("_keys")
        if (parts or options) and not isinstance(keys, Coded):
            raise ModelError("Build a Membership with its from_long, from_spells or from_sparse.")
        return super().__new__(cls)

    @classmethod
    def from_long(
        cls,
        table: Any,
        *,
        row: str = "row",
        unit: str = "unit",
        weight: str | None = None,
        on: str | None = None,
        scale: bool = True,
    ) -> "Membership":
        """From a table with a line for each member of each row.

        Args:
            table: Any table or path that `Model` takes.
            row: Its column that says which row of the data a line is about.
            unit: Its column of unit labels.
            weight: Its column of weights. By default that called "weight", if there is one;
                otherwise a row's members share equally.
            on: The data's column that `row` refers to. By default the one of the same name, or
                else the data's index (positions from 0 for a table without one).
            scale: Whether each row's weights are scaled to sum to 1.
        """
        lines = load_table(
            table,
            [row, unit, *([weight] if weight else [])],
            ["weight"],
            labels={row: (), unit: ()},
        )
        if weight is None and "weight" in lines.columns and "weight" not in (row, unit):
            weight = "weight"
        weights = lines.numbers(weight).copy() if weight else None
        return cls(*_keys_and_units(lines, row, unit), weights, scale, on or row, on is not None)

    @classmethod
    def from_spells(
        cls,
        table: Any,
        *,
        row: str = "row",
        unit: str = "unit",
        start: str = "start",
        end: str = "end",
        window: tuple[Any, Any] | None = None,
        inclusive: bool = False,
        on: str | None = None,
        scale: bool = True,
    ) -> "Membership":
        """From spells spent in units. A unit's weight is the time spent in it.

        Args:
            table: Any table or path that `Model` takes, with a line for each spell.
            row: Its column that says which row of the data a spell is about.
            unit: Its column of unit labels.
            start: Its column of starts: numbers, dates or ISO 8601 text.
            end: Its column of ends. A missing end lasts until the window closes.
            window: Only time between these two counts. Each is a time, a column of the data
                that gives every row its own, or None for no limit.
            inclusive: Whether the end's own day (or unit of time) counts too.
            on: As for `from_long`.
            scale: Whether each row's weights are scaled to sum to 1; otherwise dates give days.
        """
        lines = load_table(table, [row, unit, start, end], labels={row: (), unit: ()})
        spells = Spells.read(lines, start, end, window, inclusive=inclusive)
        return cls(*_keys_and_units(lines, row, unit), spells, scale, on or row, on is not None)

    @classmethod
    def from_sparse(
        cls, matrix: Any, *, units: Sequence[Any] | None = None, scale: bool = True
    ) -> "Membership":
        """From a matrix of weights.

        Args:
            matrix: A SciPy sparse matrix with a row for each row of the data, in order, and a
                column for each unit.
            units: The columns' labels; 0, 1, ... by default.
            scale: Whether each row's weights are scaled to sum to 1.
        """
        if not hasattr(matrix, "tocoo") or matrix.ndim != 2:
            raise ModelError("from_sparse needs a two-dimensional SciPy sparse matrix.")
        entries = matrix.tocoo()
        rows, width = entries.shape
        labels = code(as_series(range(width) if units is None else units, "units"), "units")
        if not len(labels.codes) == len(labels.labels) == width:
            raise ModelError(f"units= needs {counted(width, 'different label')}, one a column.")
        keys = Coded(entries.row.astype(np.int32), pd.RangeIndex(rows))
        members = pool([Coded(labels.codes[entries.col], labels.labels)])[0]
        return cls(keys, members, entries.data.astype(np.float64), scale)

    def __repr__(self) -> str:
        rows, units = len(self._keys.labels), len(self._units.labels)
        return f"<Membership of {counted(rows, 'row')} in {counted(units, 'unit')}>"


def columns_for(membership: Membership) -> tuple[list[str], list[str]]:
    """The data's columns that a membership needs, and those that it uses if they exist."""
    key = [membership._key_column] if membership._key_column else []
    window = membership._weights.columns() if isinstance(membership._weights, Spells) else []
    return (key + window, []) if membership._key_required else (window, key)


def join(membership: Membership, table: Table, name: str) -> Members:
    """The members of each row of `table`."""
    keys = membership._keys
    wanted = _row_keys(membership, table, name)
    # The extra size at the end serves the rows whose key is -1.
    sizes = np.bincount(keys.codes, minlength=len(keys.labels) + 1)
    counts = sizes[wanted]
    shift = starts_of(sizes)[:-1][wanted] - starts_of(counts)[:-1]
    lines = np.argsort(keys.codes, kind="stable")[
        np.repeat(shift, counts) + np.arange(counts.sum())
    ]
    weights = membership._weights
    if isinstance(weights, Spells):
        weights = weights.overlap(lines, table.take(owners(counts)))
    elif weights is not None:
        weights = weights[lines]
    units = Coded(membership._units.codes[lines], membership._units.labels)
    members = Members(units, counts, weights)
    sizes[wanted] = 0
    if unmatched := keys.labels[sizes[:-1] > 0].tolist():
        note = f"The membership {name} lists rows that the data lack: {first_few(unmatched)}."
        members = replace(members, notes=(note,))
    return members.weighted(table, name, scale=membership._scale)


def _row_keys(membership: Membership, table: Table, name: str) -> Integers:
    """Each row's position among the membership's keys, or -1."""
    known, column = membership._keys.labels, membership._key_column
    if column is None:
        if len(known) != len(table):
            raise ModelError(
                f"The matrix for {name} has {len(known):,} rows, but the data have {len(table):,}."
            )
        return np.arange(len(table))
    if column in table.columns:
        keys = table.labels(column)
    else:
        index = pd.RangeIndex(len(table)) if table.index is None else table.index
        if index.nlevels > 1 or not (index.is_unique or index.name == column):
            raise ModelError(
                f"The data have no column {column!r} for the membership {name}, and their index "
                "does not identify the rows. Name the data's own column with on=."
            )
        keys = code(pd.Series(index), "index")
        if index.name != column and (match(known, keys.labels) < 0).any():
            raise ModelError(
                f"The data have no column {column!r} for the membership {name}, and their index "
                "lacks some of its values. Name the data's own column with on=."
            )
        counted_from_one = index.name != column and known.dtype.kind == "i" and 0 not in known
        if counted_from_one and table.index is None:
            _warn(
                f"The data have no column {column!r}, so the keys of {name} were taken for row "
                "positions from 0, although none is 0. Name the data's own column with on=."
            )
    places = match(keys.labels, known)
    _check_spellings(keys.labels[places < 0], known, name, none_match=bool((places < 0).all()))
    return recode(keys.codes, places)


def _check_spellings(lost: pd.Index, known: pd.Index, name: str, *, none_match: bool) -> None:
    """Rows may lack members, but hardly all of them, or because one table writes 7 as 007."""
    if lost.empty or known.empty:
        return
    padded = lost.dtype != known.dtype and np.isin(numerals(lost), numerals(known)).any()
    if padded or none_match:
        _warn(
            f"The data's keys {quoted(lost[:3].tolist())} are not among those of the membership "
            f"{name}, such as {quoted(known[:3].tolist())}. Check that both spell them alike."
        )


def _warn(message: str) -> None:
    warn(message)


def _keys_and_units(lines: Table, row: str, unit: str) -> tuple[Coded, Coded]:
    for name in (row, unit):
        lines.refuse(
            lines.missing(name),
            f"The membership table's column {name!r} is missing",
            "Fill it in, or remove those lines.",
        )
    return lines.labels(row), pool([lines.labels(unit)])[0]
