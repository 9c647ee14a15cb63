"""Lays spells from a second table over the periods: covariates that change, and memberships."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from mmmc_rs.data.episodes.columns import Table, shared_codes, tidy
from mmmc_rs.data.episodes.periods import Periods, key, ranges
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.util.arrays import Floats, Integers


@dataclasses.dataclass(frozen=True)
class Episodes:
    """The episodes: each is at risk from `entry` to `duration`, counted from its `origin`.

    `snap` puts a time on the end of a period if it was meant to be there.
    """

    table: Table
    ids: Sequence[str]
    origin: Floats
    entry: Floats
    duration: Floats
    dated: bool
    snap: Callable[[Floats], Floats] = np.asarray

    def on_grid(self, snap: Callable[[Floats], Floats]) -> "Episodes":
        """The same, with `snap` applied to each that it leaves some time at risk."""
        given = np.stack([self.entry, self.duration])
        moved = snap(given)
        entry, duration = np.where(moved[0] < moved[1], moved, given)
        return dataclasses.replace(self, entry=entry, duration=duration, snap=snap)

    def refuse_overlaps(self) -> None:
        """One individual cannot be in two episodes at once."""
        self.table.refuse_overlaps(
            shared_codes([self.table], self.ids)[0],
            tidy(self.origin + self.entry),
            tidy(self.origin + self.duration),
            "Episodes with one id cannot share time. For repeated episodes, name the column of "
            "their starting times as origin=, or add the episode's number to id=.",
        )


@dataclasses.dataclass(frozen=True)
class Spells:
    """Each part of a table's `record` that falls in an `episode`, on that episode's clock."""

    table: Table
    record: Integers
    episode: Integers
    begin: Floats
    end: Floats


def match(
    episodes: Episodes, table: Table, start: str, stop: str | None, unit: str | None = None
) -> Spells:
    """Find the spells within each episode. Only spells of different units may overlap."""
    if not episodes.ids:
        raise ModelError(f"Give id=, the column that links the episodes to {table.role}.")
    for name in filter(None, (start, stop)):
        if table.holds_dates(name) != episodes.dated and table.column(name).notna().any():
            raise ModelError(
                f"{name!r} in {table.role} and origin= must both be dates, or both be numbers."
            )
    individual, owner = shared_codes([episodes.table, table], episodes.ids)
    begin = table.times(start)
    order = np.lexsort((begin, owner))
    if stop is None:
        end = np.full(len(owner), np.inf)
        followed = owner[order[:-1]] == owner[order[1:]]
        end[order[:-1][followed]] = begin[order[1:][followed]]
    else:
        end = table.times(stop, open_ended=True)
        table.refuse(end <= begin, f"{stop!r} is not after {start!r}", "Correct those rows.")
    holder = shared_codes([table], [*episodes.ids, unit])[0] if unit and stop else owner
    table.refuse_overlaps(holder, begin, end, "Each spell must end by the start of the next.")

    first, last = (np.searchsorted(owner[order], individual, side) for side in ("left", "right"))
    episode, position = ranges(first, last)
    record, origin = order[position], episodes.origin[episode]
    begin = np.maximum(episodes.snap(tidy(begin[record] - origin)), episodes.entry[episode])
    end = np.minimum(episodes.snap(tidy(end[record] - origin)), episodes.duration[episode])
    within = begin < end
    if len(individual) and not within.any():
        raise ModelError(
            f"No row of {table.role} falls within an episode. Check that the ids agree, and give "
            f"origin= if {start!r} is not counted from the start of each episode."
        )
    return Spells(table, record[within], episode[within], begin[within], end[within])


def covariates(spells: Spells, periods: Periods, names: Sequence[str]) -> dict[str, pd.Series]:
    """The values in force as each period begins."""
    keys = periods.keys()
    spell, row = ranges(
        np.searchsorted(keys, key(spells.episode, spells.begin)),
        np.searchsorted(keys, key(spells.episode, spells.end)),
    )
    record = np.full(len(keys), -1)
    record[row] = spells.record[spell]
    gaps = len(keys) - len(row)
    _warn_of_gaps(gaps, spells.table, "their values are missing")
    columns = {}
    for name in names:
        column = spells.table.column(name)
        if gaps and column.dtype.kind in "iub":
            column = column.convert_dtypes()
        columns[name] = pd.Series(column.array.take(record, allow_fill=True))
    return columns


def memberships(spells: Spells, periods: Periods, unit: str) -> tuple[pd.Series, pd.Series]:
    """For each period, a list of its units and a list of the time at risk spent in each."""
    keys = periods.keys()
    spell, row = ranges(
        np.searchsorted(keys, key(spells.episode, spells.begin), side="right") - 1,
        np.searchsorted(keys, key(spells.episode, spells.end)),
    )
    order = np.argsort(row, kind="stable")
    spell, row = spell[order], row[order]
    begin = np.maximum(spells.begin[spell], periods.begin[row])
    time = tidy(np.minimum(spells.end[spell], periods.end[row]) - begin)
    counts = np.bincount(row, minlength=len(keys))
    _warn_of_gaps(int((counts == 0).sum()), spells.table, "they have no member")
    offsets = np.concatenate([[0], np.cumsum(counts)])
    labels = spells.table.complete(unit).to_numpy()
    mixed = pd.api.types.infer_dtype(labels).startswith("mixed")
    units = pa.array(labels.astype(str) if mixed else labels).take(spells.record[spell])
    return _lists(offsets, units), _lists(offsets, pa.array(time))


def _lists(offsets: Integers, values: pa.Array) -> pd.Series:
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.ListArray.from_arrays(offsets, values)))


def _warn_of_gaps(count: int, table: Table, consequence: str) -> None:
    if count:
        message = f"No row of {table.role} covers {count:,} of the periods, so {consequence}."
        warn(message)
