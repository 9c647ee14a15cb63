"""What every response family provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, cast

import numpy as np

from mmmc_rs.data.labels import spelling
from mmmc_rs.data.table import Table
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.expressions.evaluation import State, evaluate_finite
from mmmc_rs.design.fixed.coefficients import fixed_spec
from mmmc_rs.design.fixed.columns import INTERCEPT
from mmmc_rs.design.fixed.scaling import Scaling
from mmmc_rs.design.naming import coefficient_names
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.stacking import Stacking
from mmmc_rs.engine.spec import FamilySpec, Fixed, Spec
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression, LeftSide
from mmmc_rs.util.arrays import Floats, Integers, Mask
from mmmc_rs.util.wording import quoted

_RATIOS = {"logit": "odds ratio", "log": "rate ratio", "cloglog": "hazard ratio"}


@dataclass(frozen=True)
class Response:
    """A checked response.

    Attributes:
        arrays: Each with a first axis over the rows; by default, under the engine's keys.
        location, spread: Where η lies and how far it ranges, for the default priors.
        notes: How it was read, for the description and the summary.
    """

    arrays: dict[str, Floats]
    location: float = 0.0
    spread: float = 1.0
    notes: list[str] = field(default_factory=list)

    def observed(self) -> Floats:
        """Each row's value, or its values or counts; NaN where one is missing or censored."""
        values = self.arrays["counts" if "counts" in self.arrays else "response"]
        if "lower" in self.arrays:
            return np.where(self.arrays["lower"] == self.arrays["upper"], values, np.nan)
        return values

    def informative(self) -> Mask:
        """Rows × responses: where the response is there, and has a trial."""
        counts = self.arrays.get("counts", self.arrays.get("trials"))
        if counts is not None:
            return np.asarray(counts.reshape(len(counts), -1).any(axis=1, keepdims=True))
        return ~np.isnan(self.arrays["response"].reshape(len(self.arrays["response"]), -1))


class Family(ABC):
    """Reads the left side of a formula. `state`, which is plain JSON, holds all that it learns.

    Densities, moments and draws are the engine's, under the same `name` and `link`. Other code asks
    a family what it is like, and never which one it is.
    """

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    """The first is the default."""
    additions: ClassVar[tuple[str, ...]] = ()
    """The calls allowed after the response's bar."""
    has_levels: ClassVar[bool] = False
    binds: ClassVar[bool] = False
    """Whether it takes mvbind()."""
    continuous: ClassVar[bool] = False
    """Whether its likelihood is a density, and not a probability."""
    ordered: ClassVar[bool] = False
    """Whether an observation is the number of a category, and a mean is each one's chance."""
    hazard: ClassVar[Literal["chance", "rate"] | None] = None
    """What its mean is in a model of person-periods, if it can be one."""
    variance_follows_mean: ClassVar[bool] = False
    """Whether the level-1 variance on η's scale depends on the log of the mean."""
    reducible: ClassVar[bool] = False
    """Whether the rows' cross-products are enough to fit it."""
    dispersion: ClassVar[str | None] = None
    """Its one parameter of its own, unless that is the residual variance."""
    reciprocal: ClassVar[bool] = False
    """Whether that is one over what takes a variance's priors."""

    def __init__(self, left: LeftSide, link: str | None, levels: Sequence[Any] | None) -> None:
        self.left = left
        self.link = self.links[0] if link is None else link
        self.state: State = {}
        if self.link not in self.links:
            raise ModelError(
                f"The {self.name} family has the link {quoted(self.links)}, not {link!r}."
            )
        if left.response.function == "mvbind" and not self.binds:
            raise ModelError(f"mvbind() joins Gaussian responses, not {self.name} ones.")
        for name, call in left.additions.items():
            if name in ("weights", "se"):
                raise ModelError(
                    f"There is no {name}(): rows cannot be weighted. For binomial counts write "
                    "y | trials(n), and for unequal residual variances give variance=."
                )
            if name not in self.additions:
                subject = "mvbind()" if self.binds else f"the {self.name} family"
                raise ModelError(f"{call.text} does not apply to {subject}.")
        self.levels = None if levels is None else self._checked_levels(levels)

    @property
    def linear(self) -> bool:
        """Whether the mean is η itself."""
        return self.link == "identity"

    @property
    def symmetric(self) -> bool:
        """Whether reversing its categories only negates η."""
        return self.link != "cloglog"

    @property
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is."""
        return _RATIOS.get(self.link)

    @property
    def latent(self) -> bool:
        """Whether its categories are cut from residuals that are correlated between rows."""
        return "latent" in self.state

    def is_like(self, other: "Family") -> bool:
        """Whether the two can give one distribution, perhaps when a `dispersion` is zero."""
        related = isinstance(self, type(other)) or isinstance(other, type(self))
        return self.link == other.link and (related or (self.has_levels and other.has_levels))

    def columns(self) -> list[str]:
        """The columns that the left side reads."""
        parts = [self.left.response, *self.left.additions.values()]
        return [name for part in parts for name in part.columns()]

    def missing(self, table: Table) -> dict[str, Mask]:
        """The rows that cannot be used, by the column to blame."""
        return {name: table.missing(name) for name in self.columns()}

    @abstractmethod
    def read(self, table: Table) -> Response:
        """Evaluate the response on usable rows, and check each value."""

    @abstractmethod
    def check(self, response: Response, design: Design) -> list[str]:
        """Refuse training data that cannot be fitted, and return warnings about the rest."""

    def spec(self, response: Response, design: Design, parameters: Parameters) -> FamilySpec:
        """The family's part of the engine's spec. It declares any parameters of its own."""
        return cast(FamilySpec, {"name": self.name, **response.arrays})

    def engine_spec(
        self, response: Response, design: Design, scaling: Scaling, parameters: Parameters
    ) -> Spec:
        """The engine's whole spec. It declares every parameter, in the order that users see."""
        location = response.location - self.offset_level(design)
        fixed = fixed_spec(design.fixed, scaling, parameters, location, response.spread)
        return self.spec_around(fixed, response, design, parameters)

    def offset_level(self, design: Design) -> float:
        """How much of the response's location the offset explains, and the intercept need not."""
        return float(design.offset.mean()) if self.continuous and design.offset is not None else 0.0

    def spec_around(
        self, fixed: Fixed, response: Response, design: Design, parameters: Parameters
    ) -> Spec:
        """The spec with one row for each of the design's, given its fixed part."""
        terms, table = design.terms, design.table
        return {
            "rows": len(table),
            "offset": design.offset,
            "fixed": fixed,
            "terms": [
                design.dependence.term_spec(at, terms, table, response.spread, parameters)
                for at in range(len(terms))
            ],
            "family": self.spec(response, design, parameters),
        }

    def predictors(self) -> list[str]:
        """The names of its linear predictors, or none if it has just one."""
        return []

    def responses(self) -> list[str]:
        """The names of its responses, or none if it has just one."""
        return []

    def labels(self, kind: str) -> list[str]:
        """The categories or responses that a `kind` of prediction has; none if it is one number."""
        return self.predictors()

    def sizes(self, response: Response) -> Integers:
        """How many of the engine's rows each observation has."""
        return np.ones(len(response.observed()), np.intp)

    def cuts(self) -> list[str]:
        """The names of its cut points."""
        return []

    def own_parameters(self) -> list[str]:
        """The parameters that the engine's distribution takes besides η."""
        return [self.dispersion] if self.dispersion else self.cuts()

    def check_values(self, values: Mapping[str, float]) -> None:
        """Refuse values of its own parameters that give no distribution."""
        if self.dispersion and self.reciprocal and (value := values[self.dispersion]) <= 0:
            raise ModelError(f"{self.dispersion} must be positive, not {value!r}.")

    def stack(self, design: Design) -> Design:
        """Any design with a row for each predictor of each row, and columns named as reported.

        A column that has no parameter of its name, an ordinal model's intercept, adds nothing to η.
        """
        predictors = self.predictors()
        return Stacking.of(predictors, len(design.table)).design(design) if predictors else design

    def to_user(self, values: Floats, scaling: Scaling, names: Sequence[str]) -> Floats:
        """Turn the engine's parameters, along the last axis, into `names`: linearly, in place."""
        first, reported = 0, {*names, INTERCEPT}
        for own in [[one] for one in self.predictors()] or [[]]:
            # An estimate lacks the coefficients that only a prior could inform.
            kept = [name in reported for name in coefficient_names(own, scaling.names)]
            place, first = slice(first, first + sum(kept)), first + sum(kept)
            coefficients = np.zeros((*values.shape[:-1], len(kept)))
            coefficients[..., kept] = values[..., place]
            values[..., place] = scaling.to_user(coefficients)[..., kept]
        return values

    def counts(self, expression: Expression, table: Table) -> Floats:
        """Evaluate something that must be whole and not negative."""
        values = evaluate_finite(expression, table, self.state)
        table.refuse(
            (values < 0) | (values != np.floor(values)),
            f"{expression.text} is negative or fractional",
            f"The {self.name} family needs counts, not rates or proportions.",
        )
        return values

    def _checked_levels(self, levels: Sequence[Any]) -> list[str]:
        if not self.has_levels:
            raise ModelError(f"levels= does not apply to the {self.name} family.")
        names = [spelling(level) for level in levels] if np.iterable(levels) else []
        if isinstance(levels, str) or not 1 < len(names) == len(set(names)):
            raise ModelError("levels= must list the response's categories, each once.")
        return names
