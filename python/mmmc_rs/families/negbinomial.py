"""Counts that vary more than Poisson counts do."""

import numpy as np

from mmmc_rs.design.covariance.within import within_spec
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.naming import variances_of
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.engine.spec import FamilySpec
from mmmc_rs.families.base import Response
from mmmc_rs.families.poisson import Poisson


class NegativeBinomial(Poisson):
    """y ~ Poisson(g exp η), where g is gamma with mean 1 and variance var(overdispersion)."""

    name = "negbinomial"
    hazard = None
    dispersion = "var(overdispersion)"

    def spec(self, response: Response, design: Design, parameters: Parameters) -> FamilySpec:
        multiplier = within_spec(variances_of("overdispersion"), np.ones(1), parameters)
        return super().spec(response, design, parameters) | {"within": multiplier}
