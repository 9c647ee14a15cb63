"""Opens a saved fit as the class that wrote it."""

import os

from mmmc_rs.api.estimate import Estimate
from mmmc_rs.api.posterior import Posterior
from mmmc_rs.fit.ml.maximum import Maximum
from mmmc_rs.fit.saved.reading import read


def load(path: str | os.PathLike[str]) -> Posterior | Estimate:
    """The posterior or estimate that `save` wrote. Loading runs no code from the file.

    Args:
        path: The file.

    Raises:
        ModelError: If it is missing, cut short, damaged, foreign or in a newer format.
    """
    fit = read(path)
    if isinstance(fit.numbers, Maximum):
        return Estimate(fit.info, fit.numbers, fit.problem)
    posterior = Posterior(fit.info, fit.numbers, fit.problem)
    posterior._fit.dic = fit.dic
    return posterior
