"""Notices totals and means below a table, which would pass as data."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from mmmc_rs.data.files.cells import MISSING, Column
from mmmc_rs.data.files.layout import NUMBER, Layout, Row
from mmmc_rs.errors import ModelError, warn

FOOTER_ROWS = 12

_ENDING = r"\.?( ?\(.*\))?:?"
_TOTAL = r"(grand |sub)?totals?|totale?|totaal|sum|summe|gesamt|average"
_STATISTIC = (
    rf"(overall |column )?({_TOTAL}|means?|median|avg|minimum|maximum|variance|overall)"
    r"|(st|std|standard)\.? ?(dev|deviation|err|error)|mittelwert|moyenne|promedio|gemiddelde"
    r"|insgesamt|somme|suma|totalt"
)
_SHORT = r"min|max|n|count|s\.?d|s\.?e|sem|var|range|all"  # also names, states and answers


def check_closing_rows(layout: Layout, last: Sequence[Row], count: Callable[[str], int]) -> None:
    """Refuse rows that are surely summaries, and warn of those that may be.

    `last` holds the last rows, from the end upwards; notes may stand below the summaries.
    `count` tells how many cells of the whole file are some word.
    """
    top, sure, named = None, False, False
    data = [row for row in layout.sample if not any(map(_is_summary, row.filled))]
    for place, row in enumerate(last if data else (), 1):
        others = [other for other in layout.sample if other.filled != row.filled]
        words = {k: word for k in range(len(row.cells)) if _is_summary(word := row.cell(k))}
        for index, word in words.items():
            above = {other.cell(index) for other in data} - {*MISSING}
            misplaced = bool(above) and all(map(NUMBER.fullmatch, above))
            leading = word == row.filled[0] and _is(_TOTAL, word)
            if any(word == other.cell(index) for other in others):
                continue
            if leading or (misplaced and _is(_STATISTIC, word)):
                top, sure = (place, word), True
            elif count(word) == 1:
                top, sure, named = (place, word), sure or misplaced, named or _is(_STATISTIC, word)
        if not words and len(row.filled) > 1 and row.numbers:
            break
    if top and (sure or named):
        place, word = top
        message = (
            f"{'The last line' if place == 1 else f'Line {place} from the end'} has {word!r}, like "
            f"a row of totals or means. Give footer={place} to leave out the rows from there on, "
            "or footer=0 to keep them."
        )
        if sure:
            raise ModelError(message)
        warn(message)


def check_sums(names: Sequence[str], columns: Sequence[Column]) -> None:
    """A row of totals shows in its numbers, whatever its label says."""
    for name, column in zip(names, columns, strict=True):
        if column.dtype.kind not in "if" or column[-1:].isna().all():
            continue
        values = column.to_numpy(np.float64, na_value=np.nan)
        last, above = values[-1], values[:-1]
        with np.errstate(all="ignore"):
            adds_up = abs(np.nansum(above) - last) < 1e-6 * abs(last)
        # Small whole numbers of both signs can add up to the next one by chance.
        if adds_up and (abs(above) > 0).sum() >= 8 and (last % 1 or not (above * last < 0).any()):
            warn(
                f"The last value of {name!r} is the sum of those above it, as in a row of totals. "
                "Give footer=1 to leave that row out, or footer=0 to keep it."
            )
            return


def _is_summary(word: str) -> bool:
    return _is(f"{_STATISTIC}|{_SHORT}", word)


def _is(pattern: str, word: str) -> bool:
    return bool(re.fullmatch(f"(?i)({pattern}){_ENDING}", word))
