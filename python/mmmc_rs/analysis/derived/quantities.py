"""Functions of the parameters, with intervals: from a posterior's draws, or by the delta method."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.errors import ModelError
from mmmc_rs.fit.draws import Draws
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.mcmc.draws import draws_table
from mmmc_rs.fit.ml.maximum import Maximum
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.intervals import normal_interval, summaries_of
from mmmc_rs.util.wording import suggest

_STEP = 1e-4

# Scales on which an estimate's interval is symmetric: the map, its inverse and its derivative.
_SCALES: dict[str, tuple[Callable[[Floats], Floats], ...]] = {
    "identity": (np.asarray, np.asarray, np.ones_like),
    "log": (np.log, np.exp, np.reciprocal),
    "atanh": (np.arctanh, np.tanh, lambda r: 1 / (1 - r**2)),
    "logit": (
        lambda p: np.log(p / (1 - p)),
        lambda f: 1 / (1 + np.exp(-f)),
        lambda p: 1 / (p * (1 - p)),
    ),
}


def points(fit: Fit, *, effects: bool = False) -> Draws:
    """Where to evaluate a function: at the draws, or at and around the estimates."""
    maximum = fit.numbers
    if not isinstance(maximum, Maximum):
        return fit.draws(effects=effects)
    steps = np.diag(_STEP * _errors(maximum))
    values = maximum.estimates + np.vstack([np.zeros(len(steps)), steps, -steps])
    return Draws(fit.info.named(values), maximum.effect_mean, maximum.effect_sd)


def summarise(
    fit: Fit, values: Floats, index: pd.Index, level: float, scale: str = "identity"
) -> pd.DataFrame:
    """A table of quantities, from their values (quantities × `points`)."""
    maximum = fit.numbers
    if not isinstance(maximum, Maximum):
        return pd.DataFrame(summaries_of(values, level), index=index)
    errors = _errors(maximum)
    divisors = np.where(errors > 0, errors, 1)
    correlation = np.nan_to_num(maximum.covariance) / np.outer(divisors, divisors)
    estimate, (above, below) = values[:, 0], np.split(values[:, 1:], 2, axis=1)
    slopes = (above - below) / (2 * _STEP)
    se = np.sqrt(np.maximum(np.einsum("qa,ab,qb->q", slopes, correlation, slopes), 0))
    unidentified = np.isin(fit.info.names, maximum.unidentified)
    se[(se == 0) | slopes[:, unidentified].any(axis=1)] = np.nan
    forward, back, derivative = _SCALES[scale]
    with np.errstate(all="ignore"):
        lower, upper = map(
            back, normal_interval(forward(estimate), se * derivative(estimate), level)
        )
    return pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper}, index)


def _errors(maximum: Maximum) -> Floats:
    return np.sqrt(np.maximum(np.nan_to_num(np.diag(maximum.covariance)), 0))


def _named(
    fit: Fit, quantities: Mapping[str, Floats], name: str, level: float, scale: str = "identity"
) -> pd.DataFrame:
    values = np.array(list(quantities.values()))
    return summarise(fit, values, pd.Index(list(quantities), name=name), level, scale)


def derive(fit: Fit, functions: Any, level: float) -> pd.DataFrame:
    """Summarise the user's functions of a table of draws."""
    functions = functions if isinstance(functions, Mapping) else {"value": functions}
    if not functions or not all(map(callable, functions.values())):
        raise ModelError("derive() takes a function of the draws, or a dict of them by name.")
    names, found = fit.info.names, {}
    for label, function in functions.items():
        if isinstance(fit.numbers, Maximum):
            table = pd.DataFrame(points(fit).parameters, columns=names)
        else:
            table = draws_table(fit.numbers.draws, names)
        try:
            found[label] = np.asarray(function(table), np.float64)
        except KeyError as error:
            key = error.args[0] if error.args else ""
            raise ModelError(f"There is no parameter {key!r}.{suggest(key, names)}") from error
        if found[label].shape != (len(table),):
            raise ModelError(f"The function for {label!r} must give one number for each draw.")
    return _named(fit, found, "quantity", level)


def ratios(fit: Fit, level: float) -> pd.DataFrame:
    """The exponential of each coefficient but the intercepts."""
    family, names = fit.info.family, fit.info.slopes()
    if not family.ratio:
        raise ModelError(
            f"Under the {family.link} link, coefficients are not the logs of ratios. That needs "
            "a logit, log or cloglog link."
        )
    if not names:
        raise ModelError("The model has no coefficient but its intercept, and so no ratios.")
    with np.errstate(over="ignore"):
        values = np.exp(points(fit).stacked(names))
    return summarise(fit, values, pd.Index(names, name=family.ratio), level, "log")


def standard_deviations(fit: Fit, level: float) -> pd.DataFrame:
    """sd() for each var(), and cor() for each cov(), in the same order."""
    draws, order = points(fit).parameters, []
    sds: dict[str, Floats] = {}
    correlations: dict[str, Floats] = {}
    for own in fit.info.parameters:
        if own.kind == "var":
            order.append(replace(own, kind="sd").name)
            sds[order[-1]] = np.sqrt(np.abs(draws[own.name]))
        elif own.kind == "cov":
            order.append(replace(own, kind="cor").name)
            one, other = (np.sqrt(np.abs(draws[variance.name])) for variance in own.variances())
            correlations[order[-1]] = draws[own.name] / np.where(
                one * other > 0, one * other, np.nan
            )
    if not sds:
        raise ModelError("The model has no variances.")
    kinds = (sds, "log"), (correlations, "atanh")
    table = pd.concat([_named(fit, own, "parameter", level, scale) for own, scale in kinds if own])
    return table.loc[order]
