"""Takes out of a problem the coefficients on which its likelihood does not depend."""

from dataclasses import replace

import numpy as np

from mmmc_rs.design.naming import coefficient_names
from mmmc_rs.model.problem import Problem


def without_uninformed(problem: Problem) -> Problem:
    """The problem itself, unless only a prior could inform some of its coefficients."""
    info, fixed = problem.info, problem.spec["fixed"]
    if not info.uninformed:
        return problem
    coefficients = coefficient_names(info.family.predictors(), info.encoder.scaling.names)
    kept = np.flatnonzero(~np.isin(coefficients, info.uninformed))
    precision = fixed["prior_precision"].reshape(len(coefficients), -1)[np.ix_(kept, kept)]
    fixed = {
        "centres": fixed["centres"][kept],
        "scales": fixed["scales"][kept],
        "prior_mean": fixed["prior_mean"][kept],
        "columns": [fixed["columns"][at] for at in kept],
        "prior_precision": precision.ravel(),
    }
    parameters = [own for own in info.parameters if own.name not in info.uninformed]
    spec = problem.spec | {"fixed": fixed}
    return replace(problem, info=replace(info, parameters=parameters), spec=spec)
