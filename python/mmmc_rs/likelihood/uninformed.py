"""Takes out of a problem the coefficients on which its likelihood does not depend."""

from dataclasses import replace

import numpy as np

from mmmc_rs.design.naming import coefficient_names
from mmmc_rs.problem import Problem


def without_uninformed(problem: Problem) -> Problem:
    """The problem itself, unless only a prior could inform some of its coefficients."""
    blueprint, fixed = problem.blueprint, problem.spec["fixed"]
    if not blueprint.uninformed:
        return problem
    coefficients = coefficient_names(blueprint.family.predictors(), blueprint.encoder.scaling.names)
    kept = np.flatnonzero(~np.isin(coefficients, blueprint.uninformed))
    precision = fixed["prior_precision"].reshape(len(coefficients), -1)[np.ix_(kept, kept)]
    fixed = {
        "centres": fixed["centres"][kept],
        "scales": fixed["scales"][kept],
        "prior_mean": fixed["prior_mean"][kept],
        "columns": [fixed["columns"][at] for at in kept],
        "prior_precision": precision.ravel(),
    }
    parameters = [own for own in blueprint.parameters if own.name not in blueprint.uninformed]
    spec = problem.spec | {"fixed": fixed}
    return replace(problem, blueprint=replace(blueprint, parameters=parameters), spec=spec)
