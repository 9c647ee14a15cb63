"""Codes how each episode ended, as the response of its last period."""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.episodes.columns import Table
from mmmc_rs.data.files.options import as_list
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Integers


def outcomes(episodes: Table, event: str, censored: Any) -> tuple[Integers, list[Any] | None]:
    """Each episode's code, 0 if it was censored, and the codes' labels if they need any."""
    column = episodes.complete(event)
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = column.cat.categories.tolist()
    else:
        values = pd.factorize(column, sort=True)[1].tolist()
    numeric = all(isinstance(value, int | float) for value in values)
    shown = ", ".join(map(repr, values[:8]))
    if numeric:
        numbers = column.to_numpy(dtype=np.float64)
        wrong = ~np.isfinite(numbers) | (numbers != np.floor(numbers))
        episodes.refuse(wrong, f"{event!r} is not a whole number", "Code no event as 0.")
    if censored is None and not (numeric and (0 in values or set(values) <= {1})):
        raise ModelError(
            f"{event!r} holds {shown}. Give censored= the value that means no event, "
            "or censored=[] if every episode ended in one."
        )
    marks = [0] if censored is None else as_list(censored)
    for mark in marks:
        if mark not in values and not (numeric and mark in (0, 1)):
            raise ModelError(f"censored={mark!r} does not occur in {event!r}, which holds {shown}.")
    causes = [value for value in values if value not in marks]
    codes = pd.Index(causes, dtype=object).get_indexer(pd.Index(column, dtype=object)) + 1
    if len(causes) <= 1:
        return codes, None
    if numeric and marks in ([], [0]) and min(causes) > 0:
        return np.array([0, *causes], dtype=np.intp)[codes], None
    if not marks and "censored" in causes:
        raise ModelError(f"{event!r} holds 'censored'. Give censored='censored'.")
    return codes, [marks[0] if marks else "censored", *causes]
