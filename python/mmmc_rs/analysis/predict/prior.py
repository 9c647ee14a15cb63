"""Draws a model's parameters from their prior, as the engine's spec states it."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmmc_rs.analysis.predict.correlated import correlate
from mmmc_rs.design.covariance.linear import sparse_matrix
from mmmc_rs.engine.spec import Correlation, Prior, Variance, Within
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.draws import root
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arrays import Floats

_ATTEMPTS = 2000
_TOO_WIDE = (
    "A prior of this model is flat, or too wide to draw from. Give simulate() the parameters, or "
    "give the model narrower priors."
)


def draw_prior(problem: Problem, rng: np.random.Generator) -> dict[str, float]:
    """A value for each parameter."""
    info, spec = problem.info, problem.spec
    family, names = info.family, info.names
    mean, precision = spec["fixed"]["prior_mean"], spec["fixed"]["prior_precision"]
    precision = precision.reshape(len(mean), len(mean))
    if not np.diag(precision).all():
        raise ModelError(_TOO_WIDE)
    values = np.zeros(len(names))
    values[: len(mean)] = mean + np.linalg.solve(root(precision).T, rng.normal(size=len(mean)))
    cuts = info.names_of_kind("cut")
    if cuts:
        ordered = np.sort(rng.normal(size=len(cuts))) / np.sqrt(spec["family"]["cut_precision"])
        first = names.index(cuts[0])
        values[first + 1 : first + len(cuts)] = (ordered - ordered.mean())[1:]
    values = family.to_user(values, info.encoder.scaling, names)
    parts = [*(term["covariance"] for term in spec["terms"]), spec["family"]]
    with np.errstate(all="ignore"):
        others = [value for part in parts for value in _covariance(part, rng)]
        if family.reciprocal:
            others[-1] = 1 / np.float64(others[-1])
    values[~np.isin(names, info.names_of_kind("coefficient", "cut"))] = others
    if not np.isfinite(values).all():
        raise ModelError(_TOO_WIDE)
    return dict(zip(names, values.tolist(), strict=True))


def _covariance(spec: Any, rng: np.random.Generator) -> Iterator[float]:
    """The parameters of a structure, and then of those inside it."""
    if spec.get("within"):
        yield from _within(spec["within"], rng)
    if "linear" in spec:
        yield from _function(spec, rng)
    for key in ("covariance", "among", "correlation"):
        if spec.get(key):
            yield from _covariance(spec[key], rng)


def _within(within: Within, rng: np.random.Generator) -> Floats:
    from scipy import stats

    width = len(within["typical"])
    if "known" in within:
        matrix = within["known"].reshape(width, width)
    elif wishart := within.get("wishart"):
        scale = wishart["scale"].reshape(width, width)
        matrix = stats.invwishart.rvs(wishart["df"], scale, random_state=rng)
    else:
        variances = np.array([_variance(prior, rng) for prior in within["priors"]])
        if not within["correlated"]:
            return variances
        # The correlations of k + 1 standard normal vectors are uniform, which is LKJ(1).
        vectors = rng.normal(size=(width, width + 1))
        vectors *= (np.sqrt(variances) / np.linalg.norm(vectors, axis=1))[:, None]
        matrix = vectors @ vectors.T
    return np.append(np.diag(matrix), matrix[np.triu_indices(width, 1)])


def _variance(prior: Prior, rng: np.random.Generator) -> float:
    if prior["name"] == "half_t":
        return (prior["scale"] * rng.standard_t(prior["df"])) ** 2
    if prior["name"] == "inverse_gamma":
        return prior["scale"] / np.float64(rng.gamma(prior["shape"]))
    if prior["name"] == "known":
        return prior["variance"]
    value = prior["lower"] + rng.random() * (prior["upper"] - prior["lower"])
    return value**2 if prior["name"] == "uniform_sd" else value


def _function(among: Variance | Correlation, rng: np.random.Generator) -> Floats:
    """The coefficients are normal, but only where they give a valid covariance."""
    linear = among["linear"]
    count = linear["count"]
    prior, basis, report = (
        sparse_matrix(m, count) for m in (linear["prior"], linear["basis"], linear["report"])
    )
    if prior.shape[0] < count:
        raise ModelError(_TOO_WIDE)
    for _ in range(_ATTEMPTS):
        own = np.linalg.solve(prior.toarray(), linear["prior_mean"] + rng.normal(size=count))
        if among["name"] == "variance":
            if among["link"] == "log" or (basis @ own > 0).all():
                return report @ own
            continue
        listed = (
            among["members"] if among["name"] == "blocks" else [among["earlier"], among["later"]]
        )
        units = 1 + int(np.max(listed))
        with contextlib.suppress(ModelError):
            correlate(among, (report @ own)[:, None], np.zeros((units, 1)))
            return report @ own
    raise ModelError(
        "The prior of a variance or correlation function hardly ever gives a valid covariance. "
        "Give simulate() the parameters."
    )
