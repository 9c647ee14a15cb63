"""The covariance of one unit's effects: its parameter names, priors and part of the spec."""

from typing import Any

import numpy as np

from mmmc_rs import priors
from mmmc_rs.design.naming import Parameter, covariances_of, names_of
from mmmc_rs.design.parameters import Parameters, Unscaled
from mmmc_rs.engine import spec
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Floats

_DEFAULT_DF = 3
_DEFAULT_SCALE = 2.5
_DIFFUSE = priors.InverseGamma(0.001, 0.001)


def within_spec(
    variances: list[Parameter],
    typical: Floats,
    parameters: Parameters,
    *,
    correlated: bool = True,
) -> spec.Within:
    """Declare a term's variances and covariances. `typical` is s / rms(z) for each effect."""
    correlated = correlated and len(variances) > 1
    covariances = covariances_of(variances) if correlated else []
    own = [parameters.claim(variance.name) for variance in variances]
    key = f"cov({variances[0].term})"
    whole = parameters.claim(key) if correlated else None
    if usual := correlated and parameters.diffuse and all(p is None for p in (whole, *own)):
        whole = priors.InverseWishart(len(variances), np.eye(len(variances)))
    if whole is None:
        each = [
            _variance_spec(variance, prior, sd, parameters)
            for variance, prior, sd in zip(variances, own, typical, strict=True)
        ]
        within = spec.Within(typical=typical, correlated=correlated, priors=each)
        parameters.declare(covariances)
        if correlated:
            parameters.priors[key] = "correlations ~ LKJ(1)"
    elif any(prior is not None for prior in own):
        raise ModelError(
            f"{key} has a prior for the whole matrix, so its variances cannot have their own."
        )
    else:
        within, parameters.priors[key] = _matrix_spec(key, whole, typical)
        if usual and parameters.unscaled is not None:
            scale = within["wishart"]["scale"]
            parameters.unscaled.append(
                Unscaled(key, names_of(variances + covariances), typical, scale)
            )
        known = None
        if isinstance(whole, priors.Known):
            matrix = np.array(whole.variance, np.float64)
            known = np.append(np.diag(matrix), matrix[np.triu_indices_from(matrix, 1)]).tolist()
        parameters.declare(variances + covariances, known=known)
    return within


def reciprocal_spec(name: str, typical: float, parameters: Parameters) -> spec.Within:
    """Declare a family's parameter whose reciprocal takes a variance's priors, as "1/name".

    The search for it starts where the root of that reciprocal is `typical`.
    """
    own, inverse = Parameter("family", effect=name), Parameter("family", effect=f"1/{name}")
    if name in parameters.names:
        raise ModelError(f"The family has a parameter called {name}. Rename the column {name!r}.")
    prior = _variance_spec(inverse, parameters.claim(inverse.name), 1.0, parameters)
    parameters.declared.remove(inverse)
    known = parameters.known.pop(inverse.name, None)
    parameters.declare([own], known=[1 / known] if known else None)
    return {"typical": np.array([typical]), "correlated": False, "priors": [prior]}


def _variance_spec(
    own: Parameter, prior: Any, typical: float, parameters: Parameters
) -> spec.Prior:
    if prior is None:
        default = priors.HalfT(_DEFAULT_DF, _DEFAULT_SCALE * typical)
        prior = _DIFFUSE if parameters.diffuse else default
    if isinstance(prior, priors.ScaledInverseChiSquared):
        prior = priors.InverseGamma(prior.df / 2, prior.df * prior.variance / 2)
    if isinstance(prior, priors.InverseWishart) and np.size(prior.scale) == 1:
        prior = priors.InverseGamma(prior.df / 2, np.asarray(prior.scale).item() / 2)
    found: spec.Prior
    match prior:
        case priors.HalfT(df, scale):
            found = {"name": "half_t", "df": float(df), "scale": float(scale)}
            words = f"sd ~ half-t({df:g}), scale {scale:.4g}"
        case priors.InverseGamma(shape, scale):
            found = {"name": "inverse_gamma", "shape": float(shape), "scale": float(scale)}
            words = f"InverseGamma({shape:.4g}, {scale:.4g})"
        case priors.UniformVariance(lower, upper):
            found = {"name": "uniform_variance", "lower": float(lower), "upper": float(upper)}
            words = f"variance ~ Uniform({lower:.4g}, {upper:.4g})"
        case priors.UniformSD(lower, upper):
            found = {"name": "uniform_sd", "lower": float(lower), "upper": float(upper)}
            words = f"sd ~ Uniform({lower:.4g}, {upper:.4g})"
        case priors.Known(variance) if np.size(variance) == 1:
            value = float(np.asarray(variance).item())
            found, words = {"name": "known", "variance": value}, f"known to be {value:.4g}"
        case _:
            raise ModelError(
                f"{own.name} takes HalfT, InverseGamma, ScaledInverseChiSquared, UniformVariance, "
                f"UniformSD or Known from mmmc_rs.priors, not {prior!r}."
            )
    parameters.declare([own], known=[found["variance"]] if found["name"] == "known" else None)
    parameters.priors[own.name] = words
    return found


def _matrix_spec(key: str, prior: Any, typical: Floats) -> tuple[spec.Within, str]:
    width = len(typical)
    match prior:
        case priors.InverseWishart(df, scale) if np.shape(scale) == (width, width):
            matrix = np.array(scale, np.float64)
            shown = "I" if (matrix == np.eye(width)).all() else matrix.tolist()
            wishart = spec.Wishart(df=float(df), scale=matrix.ravel())
            return {"typical": typical, "wishart": wishart}, f"InverseWishart({df:g}, {shown})"
        case priors.Known(variance) if np.shape(variance) == (width, width):
            matrix = np.array(variance, np.float64)
            return {"typical": typical, "known": matrix.ravel()}, f"known to be {matrix.tolist()}"
    raise ModelError(f"{key} takes InverseWishart or Known, with a {width}×{width} matrix.")
