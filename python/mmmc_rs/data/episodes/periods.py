"""Cuts each episode's time at risk into the intervals that it touches."""

import contextlib
import dataclasses
import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mmmc_rs.data.episodes.columns import tidy
from mmmc_rs.errors import ModelError
from mmmc_rs.machine import require_memory
from mmmc_rs.util.arrays import Floats, Integers

_FEWER = "Give a larger width= or a few breaks=, and check the longest durations."


@dataclasses.dataclass(frozen=True)
class Periods:
    """Rows in order of episode and time. Each is at risk after `begin`, up to and at `end`."""

    episode: Integers
    period: Integers
    begin: Floats
    end: Floats

    def keys(self) -> NDArray[np.complex128]:
        """The rows' sorted keys, for `np.searchsorted`."""
        return key(self.episode, self.begin)

    def split(self, episode: Integers, time: Floats) -> "Periods":
        """The same time at risk, with a row also beginning at each of these times."""
        keys, cuts = self.keys(), np.unique(key(episode, time))
        row = np.searchsorted(keys, cuts, side="right") - 1
        inside = (cuts.imag > self.begin[row]) & (cuts.imag < self.end[row])
        row, time = row[inside], cuts.imag[inside]
        return Periods(
            np.insert(self.episode, row + 1, self.episode[row]),
            np.insert(self.period, row + 1, self.period[row]),
            np.insert(self.begin, row + 1, time),
            np.insert(self.end, row, time),
        )


def key(episode: Integers, time: Floats) -> NDArray[np.complex128]:
    """Keys that sort by episode and then by time, which is how NumPy orders complex numbers."""
    return episode + 1j * time


def ranges(first: Integers, stop: Integers) -> tuple[Integers, Integers]:
    """Every i and j with first[i] <= j < stop[i], in order."""
    counts = stop - first
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + np.repeat(stop - np.cumsum(counts), counts)


def cut(
    entry: Floats, duration: Floats, width: float, breaks: Sequence[float] | None, row_bytes: int
) -> Periods:
    """The periods of episodes that are at risk from `entry` to `duration`."""
    if breaks is None:
        intervals = duration.max(initial=0) / _width(width) + 2
        require_memory(32 * intervals, "The intervals", _FEWER)
        edges = tidy(np.arange(int(intervals) + 1, dtype=np.float64) * float(width))
    else:
        edges = _edges(breaks, width)
    first = np.searchsorted(edges, entry, side="right")
    stop = np.searchsorted(edges, duration, side="left") + 1
    require_memory(row_bytes * float((stop - first).sum()), "The periods", _FEWER)
    episode, period = ranges(first, stop)
    begin = np.maximum(edges[period - 1], entry[episode])
    return Periods(episode, period, begin, np.minimum(edges[period], duration[episode]))


def snapped(times: Floats, width: float, breaks: Sequence[float] | None) -> Floats:
    """Times that miss a period's end only by single precision's seven digits are put on it."""
    if breaks is None:
        nearest = tidy(np.round(times / _width(width)) * float(width))
    else:
        edges = _edges(breaks, width)[:-1]
        nearest = edges[np.searchsorted((edges[1:] + edges[:-1]) / 2, times)]
    close = np.isclose(times, nearest, rtol=5e-7, atol=0) & (times != np.floor(times))
    return np.where(close, nearest, times)


def period_ends(count: int | None, width: float, breaks: Sequence[float] | None) -> Floats:
    """When each of the first `count` periods ends; by default, each that the breaks close."""
    if breaks is None:
        return tidy(np.arange(1, (count or 1) + 1, dtype=np.float64) * _width(width))
    ends = _edges(breaks, width)[1:-1]
    if not 0 < (count or len(ends)) <= len(ends):
        raise ModelError(
            f"breaks= closes {len(ends)} periods, and the next is open. Add the time at which "
            "that one should end."
        )
    return ends[:count]


def _width(width: float) -> float:
    if not (isinstance(width, numbers.Real) and 1e-6 <= width < np.inf):
        raise ModelError(f"width= must be a positive number, at least 1e-6; got {width!r}.")
    return float(width)


def _edges(breaks: Sequence[float], width: float) -> Floats:
    """The breaks, from 0 and with an open last interval."""
    if width != 1:
        raise ModelError("Give width= for equal intervals or breaks= for unequal ones, not both.")
    with contextlib.suppress(TypeError, ValueError):
        edges = tidy(np.asarray(breaks, dtype=np.float64))
        if edges.ndim == 1 and len(edges) and edges[0] >= 0 and (np.diff(edges) > 0).all():
            return np.unique(np.concatenate([[0.0], edges, [np.inf]]))
    raise ModelError(f"breaks= must be increasing times, none negative; got {breaks!r}.")
