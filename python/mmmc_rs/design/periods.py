"""What person-period rows show of their periods, so that survival curves can follow the same."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.sources import load_table
from mmmc_rs.data.table import Table
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats

PERIOD, EXPOSURE = "period", "exposure"

Grid = dict[str, list[float]]
"""Plain JSON: the periods' `numbers`, and for each the `least` length that the rows imply, or 0.
`most` is the same where some row must have lasted for the whole period, and otherwise 0."""

_MAX_PERIODS = 100_000


def period_grid(table: Table, arrays: dict[str, Floats], data: Any = None) -> Grid:
    """Empty unless the model uses `period`. `data` may have an exposure that it does not use."""
    columns = {name: table.columns[name] for name in (PERIOD, EXPOSURE) if name in table.columns}
    if columns.keys() == {PERIOD} and data is not None:
        with contextlib.suppress(ModelError):
            columns |= load_table(data, [EXPOSURE]).columns
    own, grid = Table(columns, table.size, positions=table.positions), {}
    with contextlib.suppress(ModelError, KeyError):
        periods = own.numbers(PERIOD)
        codes, numbers = pd.factorize(periods, sort=True)
        if len(numbers) > _MAX_PERIODS or not np.isfinite(periods).all():
            return {}
        grid["numbers"] = numbers.tolist()
        events = arrays["counts"][:, 1:].sum(axis=1) if "counts" in arrays else arrays["response"]
        if events.max() <= 1:  # In a life table, exposure adds up many individuals.
            exposure, longest = own.numbers(EXPOSURE), np.zeros(len(numbers))
            np.fmax.at(longest, codes, np.nan_to_num(exposure))
            longest[np.bincount(codes, exposure >= longest[codes] * (1 - 1e-6)) < 2] = 0
            whole = (numbers < numbers[-1]) & (not _is_split(codes))
            grid |= {"least": longest.tolist(), "most": (longest * whole).tolist()}
    return grid


def _is_split(codes: Any) -> bool:
    """Whether episodes follow one another, with several rows for some of their later periods."""
    steps = np.diff(codes)
    return bool((steps < 0).any() and (steps < 2).all() and codes[1:][steps == 0].any())
