"""Units' ranks, with the uncertainty of those ranks."""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.fit.effects import locate
from mmmc_rs.fit.fit import Fit
from mmmc_rs.machine import require_memory
from mmmc_rs.util.arrays import chunks
from mmmc_rs.util.intervals import tails

_MOST_DRAWS = 2000
_VALUES_AT_ONCE = 1 << 21


def ranks(fit: Fit, term: str, level: float) -> pd.DataFrame:
    """Rank the units within each draw, and summarise each unit's ranks."""
    (low, high), (index, places) = tails(level), locate(fit.info, term)
    draws, rng = fit.draws(), np.random.default_rng(0)
    draws = draws.spaced(min(len(draws), _MOST_DRAWS))
    require_memory(4.0 * len(draws) * places.size, "The ranks", "effects() ranks the means alone.")
    found = np.empty((len(draws), *places.shape), np.int32)
    for part in chunks(len(draws), 1 + _VALUES_AT_ONCE // places.size):
        if draws.picks is not None:
            effects = draws.kept[draws.picks[part, None, None], places]
        else:
            moments: Any = draws.effects(places)
            effects = moments["means"] + moments["sds"] * rng.normal(size=found[part].shape)
        order = np.arange(1, len(places) + 1)[None, :, None]
        np.put_along_axis(found[part], effects.argsort(axis=1), order, axis=1)
    found = found.reshape(len(draws), -1)
    found.sort(axis=0)
    lower, median, upper = found[
        np.round(np.array([low, 0.5, high]) * (len(found) - 1)).astype(int)
    ]
    table = {"mean": found.mean(axis=0), "lower": lower, "median": median, "upper": upper}
    return pd.DataFrame(table, index=index)
