"""Makes and rearranges categories, as R's factor, cut and interaction do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, as_text, cells, match, recode, spelling
from mmmc_rs.data.table import Table
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats, Integers
from mmmc_rs.util.wording import quoted

MAX_INTERVALS = 10_000


def texts(labels: Sequence[Any] | pd.Index) -> pd.Index:
    """Labels as text."""
    return pd.Index([spelling(label) for label in labels], dtype=object)


def position(label: Any, levels: Sequence[Any]) -> int:
    """The position of a label that a formula names, or -1."""
    return int(match(texts([label]), texts(levels))[0])


def level_codes(name: str, coded: Coded, levels: list[str], table: Table) -> Integers:
    """Each row's position among `levels`; any other label is an error."""
    coded = coded.compact()
    places = match(coded.labels, pd.Index(levels, dtype=object))
    codes = recode(coded.codes, places)
    if (places < 0).any():
        problem = f"{name} has the unknown level {quoted(coded.labels[places < 0].tolist())}"
        table.refuse(codes < 0, problem, f"Its levels are {quoted(levels, 12)}.")
    return codes


def listed(name: str, coded: Coded, levels: Sequence[Any]) -> Coded:
    """With the labels in the order of `levels`, which must have all that occur."""
    coded, wanted = coded.compact(), texts(levels).unique()
    places = match(coded.labels, wanted)
    if omitted := texts(coded.labels[places < 0]).tolist():
        raise ModelError(f"{name} does not list {quoted(omitted)}, which the data have.")
    return Coded(recode(coded.codes, places), wanted)


def renamed(name: str, coded: Coded, labels: Sequence[Any] | pd.Index) -> Coded:
    """With a new label for each. Those that get the same one are merged."""
    if len(labels) != len(coded.labels):
        raise ModelError(f"{name} needs {len(coded.labels)} labels, not {len(labels)}.")
    merged, distinct = texts(labels).factorize()
    return Coded(recode(coded.codes, merged), pd.Index(distinct, dtype=object))


def crossed(parts: Sequence[Coded], separator: str) -> Coded:
    """The combinations that occur. The first part varies fastest."""
    if len(parts) == 1:
        return Coded(parts[0].codes, as_text(parts[0].labels))
    found = cells(parts[::-1], [str(k) for k in range(len(parts))])
    return renamed("", found, [separator.join(map(spelling, cell[::-1])) for cell in found.labels])


def equal_breaks(x: Floats, count: int) -> list[float]:
    """The ends of equal intervals, of which the outer two are a little beyond the values."""
    breaks = np.linspace(x.min(), x.max(), count + 1)
    breaks[[0, -1]] += np.ptp(x) / 1000 * np.array([-1, 1])
    return [float(end) for end in breaks]


def intervals(x: Floats, breaks: Floats, *, right: bool, closed: bool) -> Coded:
    """Each value's interval, or -1. They hold their `right` ends, and if `closed` both extremes."""
    codes = np.searchsorted(breaks, x, "left" if right else "right").astype(np.int32) - 1
    codes[codes == len(breaks) - 1] = -1
    for digits in range(3, 18):
        ends = [f"{end + 0.0:.{digits}g}".replace("inf", "Inf") for end in breaks]
        if len(set(ends)) == len(ends):
            break
    marks = [["(", "]"] if right else ["[", ")"] for _ in ends[1:]]
    if closed:
        outer = 0 if right else len(marks) - 1
        codes[x == breaks[0 if right else -1]], marks[outer] = outer, ["[", "]"]
    labels = [f"{a}{ends[k]},{ends[k + 1]}{b}" for k, (a, b) in enumerate(marks)]
    return Coded(codes, pd.Index(labels, dtype=object))
