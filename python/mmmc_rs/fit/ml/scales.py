"""Completes MLwiN's priors, which scale each inverse Wishart by the matrix's ML estimate."""

from dataclasses import replace

import numpy as np

from mmmc_rs.engine import Engine
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.ml.fitting import maximize
from mmmc_rs.fit.ml.settings import checked_settings
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arrays import Floats

# A singular estimate's variances grow by this share; an sd of 0 becomes it, times a typical sd.
_FLOOR = 0.01


def with_estimated_scales(problem: Problem) -> Problem:
    """The problem with its `unscaled` priors filled in."""
    if not problem.unscaled:
        return problem
    settings = checked_settings(
        reml=False, profile=False, quadrature=1, iterations=200, solver="auto", probes=16, seed=0
    )
    try:
        maximum = maximize(Engine(problem.spec), problem, settings)
    except ModelError as error:
        raise ModelError(
            f"priors='mlwin' needs a maximum likelihood estimate. {error} Give "
            f"{problem.unscaled[0].key} a priors.InverseWishart of your own."
        ) from None
    info = problem.info
    values = dict(zip(info.names, maximum.estimates, strict=True))
    words, warnings = dict(info.priors), list(info.warnings)
    if not maximum.converged:
        warnings.append("The search for the estimates that scale priors='mlwin' did not converge.")
    for prior in problem.unscaled:
        width = len(prior.typical)
        estimates = np.array([values[name] for name in prior.names])
        matrix, (first, second) = np.diag(estimates[:width]), np.triu_indices(width, 1)
        matrix[first, second] = matrix[second, first] = estimates[width:]
        if _is_singular(matrix):
            matrix = _lifted(matrix, prior.typical)
            warnings.append(
                f"The ML estimate of {prior.key} is singular, so priors='mlwin' uses a positive "
                "definite matrix near it. The default priors need no estimate."
            )
        prior.scale[:] = width * matrix.ravel()
        rounded = [[float(f"{value:.4g}") for value in row] for row in matrix]
        words[prior.key] = f"InverseWishart({width}, {width} × {rounded})"
    info = replace(info, priors=words, warnings=warnings)
    return replace(problem, info=info, unscaled=[])


def _is_singular(matrix: Floats) -> bool:
    sds = np.sqrt(np.diag(matrix))
    return not sds.all() or np.linalg.eigvalsh(matrix / np.outer(sds, sds))[0] < 1e-8


def _lifted(matrix: Floats, typical: Floats) -> Floats:
    variances = np.diag(matrix)
    return matrix + np.diag(np.where(variances > 0, _FLOOR * variances, (_FLOOR * typical) ** 2))
