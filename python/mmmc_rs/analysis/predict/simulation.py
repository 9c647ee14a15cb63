"""Simulates a model's response on its own rows, with fresh unit effects."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.analysis.predict.correlated import correlate, spatial
from mmmc_rs.analysis.predict.predicting import Request, checked_seed, joint_draws
from mmmc_rs.analysis.predict.prior import draw_prior
from mmmc_rs.analysis.predict.rows import Rows
from mmmc_rs.analysis.predict.trials import trial_count
from mmmc_rs.data.labels import spelling
from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.linear import linear_predictor
from mmmc_rs.design.expressions.evaluation import evaluate_labels
from mmmc_rs.design.naming import place_of
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine.spec import correlation_of
from mmmc_rs.errors import ModelError
from mmmc_rs.families import Family
from mmmc_rs.fit.draws import Draws, root
from mmmc_rs.fit.fit import with_rows
from mmmc_rs.model.problem import ModelInfo, Problem
from mmmc_rs.util.arguments import whole_number
from mmmc_rs.util.arrays import Floats, Integers
from mmmc_rs.util.parallel import workers
from mmmc_rs.util.wording import first_few, suggest


def simulate(problem: Problem, parameters: Any, seed: int | None) -> Any:
    """A response for each row. Without `parameters`, those are drawn from the prior."""
    with_rows(problem, "Build a model of some of them, and simulate that.")
    info, request = problem.info, Request("observation", seed=checked_seed(seed))
    rng = np.random.default_rng([request.seed, 2])
    values = draw_prior(problem, rng) if parameters is None else _checked(info, parameters)
    every = info.implied | values
    draws = Draws({name: np.array([value]) for name, value in every.items()}, np.zeros(0))
    if responses := info.family.responses():
        _valid_covariance(draws, RESIDUAL, responses)
    effects = [_effects(problem, at, draws, rng) for at in range(len(info.effects))]
    draws = replace(draws, effect_mean=np.concatenate([np.zeros(0), *effects]))
    rows = Rows.of(problem.design)
    found = joint_draws(info, rows, draws, request, problem)
    if len(values) < len(info.names):  # An estimate's, which suit only what was observed.
        found = np.where(problem.response.informative()[..., None], found, np.nan)
    result = _response(info, rows, found)
    result.attrs["parameters"] = values
    return result


def replicates(
    problem: Problem,
    count: int,
    parameters: Any,
    analyse: Callable[[Any, int], Any] | None,
    seed: int | None,
    executor: Any,
) -> list[Any]:
    """Many simulated responses, or what `analyse` makes of each."""
    if analyse is not None and not callable(analyse):
        raise ModelError(f"analyse= takes a function of (response, seed), not {analyse!r}.")
    shape = (whole_number("count", count, 1, 10**7), 2)
    seeds = np.random.default_rng(checked_seed(seed)).integers(2**62, size=shape).tolist()
    with workers(executor, (problem, parameters, analyse)) as mapper:
        return list(mapper(_replicate, seeds))


def _replicate(study: tuple[Problem, Any, Any], seeds: list[int]) -> Any:
    problem, parameters, analyse = study
    response = simulate(problem, parameters, seeds[0])
    return response if analyse is None else analyse(response, seeds[1])


def _checked(info: ModelInfo, parameters: Any) -> dict[str, float]:
    if not isinstance(parameters, Mapping | pd.Series):
        raise ModelError("simulate() takes a dict or a Series of values by parameter name.")
    values, names = dict(info.known), info.names
    for key, value in parameters.items():
        if (place := place_of(key, names)) is None:
            raise ModelError(f"The model has no parameter {key!r}.{suggest(key, names)}")
        name = names[place]
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise ModelError(f"{name} must be a finite number, not {value!r}.")
        if value < 0 and name in info.names_of_kind("var"):
            raise ModelError(f"{name} is a variance, so it cannot be {value!r}.")
        values[name] = float(value)
    settled = {*values, *info.uninformed}
    if lacking := [name for name in names if name not in settled]:
        raise ModelError(f"simulate() needs a value for {first_few(lacking, 12)} too.")
    info.family.check_values(values)
    return {name: values[name] for name in names if name in values}


def _valid_covariance(draws: Draws, name: str, effects: list[str]) -> Floats:
    """The root of a covariance matrix that the user gave."""
    covariance = draws.covariance(name, effects)[0]
    factor, sds = root(covariance), np.sqrt(np.diag(covariance))
    if (np.abs(factor @ factor.T - covariance) > 1e-6 * np.outer(sds, sds)).any():
        raise ModelError(f"The covariances of {name} are too large for its variances.")
    return factor


def _effects(problem: Problem, at: int, draws: Draws, rng: np.random.Generator) -> Floats:
    """One draw of a term's effects, unit by unit."""
    encoder, term = problem.info.encoder, problem.design.terms[at]
    effects = problem.info.effects[at]
    among = problem.spec["terms"][at]["covariance"]["among"]
    noise = rng.normal(size=(len(term.units), len(effects)))
    if among and among["name"] == "fixed":
        noise = spatial(among, noise)
    if links := correlation_of(among):
        function = encoder.correlation_functions[term.name]
        noise = correlate(links, draws.stacked(function.parameters), noise)
    if among and among["name"] == "variance":
        function = encoder.variance_functions[term.name]
        linear = among["linear"]
        found = linear_predictor(linear, draws.stacked(function.parameters))
        variances = np.exp(found) if function.link == "log" else found
        if (variances < 0).any():
            raise ModelError(
                f"Those parameters give some units of {term.name} a negative variance."
            )
        noise *= np.sqrt(variances)[among["classes"]]
    return (noise @ _valid_covariance(draws, term.name, effects).T).ravel()


def _response(info: ModelInfo, rows: Rows, values: Floats) -> Any:
    """The values as the user would have given them, with categories by label."""
    family, values = info.family, values[..., 0]
    columns = family.labels("observation") if values.shape[1] > 1 else []
    response = family.left.response
    if response.function == "cbind":
        response = response.arguments()[0][0]
    result = rows.labelled(values, columns, response.text)
    if columns or trial_count(family) or not family.has_levels:
        return result
    labels = _categories(family, rows.table, result.fillna(-1).to_numpy(np.intp))
    return pd.Series(labels, index=result.index, name=result.name)


def _categories(family: Family, table: Table, codes: Integers) -> Any:
    """Labels of the response's own type, as a categorical unless sorting gives their order."""
    response, levels = family.left.response, family.state["levels"]
    coded = evaluate_labels(response, table, family.state)
    given = (
        table.series(response.column) if response.column else pd.Series(coded.labels[coded.codes])
    )
    found, firsts = np.unique(coded.codes, return_index=True)
    seen = dict(zip(map(spelling, coded.labels[found]), given.iloc[firsts], strict=True))
    declared = isinstance(given.dtype, pd.CategoricalDtype)
    numeric = (given.cat.categories if declared else given.infer_objects()).dtype.kind in "biuf"
    unseen: Any = pd.to_numeric(levels, errors="coerce") if numeric else [None] * len(levels)
    labels: Any = pd.Index(
        [seen.get(a, a if pd.isna(b) else b) for a, b in zip(levels, unseen, strict=True)]
    )
    if declared and family.levels is None:
        return pd.Categorical.from_codes(codes, labels).set_categories(
            given.cat.categories, given.cat.ordered
        )
    if declared or not numeric or not labels.is_monotonic_increasing:
        return pd.Categorical.from_codes(codes, labels, ordered=family.ordered)
    if (codes < 0).any() and isinstance(given.dtype, np.dtype):
        return labels.astype("boolean" if labels.dtype == bool else float).array.take(
            codes, allow_fill=True
        )
    return labels.astype(given.dtype).array.take(codes, allow_fill=True)
