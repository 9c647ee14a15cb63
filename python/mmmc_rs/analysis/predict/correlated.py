"""Standard normal noise with the correlations that a model gives its units or its residuals."""

import numpy as np

from mmmc_rs.design.covariance.functions import INVERSE_LINKS
from mmmc_rs.design.covariance.linear import linear_predictor, sparse_matrix
from mmmc_rs.engine.spec import Blocks, Correlation, KnownPrecision, Markov
from mmmc_rs.errors import ModelError
from mmmc_rs.machine import require_memory
from mmmc_rs.util.arrays import Floats


def correlate(among: Correlation, values: Floats, noise: Floats) -> Floats:
    """Correlate the rows of `noise`, units × draws, in place.

    `values` has the correlation's parameters × draws, or × 1.
    """
    predictors = linear_predictor(among["linear"], values)
    with np.errstate(over="ignore"):
        correlations = INVERSE_LINKS[among["link"] if among["name"] == "blocks" else "log"](
            predictors
        )
    try:
        if (correlations >= 1).any():
            raise np.linalg.LinAlgError
        if among["name"] == "markov":
            return _series(among, correlations, noise)
        return _blocks(among, correlations, noise)
    except np.linalg.LinAlgError:
        raise ModelError("Those correlations are not positive definite.") from None


def spatial(among: KnownPrecision, noise: Floats) -> Floats:
    """Intrinsic CAR effects with a variance parameter of 1, from areas × draws of noise."""
    from scipy import linalg

    areas = len(noise)
    require_memory(16.0 * areas**2, "Simulating the spatial effects", "Use a smaller map.")
    precision = np.diag(among["diagonal"])
    precision[among["rows"], among["columns"]] = among["below"]
    factor = linalg.cholesky(precision, lower=True, overwrite_a=True)
    coordinates = linalg.solve_triangular(factor, noise, lower=True, trans="T")
    return sparse_matrix(among["basis"], areas) @ coordinates


def _series(among: Markov, correlations: Floats, noise: Floats) -> Floats:
    fresh = np.sqrt(1 - correlations**2)
    for earlier, later, own in zip(among["earlier"], among["later"], among["classes"], strict=True):
        noise[later] = correlations[own] * noise[earlier] + fresh[own] * noise[later]
    return noise


def _blocks(among: Blocks, correlations: Floats, noise: Floats) -> Floats:
    # The last class is that of the pairs that are uncorrelated.
    correlations = np.pad(correlations, ((0, 1), (0, 0)))
    members, classes = among["members"], among["classes"]
    for size, repeats in zip(among["sizes"].tolist(), among["repeats"].tolist(), strict=True):
        units, members = np.split(members, [size * repeats])
        own, classes = np.split(classes, [size * (size - 1) // 2])
        units, block, below = units.reshape(repeats, size), np.eye(size), np.tril_indices(size, -1)
        for draw in range(noise.shape[1]):
            block[below] = correlations[own, draw % correlations.shape[1]]
            noise[units, draw] = noise[units, draw] @ np.linalg.cholesky(block).T
    return noise
