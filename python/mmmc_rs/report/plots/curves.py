"""A fit's variance and correlation functions, with pointwise intervals at any covariates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.functions import INVERSE_LINKS, Function, matrix
from mmmc_rs.design.expressions.domains import Domains
from mmmc_rs.design.naming import covariances_of, variances_of
from mmmc_rs.design.random.neighbours import Car
from mmmc_rs.design.random.roles import Roles
from mmmc_rs.design.random.terms import TermEncoder
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.intervals import normal_interval, tails

_MOST_DRAWS = 4000
_STEP = 1e-5

Band = tuple[Floats, Floats, Floats]
"""The centre, and the lower and upper limits."""


@dataclass(frozen=True)
class Curve:
    """A function of covariates and parameters.

    Attributes:
        quantity: What it gives, in words.
        domains: Its covariates.
        linear: From a table and each parameter's values, values × rows on a scale where estimates
            are roughly normal.
        inverse: From that scale to the quantity's.
    """

    quantity: str
    domains: Domains
    linear: Callable[[Table, Mapping[str, Any]], Floats]
    inverse: Callable[[Floats], Floats]


def variance_curves(info: ModelInfo) -> dict[str, Curve]:
    """For each term whose variance depends on covariates, through a function or through slopes."""
    functions, found = info.encoder.variance_functions, {}
    classifications = info.hierarchy["classifications"]
    pairs = list(zip(info.encoder.terms, info.effects, strict=True))
    for name in [RESIDUAL, *classifications]:
        function = functions.get(name)
        terms = [(term, effects) for term, effects in pairs if term.grouping.name == name]
        slopes = classifications[name]["slopes"] if terms else {}
        domains = slopes | (function.domains if function else {})
        if domains and all(_is_plain(info, term) for term, _ in terms):
            linear = _log_variance(name, terms, function)
            found[name] = Curve("Variance", domains, linear, np.exp)
    return found


def correlation_curves(info: ModelInfo) -> dict[str, Curve]:
    """For each term with a correlation function."""
    return {
        name: Curve(
            "Correlation",
            function.domains,
            replace(function, link="identity").evaluate,
            _correlation(function.link),
        )
        for name, function in info.encoder.correlation_functions.items()
    }


def posterior_band(curve: Curve, table: Table, draws: Mapping[str, Floats], level: float) -> Band:
    """The posterior median and an equal-tailed interval in each row."""
    thinned = {name: own[:: -(-len(own) // _MOST_DRAWS)] for name, own in draws.items()}
    values = curve.inverse(curve.linear(table, thinned))
    centre, lower, upper = np.quantile(values, [0.5, *tails(level)], axis=0)
    return centre, lower, upper


def delta_band(
    curve: Curve,
    table: Table,
    info: ModelInfo,
    estimates: Floats,
    covariance: pd.DataFrame,
    level: float,
) -> Band:
    """The estimate and a delta-method interval; NaN where it rests on one without an se."""
    spread = covariance.to_numpy()
    steps = _STEP * np.sqrt(np.diag(spread))
    steps = np.where(steps > 0, steps, _STEP * (np.abs(estimates) + np.abs(estimates).max()))
    moved = np.vstack([estimates, estimates + np.diag(steps)])
    values = curve.linear(table, info.named(moved))
    with np.errstate(invalid="ignore"):
        changes = values[1:] - values[0]
    # Parameters that the curve does not use can still change its last digit.
    used = (np.abs(changes) > 1e-13 * (1 + np.abs(values[0]))).any(axis=1)
    slopes = changes[used] / steps[used, None]
    variance = np.sum(slopes * (spread[np.ix_(used, used)] @ slopes), axis=0)
    lower, upper = normal_interval(values[0], np.sqrt(np.maximum(variance, 0)), level)
    with np.errstate(over="ignore"):
        return curve.inverse(values[0]), curve.inverse(lower), curve.inverse(upper)


def _correlation(link: str) -> Callable[[Floats], Floats]:
    return lambda predictor: np.minimum(INVERSE_LINKS[link](predictor), 1)


def _is_plain(info: ModelInfo, term: TermEncoder) -> bool:
    """Whether a unit has one effect for each column, and adds z'Ωz to a row's variance."""
    special = isinstance(term.grouping, Car | Roles)
    return not (special or term.covariates() or info.family.predictors())


def _log_variance(
    name: str, terms: list[tuple[TermEncoder, list[str]]], function: Function | None
) -> Callable[[Table, Mapping[str, Any]], Floats]:
    def evaluate(table: Table, values: Mapping[str, Any]) -> Floats:
        total: Any = 0.0 if terms else 1.0
        for term, effects in terms:
            z = dict(zip(effects, matrix(term.columns.encode(table), len(table)).T, strict=True))
            variances = variances_of(name, effects)
            for own in variances:
                total = total + np.outer(values[own.name], z[own.effect] ** 2)
            for own in covariances_of(variances):
                total = total + np.outer(values[own.name], 2 * z[own.effect] * z[own.other_effect])
        if function:
            total = total * function.evaluate(table, values)
        # An identity link keeps the variance positive only where there were rows.
        return np.log(np.maximum(total, np.finfo(float).tiny))

    return evaluate
