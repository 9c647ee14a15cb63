"""Families with a linear predictor for each of several categories or responses."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from mmmc_rs.design.encoder import Design
from mmmc_rs.design.fixed.coefficients import coefficient_prior, standardised
from mmmc_rs.design.fixed.scaling import Scaling
from mmmc_rs.design.naming import effect_names, variances_of
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.random.terms import MAX_EFFECTS
from mmmc_rs.design.stacking import Stacking
from mmmc_rs.engine.spec import Spec
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Family, Response
from mmmc_rs.util.arrays import Floats, Integers


class Stacked(Family):
    """Every coefficient and every effect has a copy for each of `predictors()`."""

    @abstractmethod
    def stacking(self, response: Response) -> Stacking:
        """The engine's rows."""

    def sizes(self, response: Response) -> Integers:
        return np.bincount(self.stacking(response).observations)

    def scales(self, response: Response) -> tuple[Floats, Floats]:
        """Each predictor's location and spread, for the default priors."""
        return np.zeros(len(self.predictors())), np.ones(len(self.predictors()))

    def engine_spec(
        self, response: Response, design: Design, scaling: Scaling, parameters: Parameters
    ) -> Spec:
        stacking, predictors = self.stacking(response), self.predictors()
        locations, spreads = self.scales(response)
        locations = locations - self.offset_level(design)
        columns = stacking.columns(standardised(design.fixed, scaling))
        prior = coefficient_prior(scaling, parameters, locations, spreads, predictors=predictors)
        widened = [
            replace(
                term,
                effects=effect_names(predictors, term.effects),
                magnitudes=np.outer(1 / spreads, term.magnitudes).ravel(),
            )
            for term in design.terms
        ]
        terms = []
        for at, term in enumerate(widened):
            if len(term.effects) > MAX_EFFECTS:
                raise ModelError(
                    f"Each unit of {term.name} would have {len(term.effects)} effects, and the "
                    f"limit is {MAX_EFFECTS}. Use fewer categories, responses or random slopes."
                )
            # The entries are stacked last, as a structure over units may rewrite them.
            variances = variances_of(term.name, design.terms[at].effects, predictors)
            own = design.dependence.term_spec(at, widened, design.table, 1.0, parameters, variances)
            starts, members, values = stacking.entries(own["starts"], own["members"], own["values"])
            terms.append(own | {"starts": starts, "members": members, "values": values.ravel()})
        centres, scales = np.zeros(len(columns)), np.ones(len(columns))
        return {
            "rows": len(stacking.observations),
            "offset": None if design.offset is None else design.offset[stacking.observations],
            "fixed": {"columns": [*columns], "centres": centres, "scales": scales, **prior},
            "terms": terms,
            "family": self.spec(response, design, parameters),
        }
