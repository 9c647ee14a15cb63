"""A count response."""

from typing import ClassVar, Literal

import numpy as np

from mmmc_rs.data.table import Table
from mmmc_rs.design.checks.separation import separation_warnings
from mmmc_rs.design.encoder import Design
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Family, Response


class Poisson(Family):
    """y ~ Poisson(exp η)."""

    name = "poisson"
    links = ("log",)
    hazard: ClassVar[Literal["chance", "rate"] | None] = "rate"
    variance_follows_mean = True

    def read(self, table: Table) -> Response:
        return Response({"response": self.counts(self.left.response, table)})

    def check(self, response: Response, design: Design) -> list[str]:
        positive = response.arrays["response"] > 0
        if not positive.any():
            raise ModelError(f"The response {self.left.response.text} is constant: it is always 0.")
        # Any count, however large, pulls η down once η is large enough.
        return separation_warnings(design.fixed, positive, np.ones_like(positive))
