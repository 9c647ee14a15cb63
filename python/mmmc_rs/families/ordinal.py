"""Ordered categories."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import spelling
from mmmc_rs.data.table import Table, numerals
from mmmc_rs.design.checks.separation import separation_warnings
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.expressions.labelling import factor_options
from mmmc_rs.design.fixed.coefficients import DEFAULT_SDS, Level, fixed_spec
from mmmc_rs.design.fixed.columns import INTERCEPT
from mmmc_rs.design.fixed.scaling import Scaling
from mmmc_rs.design.naming import cuts_of, names_of
from mmmc_rs.design.parameters import Parameters, normal_in_words
from mmmc_rs.engine.spec import Spec
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Family, Response
from mmmc_rs.families.categories import read_categories
from mmmc_rs.families.latent import with_latent_residuals
from mmmc_rs.formula.expression import FACTOR_FUNCTIONS
from mmmc_rs.priors import Normal
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import first_few, quoted

_GRADES = "ABCDEFGU"
_NUMBERED = r"([A-Za-z]*[ _]?)([-+]?\d+(?:\.\d+)?)(?:\+| ?(?:[-–]|to) ?[\d.]+)?([ .:)_]\D*)?"


class Ordinal(Family):
    """P(y ≤ k) = F(cut_k − η), where η has no intercept.

    The engine fits an intercept and cut points that sum to zero. Independent normal priors on the
    ordered cut points are a normal prior on their mean times one on their deviations from it.
    """

    name = "ordinal"
    links = ("logit", "probit")
    has_levels = True
    ordered = True

    def cuts(self) -> list[str]:
        return names_of(cuts_of(self.state["levels"]))

    def labels(self, kind: str) -> list[str]:
        return list(self.state["levels"]) if kind == "mean" else []

    def check_values(self, values: Mapping[str, float]) -> None:
        if (np.diff([values[cut] for cut in self.cuts()]) < 0).any():
            raise ModelError("The cut points must increase.")

    def read(self, table: Table) -> Response:
        codes = read_categories(self, table, lambda found: self._arranged(found, table))
        note = f"The order of {self.left.response.text} is {' < '.join(self.state['levels'])}."
        return Response({"response": codes.astype(float)}, notes=[note])

    def check(self, response: Response, design: Design) -> list[str]:
        if not design.fixed or design.fixed[0].name != INTERCEPT:
            raise ModelError(
                "An ordinal model's cut points stand for its intercept. Remove the 0 or the -1 "
                "from the fixed part."
            )
        name, levels = self.left.response.text, self.state["levels"]
        y = response.arrays["response"].astype(np.intp)
        empty = [levels[k] for k in np.flatnonzero(np.bincount(y, minlength=len(levels)) == 0)]
        if ends := [level for level in (levels[0], levels[-1]) if level in empty]:
            raise ModelError(
                f"No row used has {name} = {quoted(ends)}, so nothing bounds the cut point at that "
                "end. Remove it from levels=."
            )
        warnings = separation_warnings(design.fixed, y > 0, y < len(levels) - 1)
        if empty:
            warnings.append(
                f"No row used has {name} = {quoted(empty)}. It keeps its place, between cut points "
                "that are nearly equal."
            )
        elif self.levels is None:
            warnings += self._order_warnings(design.table)
        return warnings

    def engine_spec(
        self, response: Response, design: Design, scaling: Scaling, parameters: Parameters
    ) -> Spec:
        cuts, own = cuts_of(self.state["levels"]), parameters.claim("cut")
        if not isinstance(own, Normal | None):
            raise ModelError("'cut' takes a priors.Normal(mean, sd), which every cut point shares.")
        if own:
            precision, words = float(own.sd) ** -2, f"{normal_in_words(own.mean, own.sd)}, ordered"
        elif parameters.diffuse:
            precision, words = 0.0, "flat, ordered"
        else:
            precision = DEFAULT_SDS**-2.0
            words = f"Normal(0, sd {DEFAULT_SDS}), ordered, at the predictors' means"
        level = Level(-own.mean if own else 0.0, precision * len(cuts), centred=own is None)
        fixed = fixed_spec(design.fixed, scaling, parameters, 0.0, 1.0, level=level)
        spec = self.spec_around(fixed, response, design, parameters)
        parameters.declare(cuts)
        parameters.priors["cut"] = words
        spec["family"] |= {"link": self.link, "levels": len(cuts) + 1, "cut_precision": precision}
        return with_latent_residuals(self, spec, design, parameters)

    def to_user(self, values: Floats, scaling: Scaling, names: Sequence[str]) -> Floats:
        values, cuts = super().to_user(values, scaling, names), self.cuts()
        first = names.index(cuts[0])
        place = slice(first, first + len(cuts))
        # The engine's intercept comes first, and it leaves out the first of its cut points.
        intercept = values[..., :1].copy()
        values[..., :first] = values[..., 1 : first + 1]
        values[..., first] = -values[..., first + 1 : place.stop].sum(axis=-1)
        values[..., place] -= intercept
        return values

    def _arranged(self, levels: list[str], table: Table) -> list[str]:
        """Labels that only the alphabet has ordered follow their numbers, if they have any."""
        ranks = _ranks(levels) if self._is_alphabetical(levels, table) else None
        return levels if ranks is None else [levels[k] for k in ranks.argsort()]

    def _is_alphabetical(self, levels: list[str], table: Table) -> bool:
        """Whether nothing but sorting gave this order. astype("category") declares none."""
        response = self.left.response
        options = factor_options(response)[1] if response.function in FACTOR_FUNCTIONS else {}
        source = response.categories or response
        ordered = source.column and getattr(table.columns[source.column].dtype, "ordered", False)
        declared = ordered or "levels" in options or "labels" in options or source.function == "cut"
        return levels == sorted(levels) and not declared

    def _order_warnings(self, table: Table) -> list[str]:
        """Warnings about levels that the data alone gave."""
        name, levels = self.left.response.text, self.state["levels"]
        column, numbers = self.left.response.column, numerals(pd.Index(levels))
        dtype, skipped = table.series(column).dtype if column else None, []
        if len(levels) > 2 and self._is_alphabetical(levels, table) and _ranks(levels) is None:
            return [f"{name} has no order, so it sorts as {first_few(levels, 12)}. Give levels=."]
        declared = [spelling(label) for label in getattr(dtype, "categories", ())]
        if [label for label in declared if label in levels] == levels:
            inner = declared[declared.index(levels[0]) : declared.index(levels[-1])]
            skipped = [label for label in inner if label not in levels]
        elif (numbers == np.floor(numbers)).all() and (steps := np.diff(numbers)).min() == 1:
            skipped = [f"{number + 1:.0f}" for number in numbers[:-1][steps > 1]]
        if not skipped:
            return []
        return [
            f"No row used has {name} = {quoted(skipped)}, so that is not a category here. To keep "
            "its place, list it in levels=."
        ]


def _ranks(labels: list[str]) -> Floats | None:
    """What orders sorted labels that were made to be ordered: "B", "-2", "3+" or "2. agree"."""
    if all(len(label) == 1 and label.isalpha() for label in labels):
        letters = np.array([ord(label) for label in labels], np.float64)
        are_grades = any(set(labels) <= set(own) for own in (_GRADES, _GRADES.lower()))
        return letters if are_grades or (np.diff(letters) == 1).all() else None
    numbers = numerals(pd.Index(labels))
    if np.isnan(numbers).any():
        found = [match for label in labels if (match := re.fullmatch(_NUMBERED, label))]
        if len(found) < len(labels) or len({match[1] for match in found}) > 1:
            return None
        numbers = np.array([float(match[2]) for match in found])
        # Beside different words, numbers must be ranks, and not amounts as in "1 week", "3 days".
        words = {match[3].rstrip("s") for match in found if match[3]}
        if len(words) > 1 and np.ptp(numbers) > len(labels):
            return None
    return numbers if len(set(numbers)) == len(labels) else None
