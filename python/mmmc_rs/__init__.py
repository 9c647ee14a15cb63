"""Fast multilevel models for crossed and multiple-membership data.

import mmmc_rs as mmmc

model = mmmc.Model("outcome ~ age + (1 | hospital) + (1 | practice)", mmmc.example_data())
print(model.sample(seed=1))
"""

from mmmc_rs import priors
from mmmc_rs.analysis.compare.validation import CrossValidation
from mmmc_rs.api.comparison import compare
from mmmc_rs.api.estimate import Estimate
from mmmc_rs.api.model import Model
from mmmc_rs.api.posterior import Posterior
from mmmc_rs.api.saved import load
from mmmc_rs.data.episodes import person_period
from mmmc_rs.data.example import example_data
from mmmc_rs.data.files import read_table
from mmmc_rs.data.membership import Membership
from mmmc_rs.design.covariance.options import Correlation, Variance
from mmmc_rs.errors import ConvergenceWarning, ModelError, ModelWarning
from mmmc_rs.fit.mcmc.checkpoint import checkpoint_draws
from mmmc_rs.fit.mcmc.classic import Classic

__all__ = [
    "Classic",
    "ConvergenceWarning",
    "Correlation",
    "CrossValidation",
    "Estimate",
    "Membership",
    "Model",
    "ModelError",
    "ModelWarning",
    "Posterior",
    "Variance",
    "checkpoint_draws",
    "compare",
    "example_data",
    "load",
    "person_period",
    "priors",
    "read_table",
]


def __getattr__(name: str) -> str:
    if name == "__version__":
        from mmmc_rs.engine import version

        return version()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
