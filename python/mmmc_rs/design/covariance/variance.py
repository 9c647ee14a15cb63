"""Variance functions: from a formula and a table to the engine's structure."""

import numpy as np

from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.functions import Function, matrix
from mmmc_rs.design.covariance.linear import (
    Coordinates,
    Wide,
    distinct_rows,
    linear_spec,
    positive_direction,
    standardise,
)
from mmmc_rs.design.covariance.options import columns_of, terms_of
from mmmc_rs.design.covariance.slopes import far_from_zero, lacks_rank
from mmmc_rs.design.covariance.within import within_spec
from mmmc_rs.design.fixed.columns import INTERCEPT, Column
from mmmc_rs.design.fixed.scaling import Scaling
from mmmc_rs.design.naming import Parameter, names_of, variances_of
from mmmc_rs.design.parameters import Parameters
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine import spec
from mmmc_rs.errors import ModelError
from mmmc_rs.formula import Expression
from mmmc_rs.util.arrays import Floats, Integers

# A log variance's default prior: the typical variance's share of s², its sd, and the slopes' sd.
# A term's is narrower, as few units cannot rule out a variance near zero.
_RESIDUAL_PRIOR = (1.0, 10.0, 5.0)
_TERM_PRIOR = (0.1, 3.0, 2.0)
# In sds from zero. Beyond it, a search for the variance at zero often fails.
_FAR = 10


def variance_spec(
    name: str, function: Function, table: Table, spread: float, parameters: Parameters
) -> tuple[spec.Variance, list[str]]:
    """Train and declare a log-linear or linear function of each unit. Also returns any warning."""
    columns, basis, classes = _encode(function, table)
    coefficients = [Parameter("varfn", name, column.name) for column in columns]
    names = function.parameters = names_of(coefficients)
    scaling = standardise(basis, names, classes)
    share, level_sd, slope_sd = _RESIDUAL_PRIOR if name == RESIDUAL else _TERM_PRIOR
    typical = 1.0 if function.relative else share * spread**2
    wide, step = None, scaling.constant * scaling.scales
    if function.link == "log":
        level = np.log(typical) * step
        sds = np.where(scaling.constant != 0, level_sd, slope_sd)
        picks = np.diag(scaling.scales) + np.outer(step, scaling.centres)
        wide, coordinates = Wide(picks, level, sds), Coordinates(scaling.matrix(), level)
    else:
        coordinates = _linear_coordinates(function, basis, scaling, typical)
    if len(basis) == len(names):
        # A variance for each group: their logs are nearly independent, whatever the contrasts.
        step = np.ones(len(names))
        start = np.log(typical) * step
        inverse = np.linalg.inv(basis).astype(np.float64)
        coordinates = Coordinates(inverse, start, function.link == "identity")
    warnings = []
    if function.relative:
        whole = np.column_stack([np.ones(len(basis)), basis])
        effects = [INTERCEPT, *(column.name for column in columns)]
        warnings = far_from_zero(name, effects, (whole.T * np.bincount(classes)) @ whole, _FAR)
    among: spec.Variance = {
        "name": "variance",
        "link": function.link,
        "classes": classes.astype(np.uint32),
        "level": step if function.link == "log" or coordinates.positive else None,
        "linear": linear_spec(coefficients, basis, coordinates, wide, parameters),
    }
    return among, warnings


def quadratic_spec(
    function: Function, table: Table, spread: float, parameters: Parameters, *, correlated: bool
) -> tuple[spec.Variance, list[str]]:
    """Train the level-1 variance z'Ωz, and declare Ω. Also returns any warning."""
    columns, basis, classes = _encode(function, table)
    effects = [column.name for column in columns]
    table.refuse(
        np.count_nonzero(basis, axis=1)[classes] == 0,
        "Every effect of the residual term is zero, which leaves no variance,",
        "Give the term an intercept.",
    )
    magnitudes = np.sqrt(np.bincount(classes) @ basis**2 / len(classes))
    if not magnitudes.all():
        effect = effects[magnitudes.argmin()]
        raise ModelError(f"{effect} is always zero, so the residual variance cannot depend on it.")
    before = len(parameters.names)
    within = within_spec(
        variances_of(RESIDUAL, effects), spread / magnitudes, parameters, correlated=correlated
    )
    function.parameters = parameters.names[before:]
    free = [name not in parameters.known for name in function.parameters]
    warnings = []
    if effects[0] == INTERCEPT:
        products = (basis.T * np.bincount(classes)) @ basis
        warnings += far_from_zero(RESIDUAL, effects, products, _FAR)
    if lacks_rank(basis / magnitudes, correlated, free):
        warnings.append(
            "The residual term has more parameters than the data can identify, as when a "
            "covariate has two values. Use variance= with link='identity' instead."
        )
    among: spec.Variance = {
        "name": "variance",
        "link": "quadratic",
        "classes": classes.astype(np.uint32),
        "width": len(effects),
        "covariates": basis.ravel(),
        "within": within,
    }
    return among, warnings


def constant_spec(within: spec.Within, rows: int) -> spec.Variance:
    """One unknown variance as a function, whose coordinate can then follow a correlation's."""
    return {
        "name": "variance",
        "link": "quadratic",
        "classes": np.zeros(rows, np.uint32),
        "width": 1,
        "covariates": np.ones(1),
        "level": np.array([0.5]),
        "within": within,
    }


def _encode(function: Function, table: Table) -> tuple[list[Column], Floats, Integers]:
    """The columns, their distinct rows, and each row's place among those."""
    parts = [part for term in terms_of(function.formula) for part in term]
    groups: Integers = np.arange(len(table))
    if all(_is_categorical(part, table) for part in parts):
        # Categories learn nothing from repeats, so hundreds of them need no rows × groups matrix.
        codes = (table.labels(column).codes for column in columns_of(function.formula))
        groups, firsts = distinct_rows(codes, len(table))
        table = table.take(firsts)
    columns = function.columns(table, learning=True)
    if not columns:
        raise ModelError(f"The variance function {function.formula!r} needs a covariate.")
    basis = matrix(columns, len(table))
    classes, firsts = distinct_rows(basis.T, len(table))
    return columns, basis[firsts], classes[groups]


def _is_categorical(part: Expression, table: Table) -> bool:
    if inner := part.categories:
        return bool(inner.column)
    return part.column is not None and table.is_factor(part.column)


def _linear_coordinates(
    function: Function, basis: Floats, scaling: Scaling, typical: float
) -> Coordinates:
    to_user = typical * scaling.matrix()
    if scaling.constant.any():
        return Coordinates(to_user, scaling.constant * scaling.scales)
    standardised = basis / scaling.scales
    start = positive_direction(standardised)
    if start is None:
        raise ModelError(
            f"No coefficients make the variance {function.formula!r} positive in every row. "
            "Add an intercept, or use link='log'."
        )
    return Coordinates(to_user, start / (standardised @ start).mean())
