"""Draws from the normal distribution that an estimate gives its coefficients and unit effects.

With the variances taken as known, β = β̂ + Aξ and u = û + Bξ + e. Here ξ is standard normal, and e
has the sparse precision of the effects given the coefficients.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmmc_rs import engine
from mmmc_rs.design.covariance.linear import sparse_matrix
from mmmc_rs.engine import predictions
from mmmc_rs.engine.tasks import Triangle
from mmmc_rs.fit.ml.maximum import Maximum
from mmmc_rs.machine import require_memory, total_memory
from mmmc_rs.util.arrays import Floats, owners, starts_of

Singles = NDArray[np.float32]

MOST_DRAWS = 4000
_FEWEST_DRAWS = 200
_EFFECT_VALUES = 1 << 26
_MOST_FLOPS = 2e11
_CAVEAT = (
    "The classifications cross too thoroughly to factorise, so the errors of different units' "
    "effects are treated as independent, given the coefficients. Where units also nest, that "
    "widens intervals."
)


def parameter_draws(maximum: Maximum) -> Floats:
    """Draws × parameters."""
    return _parameters(maximum, _noise(len(maximum.directions), MOST_DRAWS))


def joint_draws(maximum: Maximum, widths: list[int], units: list[int]) -> tuple[Any, ...]:
    """Draws × parameters, draws × unit effects, and a warning or None, for terms of these sizes."""
    sources, size = len(maximum.directions), len(maximum.effect_mean)
    count = int(np.clip(_EFFECT_VALUES // size, _FEWEST_DRAWS, MOST_DRAWS))
    require_memory(10.0 * count * size, "Draws of the unit effects", "Use effects=False.")
    shared, own = np.split(_noise(sources + size, count), [sources])
    errors, caveat = _solved(maximum.effect_precision, own), None
    if not errors.size:
        unit_of = owners(np.repeat(widths, units))
        errors, caveat = _solved(_within_units(maximum.effect_precision, unit_of), own), _CAVEAT
    errors = errors.reshape(own.shape)
    parts = np.split(errors, np.cumsum(np.multiply(widths, units))[:-1])
    terms = zip(parts, maximum.effect_bases, maximum.effect_shears, units, widths, strict=True)
    for part, basis, shear, length, k in terms:
        if basis:
            part[:] = (sparse_matrix(basis, length) @ part.reshape(length, -1)).reshape(part.shape)
        if shear is not None:
            part[:] = (shear.reshape(k, k) @ part.reshape(length, k, -1)).reshape(part.shape)
    if caveat:
        sds = np.sqrt(np.einsum("es,es->e", errors, errors) / errors.shape[1])
        errors *= (maximum.effect_sd / np.where(sds > 0, sds, 1))[:, None]
    errors += maximum.effect_directions.T @ shared[: len(maximum.effect_directions)]
    effects = np.hstack([errors, -errors])
    effects += maximum.effect_mean.astype(np.float32)[:, None]
    return _parameters(maximum, shared), effects.T, caveat


def _noise(sources: int, count: int) -> Singles:
    """Sources × half the draws; the rest mirror them. The first sources' moments are exact."""
    noise = np.random.default_rng(0).standard_normal((sources, count // 2), np.float32)
    first = noise[: count // 8].astype(np.float64)
    factor = np.linalg.cholesky(first @ first.T / (noise.shape[1] - 0.5))
    noise[: len(first)] = np.linalg.inv(factor) @ first
    return noise


def _parameters(maximum: Maximum, noise: Singles) -> Floats:
    moves = noise.T @ maximum.directions
    return maximum.estimates + np.vstack([moves, -moves])


def _solved(precision: Triangle, noise: Singles) -> Any:
    """Empty if the precision is too costly to factorise."""
    settings: predictions.Normal = {
        **precision,
        "noise": noise.ravel(),
        "max_bytes": int(min(total_memory() / 6, 2**40)),
        "max_flops": _MOST_FLOPS,
    }
    return engine.predict("effects", settings)


def _within_units(precision: Triangle, unit_of: Any) -> Triangle:
    """Only the entries between effects of one unit."""
    columns = owners(np.diff(precision["starts"]))
    kept = unit_of[precision["rows"]] == unit_of[columns]
    starts = starts_of(np.bincount(columns[kept])).astype(np.uint32)
    return {"starts": starts, "rows": precision["rows"][kept], "values": precision["values"][kept]}
