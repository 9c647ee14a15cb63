"""The covariance of one unit's effects: its parameter names, priors and part of the spec."""

from typing import Any

import numpy as np

from mmmc_rs import priors
from mmmc_rs.data.arrays import Floats
from mmmc_rs.design.naming import Parameter, covariances_of, names_of
from mmmc_rs.design.parameters import Parameters, Unscaled
from mmmc_rs.errors import ModelError

_DEFAULT_DF = 3
_DEFAULT_SCALE = 2.5
_DIFFUSE = priors.InverseGamma(0.001, 0.001)


def covariance_spec(
    variances: list[Parameter],
    typical: Floats,
    parameters: Parameters,
    *,
    correlated: bool = True,
) -> dict[str, Any]:
    """Declare a term's variances and covariances. `typical` is s / rms(z) for each effect."""
    correlated = correlated and len(variances) > 1
    covariances = covariances_of(variances) if correlated else []
    own = [parameters.claim(variance.name) for variance in variances]
    key = f"cov({variances[0].term})"
    whole = parameters.claim(key) if correlated else None
    if usual := correlated and parameters.diffuse and all(p is None for p in (whole, *own)):
        whole = priors.InverseWishart(len(variances), np.eye(len(variances)))
    if whole is None:
        within: dict[str, Any] = {"correlated": correlated}
        within["priors"] = [
            _variance_spec(variance, prior, sd, parameters)
            for variance, prior, sd in zip(variances, own, typical, strict=True)
        ]
        parameters.declare(covariances)
        if correlated:
            parameters.priors[key] = "correlations ~ LKJ(1)"
    elif any(prior is not None for prior in own):
        raise ModelError(
            f"{key} has a prior for the whole matrix, so its variances cannot have their own."
        )
    else:
        within, parameters.priors[key] = _matrix_spec(key, whole, len(variances))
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
    return {"within": {"typical": typical, **within}, "among": None}


def reciprocal_spec(name: str, typical: float, parameters: Parameters) -> dict[str, Any]:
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
) -> dict[str, Any]:
    if prior is None:
        default = priors.HalfT(_DEFAULT_DF, _DEFAULT_SCALE * typical)
        prior = _DIFFUSE if parameters.diffuse else default
    if isinstance(prior, priors.ScaledInverseChiSquared):
        prior = priors.InverseGamma(prior.df / 2, prior.df * prior.variance / 2)
    if isinstance(prior, priors.InverseWishart) and np.size(prior.scale) == 1:
        prior = priors.InverseGamma(prior.df / 2, np.asarray(prior.scale).item() / 2)
    match prior:
        case priors.HalfT(df, scale):
            kind, values = "half_t", {"df": df, "scale": scale}
            words = f"sd ~ half-t({df:g}), scale {scale:.4g}"
        case priors.InverseGamma(shape, scale):
            kind, values = "inverse_gamma", {"shape": shape, "scale": scale}
            words = f"InverseGamma({shape:.4g}, {scale:.4g})"
        case priors.UniformVariance(lower, upper) | priors.UniformSD(lower, upper):
            on = "sd" if isinstance(prior, priors.UniformSD) else "variance"
            kind, values = f"uniform_{on}", {"lower": lower, "upper": upper}
            words = f"{on} ~ Uniform({lower:.4g}, {upper:.4g})"
        case priors.Known(variance) if np.size(variance) == 1:
            kind, values = "known", {"variance": np.asarray(variance).item()}
            words = f"known to be {values['variance']:.4g}"
        case _:
            raise ModelError(
                f"{own.name} takes HalfT, InverseGamma, ScaledInverseChiSquared, UniformVariance, "
                f"UniformSD or Known from mmmc_rs.priors, not {prior!r}."
            )
    parameters.declare([own], known=[float(values["variance"])] if kind == "known" else None)
    parameters.priors[own.name] = words
    return {"name": kind, **{key: float(value) for key, value in values.items()}}


def _matrix_spec(key: str, prior: Any, width: int) -> tuple[dict[str, Any], str]:
    match prior:
        case priors.InverseWishart(df, scale) if np.shape(scale) == (width, width):
            matrix = np.array(scale, np.float64)
            shown = "I" if (matrix == np.eye(width)).all() else matrix.tolist()
            spec = {"df": float(df), "scale": matrix.ravel()}
            return {"wishart": spec}, f"InverseWishart({df:g}, {shown})"
        case priors.Known(variance) if np.shape(variance) == (width, width):
            matrix = np.array(variance, np.float64)
            return {"known": matrix.ravel()}, f"known to be {matrix.tolist()}"
    raise ModelError(f"{key} takes InverseWishart or Known, with a {width}×{width} matrix.")
