"""Reads a saved fit, and refuses one whose parts do not agree."""

import math
from typing import Any

import numpy as np

from mmmc_rs.errors import ModelError
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.mcmc.samples import DIAGNOSTICS, Samples
from mmmc_rs.fit.ml.maximum import Maximum
from mmmc_rs.fit.saved.info import info_from_state
from mmmc_rs.fit.saved.migration import with_later_fields
from mmmc_rs.fit.saved.records import expected, from_fields
from mmmc_rs.fit.saved.rows import rows_from_state
from mmmc_rs.fit.saved.writing import FORMAT, KIND
from mmmc_rs.fit.storage import container
from mmmc_rs.fit.storage.atomic import FilePath
from mmmc_rs.model.problem import ModelInfo


def read(path: FilePath) -> Fit:
    """The fit that `save` wrote."""
    contents = container.read(path, KIND, FORMAT)
    try:
        values = with_later_fields(contents.values)
        values = expected("fit", values, ["model", "rows", "dic"], ["posterior", "estimate"])
        info = info_from_state(values["model"])
        problem = None if values["rows"] is None else rows_from_state(info, values["rows"])
        if "posterior" in values:
            return Fit(info, _samples(info, values["posterior"]), problem, values["dic"])
        return Fit(info, _maximum(info, values["estimate"]), problem)
    except ModelError as error:
        raise ModelError(
            f"{path}, written by mmmc-rs {contents.release}, is damaged or has a model that this "
            f"release cannot read: {error}"
        ) from None
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise container.damaged(path) from error


def _samples(info: ModelInfo, saved: dict[str, Any]) -> Samples:
    samples = from_fields(Samples, saved, run=None)
    (chains, length, _), kept = samples.draws.shape, samples.effect_draws.shape[1]
    parameters, effects = len(info.names), _effects(info, samples)
    _require(samples.draws, chains, length, parameters)
    _require(samples.divergent, chains, length)
    _require(samples.effect_draws, chains, kept, effects)
    for name in DIAGNOSTICS:
        _require(samples.diagnostics[name], parameters)
    stride = samples.effect_stride
    if min(chains, length, stride) < 1 or kept not in (0, math.ceil(length / stride)):
        raise ValueError("the draws of the effects do not match the others")
    return samples


def _maximum(info: ModelInfo, saved: dict[str, Any]) -> Maximum:
    maximum, parameters = from_fields(Maximum, saved), len(info.names)
    effects, sources = _effects(info, maximum), len(maximum.directions)
    _require(maximum.directions, sources, parameters)
    _require(maximum.effect_directions, min(len(maximum.effect_directions), sources), effects)
    _require_sparse(maximum.effect_precision, "rows", effects)
    for term, basis in zip(info.encoder.terms, maximum.effect_bases, strict=True):
        if basis is not None:
            _require_sparse(basis, "columns", len(term.units))
    _require(maximum.estimates, parameters)
    _require(maximum.errors, parameters)
    _require(maximum.covariance, parameters, parameters)
    for columns, shear in zip(info.effects, maximum.effect_shears, strict=True):
        if shear is not None:
            _require(shear, len(columns) ** 2)
    if maximum.rival is not None:
        _require(maximum.rival, parameters)
    if maximum.profile is not None:
        _require(maximum.profile, parameters, 2)
    if not set(info.names).issuperset(maximum.boundary + maximum.unidentified):
        raise ValueError("an unknown parameter is named")
    return maximum


def _effects(info: ModelInfo, numbers: Samples | Maximum) -> int:
    """How many unit effects were saved: the terms' own, and perhaps a latent one for each row."""
    count = len(numbers.effect_mean)
    if count - info.effect_starts[-1] not in (0, info.rows) or not all(info.effects):
        raise ValueError("the effects do not match the units")
    _require(numbers.effect_mean, count)
    _require(numbers.effect_sd, count)
    return count


def _require_sparse(matrix: Any, indices: str, size: int) -> None:
    starts, places, values = matrix["starts"], matrix[indices], matrix["values"]
    _require(starts, size + 1)
    _require(places, starts[-1])
    _require(values, starts[-1])
    typed = (starts.dtype, places.dtype, values.dtype) == (np.uint32, np.uint32, np.float64)
    if not typed or starts[0] or (starts[1:] < starts[:-1]).any() or (places >= size).any():
        raise ValueError("a sparse matrix is malformed")


def _require(array: np.ndarray, *shape: int) -> None:
    if array.shape != shape:
        raise ValueError(f"expected the shape {shape}, not {array.shape}")
