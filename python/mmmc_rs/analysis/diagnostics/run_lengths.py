"""The run-length diagnostics of the papers: Raftery and Lewis's, and the ESS of Kass and others."""

import math
import numbers
import statistics

import numpy as np
import pandas as pd

from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats, Integers, Mask

_BURN_IN_TOLERANCE = 0.001
_FIRST_STOP = 6
_SMALL_CORRELATION = 0.1


def raftery_lewis(
    draws: Floats, names: list[str], quantile: float, accuracy: float, probability: float
) -> pd.DataFrame:
    """Run lengths for each parameter of a chain × draw × parameter array."""
    for name, value in {
        "quantile": quantile,
        "accuracy": accuracy,
        "probability": probability,
    }.items():
        if not (isinstance(value, numbers.Real) and 0 < value < 1):
            raise ModelError(f"{name} must lie between 0 and 1, not {value!r}.")
    precision = (statistics.NormalDist().inv_cdf((1 - probability) / 2) / accuracy) ** 2
    minimum, count = math.ceil(quantile * (1 - quantile) * precision), draws[..., 0].size
    if count < minimum:
        raise ModelError(
            f"Even independent draws would have to number {minimum:,} for that accuracy, and the "
            f"run has {count:,}, too few to judge. Raise draws=, or accuracy=."
        )
    rows = [_lengths(x <= np.quantile(x, quantile), precision) for x in np.moveaxis(draws, 2, 0)]
    table = pd.DataFrame(rows, pd.Index(names, name="parameter"), ["thin", "burn_in", "total"])
    return table.assign(minimum=minimum, dependence=table["total"] / minimum)


def _lengths(below: Mask, precision: float) -> tuple[float, float, float]:
    """Thin the indicators until they pass for a Markov chain, and solve that chain."""
    for thin in range(1, below.shape[1] // 3 + 1):
        if _is_first_order(_patterns(below[:, ::thin], 3)):
            pairs = _patterns(below[:, ::thin], 2)
            if not (pairs[0, 1] and pairs[1, 0] and pairs.trace()):
                break
            enter, leave = pairs[0, 1] / pairs[0].sum(), pairs[1, 0] / pairs[1].sum()
            moving = enter + leave
            memory = math.log(max(abs(1 - moving), 1e-300))
            burn_in = math.ceil(math.log(_BURN_IN_TOLERANCE * moving / max(enter, leave)) / memory)
            kept = math.ceil((2 - moving) * enter * leave / moving**3 * precision)
            return thin, thin * burn_in, thin * (burn_in + kept)
    return math.nan, math.nan, math.nan


def _patterns(below: Mask, length: int) -> Integers:
    """How often each sequence of `length` indicators occurs within a chain."""
    starts = below.shape[1] - length + 1
    codes = np.zeros((len(below), starts), np.intp)
    for lag in range(length):
        codes = 2 * codes + below[:, lag : lag + starts]
    return np.bincount(codes.ravel(), minlength=2**length).reshape((2,) * length)


def _is_first_order(triples: Integers) -> bool:
    """Whether BIC prefers a first-order chain to a second-order one."""
    margins = triples.sum(axis=2, keepdims=True) * triples.sum(axis=0, keepdims=True)
    expected, seen = margins / np.maximum(triples.sum(axis=(0, 2), keepdims=True), 1), triples > 0
    deviance = 2 * (triples[seen] * np.log(triples[seen] / expected[seen])).sum()
    return bool(deviance < 2 * math.log(triples.sum()))


def kass_ess(draws: Floats, names: list[str]) -> "pd.Series[float]":
    """Each parameter's ESS, summed over the chains of a chain × draw × parameter array."""
    sizes = [sum(map(_chain_ess, chains)) for chains in np.moveaxis(draws, 2, 0)]
    return pd.Series(sizes, pd.Index(names, name="parameter"), float, name="ess")


def _chain_ess(chain: Floats) -> float:
    """n / (1 + 2 Σ ρ), summed to the first lag beyond 5 at which ρ is under 0.1."""
    count = len(chain)
    if not np.ptp(chain):
        return math.nan
    sums = np.fft.irfft(np.abs(np.fft.rfft(chain - chain.mean(), 2 * count)) ** 2)[:count]
    correlations = sums / sums[0]
    stops = _FIRST_STOP + np.flatnonzero(correlations[_FIRST_STOP:] < _SMALL_CORRELATION)
    time = 1 + 2 * correlations[1 : stops[0] + 1].sum() if len(stops) else math.nan
    return count / time if time > 0 else math.nan
