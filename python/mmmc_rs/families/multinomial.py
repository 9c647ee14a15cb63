"""Unordered categories, and competing risks."""

import numpy as np

from mmmc_rs.data.table import Table
from mmmc_rs.design.checks.separation import separation_warnings
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.stacking import Stacking
from mmmc_rs.engine.spec import FamilySpec
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Response
from mmmc_rs.families.categories import read_categories
from mmmc_rs.families.stacked import Stacked
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import quoted


class Multinomial(Stacked):
    """Each category but the first has its own log odds η against the first.

    In `y | trials(n)` one trial falls in y's category and the other n − 1 in the first.
    `cbind(a, b, c)` gives each category's count. The response's array is rows × categories.
    """

    name = "multinomial"
    links = ("logit",)
    additions = ("trials",)
    has_levels = True
    hazard = "chance"

    def predictors(self) -> list[str]:
        return list(self.state["levels"][1:])

    def labels(self, kind: str) -> list[str]:
        return self.predictors() if kind == "linear" else list(self.state["levels"])

    def read(self, table: Table) -> Response:
        counted = self.left.response.function == "cbind"
        counts = self._read_counts(table) if counted else self._read_labels(table)
        note = f"The reference category is {self.state['levels'][0]}."
        return Response({"counts": counts}, notes=[note])

    def check(self, response: Response, design: Design) -> list[str]:
        counts, levels = response.arrays["counts"], self.state["levels"]
        if empty := [levels[k] for k in np.flatnonzero(~counts.any(axis=0))]:
            raise ModelError(
                f"The category {quoted(empty)} of {self.left.response.text} never occurs in the "
                "rows used, so its odds cannot be estimated. Remove it."
            )
        trials = counts.sum(axis=1)
        found = (separation_warnings(design.fixed, own > 0, own < trials) for own in counts.T)
        distinct = dict.fromkeys(warning for warnings in found for warning in warnings)
        return [*distinct, *self._reference_warnings(counts, design.table)]

    def stacking(self, response: Response) -> Stacking:
        return Stacking.of(self.predictors(), len(response.arrays["counts"]))

    def spec(self, response: Response, design: Design, parameters: Parameters) -> FamilySpec:
        counts = response.arrays["counts"]
        levels, events = counts.shape[1], counts[:, 1:].ravel()
        return {
            "name": self.name,
            "levels": levels,
            "response": events,
            "trials": counts.sum(axis=1),
        }

    def _reference_warnings(self, counts: Floats, table: Table) -> list[str]:
        """Under trials(), the reference means no event, and sorting may have chosen another."""
        levels, column = self.state["levels"], self.left.response.column
        declared = self.levels or (column and table.series(column).dtype == "category")
        if declared or levels[0] == "0" or not self.left.additions:
            return []
        rows = counts[:, 1:].sum(axis=0)
        if rows.max() <= len(counts) - rows.sum():
            return []
        commonest = levels[1 + rows.argmax()]
        return [
            f"{levels[0]!r} sorts first, so every trial without an event counts as that category. "
            f"If {commonest!r} means no event, put it first in levels=."
        ]

    def _read_counts(self, table: Table) -> Floats:
        parts = self.left.response.arguments()[0]
        if self.levels or self.left.additions:
            raise ModelError(
                "cbind() names the categories and counts, so omit levels= and trials()."
            )
        if not 1 < len(parts) == len(set(parts)):
            raise ModelError(
                f"{self.left.response.text} must count two or more categories, each once."
            )
        self.state["levels"] = [part.text for part in parts]
        return np.column_stack([self.counts(part, table) for part in parts])

    def _read_labels(self, table: Table) -> Floats:
        codes = read_categories(self, table)
        counts = np.zeros((len(table), len(self.state["levels"])))
        counts[np.arange(len(table)), codes] = 1
        if call := self.left.additions.get("trials"):
            counts[:, 0] += self.counts(call.arguments(count=1)[0][0], table) - 1
            problem = f"{self.left.response.text} is an event although {call.text} is 0"
            table.refuse(counts[:, 0] < 0, problem, "An event needs at least one trial.")
        return counts
