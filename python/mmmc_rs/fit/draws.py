"""Joint draws of parameters and unit effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from mmmc_rs.design.naming import coefficient_names, covariances_of, names_of, variances_of
from mmmc_rs.engine.predictions import Effects
from mmmc_rs.errors import warn
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats, Integers


@dataclass(frozen=True)
class Draws:
    """Unit effects come from `kept`, or else from independent normals, or else are fixed.

    Attributes:
        parameters: Each one's draws by name, as `ModelInfo.named` gives them.
        effect_mean, effect_sd: Of each unit effect.
        kept: Draws × unit effects.
        picks: The row of `kept` that goes with each draw.
        caveat: A warning to give if the unit effects are used.
    """

    parameters: dict[str, Floats]
    effect_mean: Floats
    effect_sd: Floats | None = None
    kept: Any = None
    picks: Integers | None = None
    caveat: str | None = None

    def __len__(self) -> int:
        return len(next(iter(self.parameters.values())))

    def spaced(self, count: int) -> "Draws":
        """So many draws, evenly spaced; they repeat if there are too few."""
        chosen = np.arange(count) * len(self) // count
        parameters = {name: values[chosen] for name, values in self.parameters.items()}
        picks = None if self.picks is None else self.picks[chosen]
        return replace(self, parameters=parameters, picks=picks)

    def stacked(self, names: Sequence[str]) -> Floats:
        """Names × draws."""
        return np.array([self.parameters[name] for name in names])

    def covariance(self, name: str, effects: Sequence[str]) -> Floats:
        """Draws × k × k for one unit's effects; 1 where a variance function stands in for it."""
        variances, width = variances_of(name, effects), len(effects)
        matrix, (first, second) = np.empty((len(self), width, width)), np.triu_indices(width, 1)
        values = self.stacked(names_of(variances + covariances_of(variances))).T
        matrix[:, range(width), range(width)] = values[:, :width]
        matrix[:, first, second] = matrix[:, second, first] = values[:, width:]
        return matrix

    def effects(self, places: Integers) -> Effects:
        """The engine's entries for some unit effects."""
        if self.caveat and len(places):
            warn(self.caveat)
        if self.picks is not None:
            return {"kept": self.kept.T[np.ix_(places, self.picks)].ravel()}
        sds = None if self.effect_sd is None else self.effect_sd[places]
        return {"means": self.effect_mean[places], "sds": sds}

    def effect_values(self, places: Integers, seed: int) -> Any:
        """The draws of an array of unit effects, along one more axis."""
        entries, shape = self.effects(places.ravel()), (places.size, len(self))
        if "kept" in entries:
            return entries["kept"].reshape(*places.shape, len(self))
        values = np.broadcast_to(entries["means"][:, None], shape).copy()
        if entries["sds"] is not None:
            for own, place, sd in zip(values, places.flat, entries["sds"], strict=True):
                own += sd * standard_normal([seed, place], shape[1:], False)
        return values.reshape(*places.shape, len(self))


def coefficients(info: ModelInfo) -> list[str]:
    """The name for each fixed column of each linear predictor."""
    return coefficient_names(info.family.predictors(), info.encoder.scaling.names)


def standard_normal(seeds: list[Any], shape: tuple[int, ...], stratified: bool) -> Floats:
    """Noise with the draws along its last axis; if `stratified`, shuffled normal quantiles."""
    rng = np.random.default_rng([*map(int, seeds), 3])
    if not stratified:
        return rng.normal(size=shape)
    return rng.permuted(np.broadcast_to(_quantiles(shape[-1]), shape), axis=-1)


@lru_cache(maxsize=1)
def _quantiles(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf((at + 0.5) / count) for at in range(count)])


def root(covariance: Floats) -> Floats:
    """R with RR' = covariance, over the last two axes. It may be singular, and on any scale."""
    sds = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))[..., None]
    divisors = np.where(sds > 0, sds, 1)
    values, vectors = np.linalg.eigh(covariance / divisors / divisors.swapaxes(-1, -2))
    scaled = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return sds * (scaled @ vectors.swapaxes(-1, -2))
