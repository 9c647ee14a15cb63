"""A Gaussian response of which some values are known only to lie beyond or between bounds."""

import numpy as np

from mmmc_rs.data.labels import spelling
from mmmc_rs.data.table import Table
from mmmc_rs.design.checks.separation import separation_warnings
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.expressions.evaluation import evaluate, evaluate_labels, require_finite
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine.spec import FamilySpec
from mmmc_rs.errors import ModelError
from mmmc_rs.families.base import Response
from mmmc_rs.families.gaussian import Gaussian
from mmmc_rs.formula import Expression
from mmmc_rs.util.arrays import Floats, Integers, Mask

_KINDS = {"left": -1, "none": 0, "right": 1, "interval": 2}
_SPELLINGS = _KINDS | {str(code): code for code in _KINDS.values()} | {"false": 0, "true": 1}
_UNKNOWN = 3
_QUANTILES = (np.arange(200) + 0.5) / 200


class Censored(Gaussian):
    """`y | cens(c)` or `y | cens(c, upper)`. Arrays `lower` and `upper` agree if y is seen."""

    additions = ("cens",)

    def missing(self, table: Table) -> dict[str, Mask]:
        needed = self.left.response.columns() + self._arguments()[0].columns()
        return {name: table.missing(name) for name in needed}

    def read(self, table: Table) -> Response:
        y, kinds = self.values(table), self._kinds(table)
        lower = np.where(kinds == _KINDS["left"], -np.inf, y)
        upper = np.where(kinds == _KINDS["right"], np.inf, y)
        between, name = kinds == _KINDS["interval"], self.left.response.text
        unbounded = between & np.isneginf(y)
        require_finite(np.where(unbounded, 0, y), name, table)
        kind, *bound = self._arguments()
        if bound:
            upper[between] = evaluate(bound[0], table.take(np.flatnonzero(between)), self.state)
            remedy = f"An interval runs from {name} up to {bound[0].text}."
            table.refuse(~(upper >= lower), f"{bound[0].text} is missing or below {name}", remedy)
        else:
            remedy = f"Give the upper ends too, as in {name} | cens({kind.text}, upper)."
            table.refuse(between, f"{kind.text} marks an interval", remedy)
        problem = "An interval has no finite end"
        table.refuse(unbounded & np.isinf(upper), problem, "Correct or remove those rows.")
        y = np.where(unbounded, upper, y)
        typical = np.where(between & np.isfinite(upper), (y + upper) / 2, y)
        with np.errstate(all="ignore"):
            spread = float(typical.std(ddof=1)) if len(y) > 1 else 0.0
        counts = {word: np.count_nonzero(kinds == code) for word, code in _KINDS.items() if code}
        summary = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
        arrays = {"response": typical, "lower": lower, "upper": upper}
        notes = [f"Censored rows: {summary or 'none'}."]
        location, sides = float(typical.mean()), np.isinf(upper) * 1 - np.isinf(lower)
        if 2 * np.count_nonzero(sides) > len(y) and 0 < spread < np.inf:
            shift, ratio = _normal_fit((typical - location) / spread, sides)
            location, spread = location + shift * spread, ratio * spread
        return Response(arrays, location, spread, notes)

    def check(self, response: Response, design: Design) -> list[str]:
        if design.dependence.relates(RESIDUAL):
            raise ModelError("A censored response cannot have correlated residuals.")
        high, low = (np.isfinite(response.arrays[end]) for end in ("lower", "upper"))
        if not high.any() or not low.any():
            raise ModelError(
                f"Every value of {self.left.response.text} is censored on the "
                f"{'right' if high.any() else 'left'}, so nothing bounds its mean."
            )
        return super().check(response, design) + separation_warnings(design.fixed, high, low)

    def spec(self, response: Response, design: Design, parameters: Parameters) -> FamilySpec:
        spec = super().spec(response, design, parameters)
        # Without a censored row, the samplers for a plain Gaussian response apply.
        return spec | {"name": "censored"} if (spec["lower"] < spec["upper"]).any() else spec

    def _arguments(self) -> list[Expression]:
        call = self.left.additions["cens"]
        parts = call.arguments()[0]
        if len(parts) > 2:
            raise ModelError(f"Write cens(kind) or cens(kind, upper), not {call.text}.")
        return parts

    def _kinds(self, table: Table) -> Integers:
        part = self._arguments()[0]
        coded = evaluate_labels(part, table, self.state).compact()
        known = [_SPELLINGS.get(spelling(label).casefold(), _UNKNOWN) for label in coded.labels]
        kinds = np.array(known, np.intp)[coded.codes]
        table.refuse(
            kinds == _UNKNOWN,
            f"{part.text} is not a kind of censoring",
            "Use -1 or 'left', 0 or 'none', 1 or 'right', 2 or 'interval'.",
        )
        return kinds


def _normal_fit(values: Floats, sides: Integers) -> tuple[float, float]:
    """The mean and sd of a normal sample of which standardised `values` are bounds on `sides`.

    Values that are mostly one limit understate its spread. Some quantiles stand for each side.
    """
    from scipy import optimize, special

    groups = {side: values[sides == side] for side in (-1, 0, 1) if (sides == side).any()}
    points = {side: np.quantile(own, _QUANTILES) for side, own in groups.items()}

    def cost(guess: Floats) -> float:
        total, (mean, log_sd) = 0.0, guess
        for side, own in points.items():
            z = (own - mean) * np.exp(-log_sd)
            each = special.log_ndtr(-side * z) if side else -z * z / 2 - log_sd
            total -= len(groups[side]) * each.mean()
        return total

    bounds = [(-1e4, 1e4), (0, 7)]
    mean, log_sd = optimize.minimize(cost, [0.1, 1], method="Nelder-Mead", bounds=bounds).x
    return float(mean), float(np.exp(log_sd))
