"""Expands episodes to person-periods (Browne, Steele, Golalizadeh and Green 2009, section 2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.episodes import spells
from mmmc_rs.data.episodes.columns import Table, tidy
from mmmc_rs.data.episodes.events import outcomes
from mmmc_rs.data.episodes.periods import Periods, cut, snapped
from mmmc_rs.data.files.options import as_list
from mmmc_rs.errors import ModelError


def person_period(
    episodes: Any,
    *,
    duration: str,
    event: str,
    width: float = 1,
    breaks: Sequence[float] | None = None,
    entry: str | None = None,
    censored: Any = None,
    id: str | Sequence[str] | None = None,
    origin: str | None = None,
    varying: Any = None,
    split: bool = False,
    members: Any = None,
    unit: str | None = None,
    start: str = "start",
    end: str | None = None,
) -> pd.DataFrame:
    """Expand episodes to a row for each interval at risk, for a discrete-time survival model.

    The result has the episodes' columns, `period` (from 1) and `exposure`, the time at risk in
    the interval. The event column is 0 except in the last row of an episode that ended in an
    event. With competing risks that row holds the cause, and no event is the first category.

    Args:
        episodes: A row for each episode, as a table or a file's path.
        duration: The column of times from an episode's start to its event or censoring.
        event: The column that says how each episode ended.
        width: The length of every interval.
        breaks: The times at which unequal intervals end. The last interval is open.
        entry: The column of times that had passed when observation began.
        censored: The value of `event`, or several, that means no event; 0 or False by default.
        id: The column, or several, that identifies an individual in every table.
        origin: The column of times or dates at which episodes began, on the clock of `start`.
        varying: A table of `id`, `start` and covariates. A period takes the values at its start.
        split: Whether a period is divided into several rows where `varying` changes within it.
        members: A table of `id`, `start` and `unit`. Each period gets a list of its units, and a
            list of the time spent in each, named as `unit` with `_time` added.
        unit: The column of `members` that holds the units.
        start: The column of `varying` and `members` that says when each spell began.
        end: Their column of ends, missing if a spell is still open; "end" if they have such
            a column. Without one, a spell lasts until the individual's next.
    """
    if (members is None) != (unit is None):
        raise ModelError("Give members= together with unit=, the name of its column of units.")
    if split and varying is None:
        raise ModelError("split=True divides periods where varying= changes, so it needs varying=.")
    table = Table.load(episodes, "the episodes")
    timed = _timed(table, duration, entry, origin, [] if id is None else as_list(id))
    if timed.ids and (origin or varying is not None or members is not None):
        timed.refuse_overlaps()
    timed = timed.on_grid(lambda times: snapped(times, width, breaks))
    codes, labels = outcomes(table, event, censored)
    row_bytes = 64 + int(table.frame.memory_usage(index=False).sum()) // max(len(table.frame), 1)
    periods = cut(timed.entry, timed.duration, width, breaks, row_bytes)

    added: list[tuple[str, Any]] = []
    if varying is not None:
        changes = Table.load(varying, "varying=")
        ends = _ends(changes, end)
        matched = spells.match(timed, changes, start, ends)
        if split:
            times = np.concatenate([matched.begin, matched.end])
            periods = periods.split(np.tile(matched.episode, 2), times)
        names = [name for name in changes.frame if name not in (*timed.ids, start, ends)]
        added += spells.covariates(matched, periods, [str(name) for name in names]).items()
    if unit is not None:
        stays = Table.load(members, "members=")
        matched = spells.match(timed, stays, start, _ends(stays, end), unit)
        added += zip(
            (unit, f"{unit}_time"), spells.memberships(matched, periods, unit), strict=True
        )

    last = periods.end == timed.duration[periods.episode]
    response = np.where(last, codes[periods.episode], 0)
    result = table.frame.reset_index(drop=True).take(periods.episode).reset_index(drop=True)
    result[event] = pd.Categorical.from_codes(response, pd.Index(labels)) if labels else response
    for name, column in [("period", periods.period), ("exposure", _exposure(periods)), *added]:
        if name in result:
            raise ModelError(f"The result would have two columns called {name!r}. Rename yours.")
        result[name] = column
    return result


def _timed(
    table: Table, duration: str, entry: str | None, origin: str | None, ids: list[str]
) -> spells.Episodes:
    for name in ids:
        table.column(name)
    for name in filter(None, (duration, entry)):
        if table.holds_dates(name):
            raise ModelError(f"{name!r} holds dates. Subtract each episode's starting date.")
    ends = table.times(duration)
    table.refuse(ends < 0, f"{duration!r} is negative", "Correct or drop those rows.")
    table.refuse(
        ends == 0, f"{duration!r} is 0", "Count the first unit of time as 1, or drop them."
    )
    entries = table.times(entry) if entry else np.zeros(len(ends))
    table.refuse(entries < 0, f"{entry!r} is negative", "Use 0 if seen from the episode's start.")
    table.refuse(
        entries >= ends,
        f"{entry!r} is not before {duration!r}",
        "Count both from the episode's start, and drop episodes that were never seen at risk.",
    )
    origins = table.times(origin) if origin else np.zeros(len(ends))
    dated = origin is not None and table.holds_dates(origin)
    return spells.Episodes(table, ids, origins, entries, ends, dated)


def _ends(table: Table, end: str | None) -> str | None:
    return end or ("end" if "end" in table.frame else None)


def _exposure(periods: Periods) -> Any:
    """The time at risk, as integers where it can serve as a number of trials."""
    exposure = tidy(periods.end - periods.begin)
    whole = exposure.astype(np.int64)
    return whole if (whole == exposure).all() else exposure
