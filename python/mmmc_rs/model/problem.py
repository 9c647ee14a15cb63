"""Assembles a formula, data and priors into the problem that the engine solves."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mmmc_rs.design.checks.estimable import fixed_relations, uninformed
from mmmc_rs.design.checks.hierarchy import Hierarchy, hierarchy
from mmmc_rs.design.checks.identification import check_design, too_many_parameters
from mmmc_rs.design.checks.remarks import remarks
from mmmc_rs.design.covariance.dependence import Correlations, Dependence, Variances
from mmmc_rs.design.covariance.sites import Sites
from mmmc_rs.design.encoder import Design, Encoder
from mmmc_rs.design.fixed.coefficients import shrinkage_warnings
from mmmc_rs.design.fixed.columns import INTERCEPT
from mmmc_rs.design.naming import (
    Kind,
    Parameter,
    coefficient_names,
    covariances_of,
    effect_names,
    names_of,
    variances_of,
)
from mmmc_rs.design.parameters import Parameters, Unscaled
from mmmc_rs.design.periods import Grid, period_grid
from mmmc_rs.design.random.grouping import Memberships
from mmmc_rs.engine.spec import Spec
from mmmc_rs.errors import ModelError
from mmmc_rs.families import Family, Response, make_family
from mmmc_rs.formula import Formula, parse_formula
from mmmc_rs.util.arrays import Floats, Integers, Mask
from mmmc_rs.util.wording import first_few


@dataclass(frozen=True)
class ModelInfo:
    """What a result needs to know of its model. It holds none of the user's rows.

    Attributes:
        formula, family, encoder: How to read a table, trained.
        parameters: In the order that users see them.
        known: By name, the values of those that are not estimated.
        effects: The names of each random term's columns.
        hierarchy: The classifications' sizes and nesting, as plain JSON.
        priors: Each prior in words.
        rows, rows_given: How many rows were used, and how many there were.
        notes: What a summary should say about how the response and the factors were read.
        warnings: Warnings about the model.
        sites: For each correlation function, what it needs to relate new units or rows to others.
        periods: Their numbers and lengths, if the rows may be person-periods.
        aliases: For each response, the relations among the fixed columns in the rows that have it.
            None in a file that was saved without them.
        uninformed: The coefficients that the rows with their response cannot estimate.
    """

    formula: Formula
    family: Family
    encoder: Encoder
    parameters: list[Parameter]
    known: dict[str, float]
    effects: list[list[str]]
    hierarchy: Hierarchy
    priors: dict[str, str]
    rows: int
    rows_given: int
    notes: list[str]
    warnings: list[str]
    sites: dict[str, Sites] = field(default_factory=dict)
    periods: Grid = field(default_factory=dict)
    aliases: list[Floats] | None = None
    uninformed: list[str] = field(default_factory=list)

    @cached_property
    def names(self) -> list[str]:
        """The parameters, as users see them."""
        return names_of(self.parameters)

    def names_of_kind(self, *kinds: Kind) -> list[str]:
        """The names of the parameters of these kinds."""
        return [own.name for own in self.parameters if own.kind in kinds]

    @cached_property
    def effect_starts(self) -> list[int]:
        """Where each term's unit effects start among them all, with their count at the end."""
        terms = zip(self.encoder.terms, self.effects, strict=True)
        return [0, *itertools.accumulate(len(term.units) * len(own) for term, own in terms)]

    def effect_places(self, term: int) -> Integers:
        """Where a term's effects, unit × column, are among them all."""
        return np.arange(*self.effect_starts[term : term + 2]).reshape(-1, len(self.effects[term]))

    def slopes(self) -> list[str]:
        """The names of the coefficients other than intercepts."""
        return [
            p.name for p in self.parameters if p.kind == "coefficient" and p.effect != INTERCEPT
        ]

    @cached_property
    def implied(self) -> dict[str, float]:
        """By name, the values that the model's form sets where it might have had a parameter.

        Those are a coefficient that is left out, as an ordinal model's intercept is, the covariance
        of independent effects, and the variance of a lone effect that has a variance function.
        """
        encoder = self.encoder
        coefficients = coefficient_names(self.family.predictors(), encoder.scaling.names)
        values = dict.fromkeys(set(coefficients) - set(self.names) | set(self.uninformed), 0.0)
        for term, effects in zip(encoder.terms, self.effects, strict=True):
            variances = variances_of(term.grouping.name, effects)
            if not term.correlated:
                values |= dict.fromkeys(names_of(covariances_of(variances)), 0.0)
            if len(effects) == 1 and term.grouping.name in encoder.variance_functions:
                values[variances[0].name] = 1.0
        return values

    def named(self, values: Floats) -> dict[str, Floats]:
        """The draws of each parameter, and of those `implied`, from an array's last axis."""
        draws = values.reshape(-1, len(self.names)).T
        implied = {name: np.full(draws.shape[1], own) for name, own in self.implied.items()}
        return implied | dict(zip(self.names, draws, strict=True))

    @property
    def estimated(self) -> Mask:
        """Which parameters are not known."""
        return ~np.isin(self.names, list(self.known))


@dataclass(frozen=True)
class Problem:
    """A `ModelInfo` with its training rows, and the engine's spec, which shares their arrays.

    If the rows were reduced to cross-products, `outline` holds the lines that describe them.
    `memberships` are those that the user supplied. The `unscaled` priors wait for an estimate.
    """

    info: ModelInfo
    design: Design
    response: Response
    spec: Spec
    outline: list[str] | None = None
    memberships: Memberships = field(default_factory=dict)
    unscaled: list[Unscaled] = field(default_factory=list)


def prepare(
    text: str,
    data: Any,
    family_name: str,
    *,
    link: str | None,
    priors: str | Mapping[Any, Any] | None,
    variance: Variances = None,
    correlation: Correlations = None,
    neighbours: Mapping[str, Any] | None = None,
    memberships: Memberships,
    levels: Sequence[Any] | None,
) -> Problem:
    """Check everything, learn from the data, and build the spec."""
    formula = parse_formula(text)
    family = make_family(family_name, formula.left, link, levels)
    parameters = Parameters(priors)
    encoder = Encoder(formula.right)
    options = variance, correlation, neighbours
    dependence = Dependence(encoder.terms, encoder.level_one, *options, data)
    table = encoder.load(data, memberships, family.columns() + dependence.columns(), lasting=True)
    design = encoder.encode(
        table, memberships, family.missing(table), learning=True, dependence=dependence
    )
    response = family.read(design.table)
    warnings = family.check(response, design) + check_design(design)
    for term, own in zip(design.terms, encoder.terms, strict=True):
        warnings += own.grouping.warnings(table) + too_many_parameters(term, own.correlated)
    problem = assemble(formula, family, parameters, encoder, design, response, warnings)
    if family.hazard:
        problem.info.periods.update(period_grid(design.table, response.arrays, data))
    return replace(problem, memberships=memberships)


def assemble(
    formula: Formula,
    family: Family,
    parameters: Parameters,
    encoder: Encoder,
    design: Design,
    response: Response,
    warnings: list[str],
) -> Problem:
    """Build the spec and the `ModelInfo` from a checked design and response."""
    spec = family.engine_spec(response, design, encoder.scaling, parameters)
    design.dependence.check_all_used(family.name)
    parameters.check_all_claimed()
    if not parameters.declared:
        raise ModelError("The model has nothing to estimate. Add an intercept or a term.")
    informative, lost = response.informative(), []
    for at, rows in enumerate(informative.T):
        if names := uninformed(encoder.scaling, design.fixed, rows):
            several = informative.shape[1] > 1
            predictors = family.predictors()[at : at + 1] if several else family.predictors()
            lost += coefficient_names(predictors, names)
            warnings.append(
                f"The rows that have {predictors[0] if several else 'a trial'} cannot estimate "
                f"{first_few(names)}. maximize() drops that, and in sample() only the prior "
                "informs it."
            )
    notes, formula_warnings = remarks(formula.right, encoder, design.table)
    info = ModelInfo(
        formula=formula,
        family=family,
        encoder=encoder,
        parameters=parameters.declared,
        known=parameters.known,
        effects=[effect_names(family.predictors(), term.effects) for term in design.terms],
        hierarchy=hierarchy(design, encoder.terms),
        priors=parameters.priors,
        rows=len(design.table),
        rows_given=design.table.size,
        notes=response.notes + notes,
        warnings=formula_warnings
        + warnings
        + design.dependence.warnings
        + shrinkage_warnings(parameters, len(design.table)),
        sites=design.dependence.sites,
        aliases=fixed_relations(encoder, design, informative),
        uninformed=lost,
    )
    return Problem(info, design, response, spec, unscaled=parameters.unscaled or [])
