"""What each parameter of a model is, and the name under which users see it.

A name is a key and a label. Code that wants to know what a parameter is asks for its fields.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mmmc_rs.design.fixed.columns import INTERCEPT
from mmmc_rs.design.random.units import RESIDUAL

Kind = Literal["coefficient", "var", "cov", "sd", "cor", "varfn", "corfn", "cut", "family"]


@dataclass(frozen=True)
class Parameter:
    """One number of a model.

    Attributes:
        kind: "varfn" and "corfn" are coefficients of a variance or correlation function. "family"
            is a distribution's own parameter, such as a shape.
        term: The classification, or "residual"; empty in the fixed part.
        effect: The column that it belongs to, the category below a cut point, or the family's word.
        response: The response or category, if the model has a linear predictor for each of several.
        other_effect, other_response: A covariance's second effect; the category above a cut point.
    """

    kind: Kind
    term: str = ""
    effect: str = INTERCEPT
    response: str = ""
    other_effect: str = ""
    other_response: str = ""

    @property
    def name(self) -> str:
        """Such as "age", "var(school: age)" or "cov(school: Intercept, age)"."""
        effect = effect_name(self.response, self.effect)
        match self.kind:
            case "coefficient" | "family":
                return f"{self.response}: {self.effect}" if self.response else self.effect
            case "cut":
                return f"cut({self.effect}|{self.other_effect})"
            case "cov" | "cor":
                other = effect_name(self.other_response, self.other_effect)
                return f"{self.kind}({self.term}: {effect}, {other})"
            case "var" | "sd" if effect == INTERCEPT:
                return f"{self.kind}({self.term})"
            case "varfn" if self.term == RESIDUAL:
                return f"varfn({effect})"
        return f"{self.kind}({self.term}: {effect})"

    def variances(self) -> tuple["Parameter", "Parameter"]:
        """Those of a covariance's two effects."""
        return (
            Parameter("var", self.term, self.effect, self.response),
            Parameter("var", self.term, self.other_effect, self.other_response),
        )


def names_of(parameters: Sequence[Parameter]) -> list[str]:
    """Each one's name."""
    return [parameter.name for parameter in parameters]


def coefficients_of(responses: Sequence[str], columns: Sequence[str]) -> list[Parameter]:
    """Each response's coefficients in turn. A lone response has no name."""
    return [Parameter("coefficient", "", c, own) for own in responses or [""] for c in columns]


def variances_of(
    term: str, effects: Sequence[str] = (INTERCEPT,), responses: Sequence[str] = ()
) -> list[Parameter]:
    """The variances of a unit's effects on each response in turn."""
    return [Parameter("var", term, e, own) for own in responses or [""] for e in effects]


def covariances_of(variances: Sequence[Parameter]) -> list[Parameter]:
    """The rest of their matrix: its upper triangle, row by row."""
    return [
        replace(one, kind="cov", other_effect=other.effect, other_response=other.response)
        for one, other in itertools.combinations(variances, 2)
    ]


def cuts_of(levels: Sequence[str]) -> list[Parameter]:
    """The cut points between ordered categories."""
    return [Parameter("cut", effect=a, other_effect=b) for a, b in itertools.pairwise(levels)]


def effect_name(response: str, effect: str) -> str:
    """What one of a unit's effects is called."""
    if not response:
        return effect
    return response if effect == INTERCEPT else f"{response}: {effect}"


def effect_names(responses: Sequence[str], effects: Sequence[str]) -> list[str]:
    """A unit's effects on each response in turn."""
    return [effect_name(own, effect) for own in responses or [""] for effect in effects]


def coefficient_names(responses: Sequence[str], columns: Sequence[str]) -> list[str]:
    """The names of `coefficients_of`."""
    return names_of(coefficients_of(responses, columns))


def variance_name(term: str, effect: str = INTERCEPT) -> str:
    """The name of the variance of one effect."""
    return Parameter("var", term, effect).name


def same_name(one: str, other: str) -> bool:
    """Whether two names differ only in spacing, or in how they write a power."""
    first, second = (name.replace(" ", "").replace("^", "**") for name in (one, other))
    return first == second


def place_of(wanted: object, names: Sequence[str]) -> int | None:
    """Where the name is that the user means: the very one, or else the first that is the same."""
    if wanted in names:
        return names.index(wanted)
    return next((at for at, name in enumerate(names) if same_name(name, str(wanted))), None)
