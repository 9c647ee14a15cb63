"""A normal response, with a residual variance."""

import numpy as np

from mmmc_rs.data.table import Table
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.expressions.evaluation import evaluate, require_finite
from mmmc_rs.design.fixed.columns import INTERCEPT
from mmmc_rs.design.naming import variance_name
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine.spec import FamilySpec
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Family, Response
from mmmc_rs.util.arrays import Floats


class Gaussian(Family):
    """y ~ Normal(η, var(residual))."""

    name = "gaussian"
    links = ("identity",)
    continuous = True
    reducible = True

    def own_parameters(self) -> list[str]:
        return [variance_name(RESIDUAL)]

    def read(self, table: Table) -> Response:
        y = self.values(table)
        require_finite(y, self.left.response.text, table)
        with np.errstate(all="ignore"):
            spread = float(y.std(ddof=1)) if len(y) > 1 else 0.0
        return Response({"response": y}, float(y.mean()), spread)

    def values(self, table: Table) -> Floats:
        """The response in each row, finite or not."""
        response = self.left.response
        if response.function == "cbind":
            raise ModelError(
                f"{response.text} gives binomial counts. Add family='binomial', or for several "
                "Gaussian responses write mvbind()."
            )
        if response.column and table.holds_words(response.column):
            raise ModelError(
                f"The response {response.text} holds labels, not numbers. Choose a family for "
                "categories, such as family='binomial'."
            )
        return evaluate(response, table, self.state)

    def check(self, response: Response, design: Design) -> list[str]:
        y, name = response.arrays["response"], self.left.response.text
        if y.min() == y.max():
            raise ModelError(f"The response {name} is constant: it is {y[0]:g} in every row used.")
        if not 1e-100 < response.spread < 1e100:
            raise ModelError(f"The response {name} is on too extreme a scale. Rescale it.")
        return [
            f"Each unit of {term.name} has one row, so only the priors can tell var({term.name}) "
            "from var(residual). Remove the term, unless one of them is known."
            for term in design.terms
            if term.starts is None and len(term.units) == len(y) and INTERCEPT in term.effects
            if not (design.dependence.relates(term.name) or design.dependence.relates(RESIDUAL))
        ]

    def spec(self, response: Response, design: Design, parameters: Parameters) -> FamilySpec:
        covariance = design.dependence.residual_spec(
            design.terms, design.table, response.spread, parameters
        )
        return super().spec(response, design, parameters) | {"covariance": covariance}
