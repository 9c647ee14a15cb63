"""The values that a formula's columns took in training, so that a plot needs none of the rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import spelling
from mmmc_rs.data.table import Table
from mmmc_rs.formula import Expression

Domains = dict[str, dict[str, Any]]
"""Plain JSON: for each column its `levels`, or else its `low`, `mean` and `high`."""


def domains(parts: Iterable[Expression], table: Table) -> Domains:
    """Of the columns that `parts` read. A number with only two values has them as its levels."""
    parts = list(parts)
    factors = {inner.column for part in parts if (inner := part.categories)}
    found: Domains = {}
    for name in dict.fromkeys(name for part in parts for name in part.columns()):
        categorical = isinstance(table.columns[name].dtype, pd.CategoricalDtype)
        if name in factors or categorical or not table.is_numeric(name):
            labels = table.labels(name).compact().labels.tolist()
            levels = [v if isinstance(v, int | float | str) else spelling(v) for v in labels]
            found[name] = {"levels": levels}
            continue
        values = table.numbers(name)
        if not np.isfinite(values.sum()):  # I(x > 0) allows an infinite x.
            values = np.nan_to_num(values, posinf=0, neginf=0)
        low, high = float(values.min()), float(values.max())
        if all(((part == low) | (part == high)).all() for part in (values[:100], values)):
            found[name] = {"levels": sorted({low, high})}
        else:
            found[name] = {"low": low, "mean": float(values.mean()), "high": high}
    return found
