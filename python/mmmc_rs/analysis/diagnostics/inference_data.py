"""Hands a posterior to ArviZ."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.analysis.compare.criteria import rows_for
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.effects import locate
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.pointwise import Likelihood, Points, row_labels
from mmmc_rs.machine import usable_cores
from mmmc_rs.model.problem import ModelInfo, Problem

_DRAW = ("chain", "draw")
_STACKED = ("sample", "__sample__")  # what ArviZ calls the chains and draws together


class _Names:
    """Gives out the distinct names of one group."""

    def __init__(self, wanted: Iterable[str] = (), reserved: Iterable[str] = ()) -> None:
        self._taken, self._wanted = {*_DRAW, *reserved}, set(wanted)

    def __call__(self, name: str, role: str) -> str:
        """`name`, or that with its role added. None that is `wanted` goes to another."""
        found = name
        while found in self._taken or (found != name and found in self._wanted):
            found += f"_{role}"
        self._taken.add(found)
        return found


def to_arviz(fit: Fit, effects: bool | None, log_likelihood: bool) -> Any:
    """Every group has the same draws: those with unit effects, if anything needs them."""
    info, samples, problem, likelihood = fit.info, fit.samples, fit.problem, None
    if log_likelihood:
        likelihood = Likelihood.of(rows_for(fit, "The log-likelihood"), usable_cores())
    try:
        import xarray

        from mmmc_rs.analysis.diagnostics.netcdf import gathered
    except ImportError:
        raise ModelError(
            'to_arviz() needs ArviZ. Install it with: pip install "mmmc-rs[arviz]"'
        ) from None
    points = Points.kept(samples)
    if effects is None:
        effects = bool(likelihood) or points.parameters.shape == samples.draws.shape
    if not (effects or likelihood):
        points = Points(samples.draws, points.effects)
    elif not points.count:
        raise ModelError(
            "That needs draws of the unit effects, and keep= left room for none. Sample again "
            "with a larger keep=."
        )
    chains, length, _ = points.parameters.shape
    places = np.arange(length) * points.stride
    at_draws = {"chain": np.arange(chains), "draw": places}
    values = np.moveaxis(points.parameters, 2, 0).copy()
    named = _Names(info.names)
    posterior = {
        named(name, "parameter"): (_DRAW, v) for name, v in zip(info.names, values, strict=True)
    }
    unit_effects, units = _effects(info, points, named) if effects else ({}, {})
    # A divergence counts against the last draw before it, so thinning loses none.
    diverging = np.add.reduceat(samples.divergent, places, axis=1) > 0
    groups: dict[str, tuple[Any, Any]] = {
        "posterior": (posterior | unit_effects, at_draws | units),
        "sample_stats": ({"diverging": (_DRAW, diverging)}, at_draws),
    }
    if problem is not None and problem.outline is None:
        groups["observed_data"] = _observed(problem)
    if problem is not None and likelihood:
        densities = {_response(info): ((*_DRAW, "row"), likelihood.matrix(points))}
        groups["log_likelihood"] = (
            densities,
            at_draws | {"row": _plain(row_labels(problem.design.table))},
        )
    about = {"inference_library": "mmmc-rs", "sampler": samples.sampler, "seed": str(samples.seed)}
    sets = {name: xarray.Dataset(*parts, attrs=about) for name, parts in groups.items()}
    for name in set(_STACKED) & units.keys():
        # ArviZ needs the dimension's name, but the labels can keep it.
        sets["posterior"] = sets["posterior"].rename({name: (unit := named(name, "unit"))})
        labels = {name: (unit, units[name])}
        sets["posterior"] = sets["posterior"].assign_coords(labels).set_xindex(name)
    return gathered(sets)


def _effects(
    info: ModelInfo, points: Points, named: _Names
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A variable effect(name) for each classification, and its coordinates."""
    variables, labels = {}, {}
    for name in dict.fromkeys(term.grouping.name for term in info.encoder.terms):
        index, places = locate(info, name)
        unit = named(name, "unit")
        if (width := places.shape[1]) > 1:
            firsts: Any = index[::width]
            labels[unit] = _plain(firsts.droplevel(-1))
            dimensions = [unit, named(f"{name}_effect", "name")]
            labels[dimensions[1]] = _plain(index[:width].get_level_values(-1))
        else:
            labels[unit], dimensions, places = _plain(index), [unit], places[:, 0]
        variable = named(f"effect({name})", "draws")
        variables[variable] = (*_DRAW, *dimensions), points.effects[:, :, places]
    return variables, labels


def _observed(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """The response as the likelihood takes it, and any trials or bounds."""
    family, variables = problem.info.family, {}
    labels: dict[str, Any] = {"row": _plain(row_labels(problem.design.table))}
    response = _response(problem.info)
    for key, values in problem.response.arrays.items():
        name = response if key in ("response", "counts") else f"{key}({response})"
        variables[name] = ("row", "column")[: values.ndim], values.copy()
        if values.ndim > 1:
            columns = family.state["levels"] if key == "counts" else family.predictors()
            labels["column"] = _plain(pd.Index(columns))
    return variables, labels


def _response(info: ModelInfo) -> str:
    return _Names(reserved=("row", "column"))(info.formula.left.response.text, "response")


def _plain(index: pd.Index) -> Any:
    """Labels as an array in which none merge. The parts of a combined one are joined by colons."""
    if index.nlevels > 1:
        labels = np.array([":".join(map(str, parts)) for parts in index], object)
    else:
        labels = index.to_numpy()  # whole numbers with gaps become floats
    distinct = len(pd.unique(labels)) == len(index.unique())
    return labels if distinct else np.array([repr(label) for label in index], object)
