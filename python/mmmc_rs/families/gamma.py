"""A positive response whose sd is proportional to its mean."""

import numpy as np

from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.within import reciprocal_spec
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.expressions.evaluation import evaluate_finite
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.engine.spec import FamilySpec
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Family, Response


class Gamma(Family):
    """y ~ Gamma, with the mean exp η and the variance mean² / shape."""

    name = "gamma"
    links = ("log",)
    continuous = True
    dispersion = "shape"
    reciprocal = True

    @property
    def ratio(self) -> str:
        return "mean ratio"

    def read(self, table: Table) -> Response:
        y = evaluate_finite(self.left.response, table, self.state)
        table.refuse(
            y < np.finfo(float).tiny,
            f"{self.left.response.text} is zero or negative",
            "The gamma family needs values above zero.",
        )
        return Response({"response": y}, float(np.log(y.max()) + np.log((y / y.max()).mean())))

    def check(self, response: Response, design: Design) -> list[str]:
        y, name = response.arrays["response"], self.left.response.text
        if np.ptp(np.log(y)) == 0:
            raise ModelError(f"The response {name} is constant: it is {y[0]:g} in every row used.")
        return []

    def spec(self, response: Response, design: Design, parameters: Parameters) -> FamilySpec:
        variation = min(float(np.log(response.arrays["response"]).std()), 1.0)
        within = reciprocal_spec(self.dispersion, variation, parameters)
        return super().spec(response, design, parameters) | {"within": within}
