"""Several Gaussian responses, any of which may be missing in a row."""

import itertools

import numpy as np

from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.linear import distinct_rows
from mmmc_rs.design.covariance.within import within_spec
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.naming import names_of, variances_of
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.design.stacking import Stacking
from mmmc_rs.engine.spec import Covariance, FamilySpec, Responses
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Response
from mmmc_rs.families.gaussian import Gaussian
from mmmc_rs.families.stacked import Stacked
from mmmc_rs.formula import Expression, LeftSide
from mmmc_rs.util.arrays import Floats, Mask
from mmmc_rs.util.wording import counted


class Multivariate(Stacked):
    """`mvbind(y1, y2)`. The response's array is rows × responses, with NaN where one is missing."""

    name = "gaussian"
    links = ("identity",)
    binds = True
    continuous = True

    def predictors(self) -> list[str]:
        return [part.text for part in self._parts()]

    def responses(self) -> list[str]:
        return self.predictors()

    def own_parameters(self) -> list[str]:
        return names_of(variances_of(RESIDUAL, responses=self.responses()))

    def missing(self, table: Table) -> dict[str, Mask]:
        return {self.left.response.text: np.asarray(~self._present(table).any(axis=1))}

    def read(self, table: Table) -> Response:
        present, notes = self._present(table), []
        y = np.full(present.shape, np.nan)
        for at, part in enumerate(self._parts()):
            rows = np.flatnonzero(present[:, at])
            if len(rows):
                y[rows, at] = self._alone(part).read(table.take(rows)).arrays["response"]
            if lacking := len(table) - len(rows):
                notes.append(f"{part.text} is missing in {counted(lacking, 'row')} of those used.")
        return Response({"response": y}, notes=notes)

    def check(self, response: Response, design: Design) -> list[str]:
        if design.dependence.relates(RESIDUAL):
            raise ModelError(
                "mvbind() correlates a row's residuals, and cannot also correlate rows."
            )
        y, names, warnings = response.arrays["response"], self.predictors(), []
        present = ~np.isnan(y)
        for part, values, rows in zip(self._parts(), y.T, present.T, strict=True):
            if not rows.any():
                raise ModelError(f"The response {part.text} is missing in every row used.")
            with np.errstate(all="ignore"):
                own = Response({"response": values[rows]}, spread=float(values[rows].std()))
            warnings += self._alone(part).check(own, design)
        warnings += [
            f"No row has both {names[a]} and {names[b]}, so only the prior informs their residual "
            "covariance."
            for a, b in itertools.combinations(range(len(names)), 2)
            if not (present[:, a] & present[:, b]).any()
        ]
        return list(dict.fromkeys(warnings))

    def stacking(self, response: Response) -> Stacking:
        y = response.arrays["response"]
        return Stacking.of(self.predictors(), len(y), ~np.isnan(y))

    def scales(self, response: Response) -> tuple[Floats, Floats]:
        y = response.arrays["response"]
        return np.nanmean(y, axis=0), np.nanstd(y, axis=0, ddof=1)

    def spec(self, response: Response, design: Design, parameters: Parameters) -> FamilySpec:
        y, spreads = response.arrays["response"], self.scales(response)[1]
        present = ~np.isnan(y)
        kinds, firsts = distinct_rows(present.T.astype(np.intp), len(y))
        variances = variances_of(RESIDUAL, responses=self.predictors())
        among: Responses = {
            "name": "responses",
            "width": len(spreads),
            "within": within_spec(variances, spreads, parameters),
            "present": present[firsts].ravel().astype(np.uint32),
            "kinds": kinds.astype(np.uint32),
        }
        covariance: Covariance = {"within": None, "among": among}
        return {"name": self.name, "response": y[present], "covariance": covariance}

    def _parts(self) -> list[Expression]:
        parts = self.left.response.arguments()[0]
        if not 1 < len(parts) == len(set(parts)):
            raise ModelError(
                f"{self.left.response.text} must list two or more responses, each once."
            )
        return parts

    def _alone(self, part: Expression) -> Gaussian:
        """The family of one response, which learns into this one's state."""
        family = Gaussian(LeftSide(part, {}), None, None)
        family.state = self.state
        return family

    def _present(self, table: Table) -> Mask:
        present = np.ones((len(table), len(self._parts())), bool)
        for at, part in enumerate(self._parts()):
            for name in part.columns():
                present[:, at] &= ~table.missing(name)
        return present
