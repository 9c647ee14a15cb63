"""Equal-tailed intervals."""

import numbers
import statistics
from typing import Any

import numpy as np

from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats


def tails(level: float) -> tuple[float, float]:
    """The probabilities at the two ends of an interval."""
    if not (isinstance(level, numbers.Real) and 0 < level < 1):
        raise ModelError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def normal_interval(mean: Floats, sd: Floats, level: float) -> tuple[Floats, Floats]:
    """The interval of a normal distribution."""
    half = -statistics.NormalDist().inv_cdf(tails(level)[0]) * sd
    return mean - half, mean + half


def summaries_of(draws: Floats, level: float) -> dict[str, Any]:
    """The mean, sd, lower, median and upper of quantities × draws."""
    low, high = tails(level)
    lower, median, upper = np.quantile(draws, [low, 0.5, high], axis=1)
    sd = draws.std(axis=1, ddof=1) if draws.shape[1] > 1 else np.nan
    return {"mean": draws.mean(axis=1), "sd": sd, "lower": lower, "median": median, "upper": upper}
