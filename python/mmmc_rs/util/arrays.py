"""Array types and the few index tricks that ragged rows need."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def chunks(count: int, size: int = 1 << 16) -> Iterator[slice]:
    """Slices that cover `count` rows, so that temporaries stay small."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def starts_of(counts: Integers) -> Integers:
    """Where each row's entries start, with the total at the end."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def owners(counts: Integers) -> Integers:
    """The row of each entry."""
    return np.repeat(np.arange(len(counts), dtype=np.int32), counts)


def entries_of(starts: Integers, rows: Integers) -> tuple[Integers, Integers]:
    """For some rows of a ragged array: their own `starts`, and the places of their entries."""
    firsts = starts[rows].astype(np.int64)
    counts = starts[rows + 1] - firsts
    own = starts_of(counts)
    return own.astype(np.uint32), np.arange(own[-1]) + np.repeat(firsts - own[:-1], counts)
