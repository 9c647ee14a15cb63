"""Hands rows and draws to the engine's prediction tasks."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from mmmc_rs.analysis.predict.new_units import described, related_effects, stream_keys
from mmmc_rs.analysis.predict.rows import Rows, variance_columns
from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.functions import Function
from mmmc_rs.design.random.neighbours import Car
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.design.random.units import RESIDUAL
from mmmc_rs.engine import predictions
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.draws import Draws, coefficients, root
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Integers
from mmmc_rs.util.wording import first_few, quoted

NEW_UNITS = ("draw", "zero", "error")


def prediction_spec(
    info: ModelInfo,
    rows: Rows,
    draws: Draws,
    new_units: str,
    seed: int,
    *,
    observed: bool = False,
    joint: bool = True,
    averaged: Collection[int] = (),
) -> predictions.Predictor:
    """What every task needs.

    Residual variances are included only if rows are to be `observed`. Unless `joint`, each row's
    draws need only be right on their own. New units of the `averaged` terms come from the whole
    population, whatever `new_units` says.
    """
    terms = []
    for at, term in rows.terms.items():
        spec, known, new = _term_spec(info, at, term, draws)
        labels = term.new_units[new - len(term.units)]
        if len(new) and (at in averaged or new_units != "zero"):
            _check_new(info, at, labels, at not in averaged and new_units == "error")
            related = at not in averaged and term.name in info.sites
            if related and (units := described(info, term, rows.table, new)) is not None:
                together = joint or term.starts is not None
                keys = stream_keys(at, labels)
                drawn = related_effects(info, at, units, keys, draws, seed, together)
                kept = np.concatenate([draws.effect_values(known, seed), drawn], dtype=np.float32)
                spec.pop("means", None)
                spec.pop("sds", None)
                spec["known"], spec["kept"] = len(kept), kept.ravel()
            else:
                spec = _with_population(spec, info, at, term, rows.table, draws)
        terms.append(spec)
    return {
        "rows": len(rows.table),
        "draws": len(draws),
        "width": len(info.family.predictors()) or 1,
        "seed": seed,
        "stratified": True,
        "offset": rows.design.offset,
        "columns": [column.values for column in rows.design.fixed],
        "coefficients": draws.stacked(coefficients(info)).ravel(),
        "terms": terms,
        "family": _family_spec(info, rows.table, draws, observed),
    }


def _term_spec(
    info: ModelInfo, at: int, term: TermDesign, draws: Draws
) -> tuple[predictions.Term, Integers, Integers]:
    """The term with only the units that these rows use, and with no effect for new ones.

    Also the places of its fitted units' effects, and the numbers of its new units.
    """
    present = np.bincount(term.members, minlength=1) > 0
    used = np.flatnonzero(present)
    known, new = (
        info.effect_places(at)[used[used < len(term.units)]],
        used[used >= len(term.units)],
    )
    keys = stream_keys(at, term.new_units[new - len(term.units)]) if len(new) else new
    spec: predictions.Term = {
        "width": len(term.effects),
        "known": len(known),
        "starts": term.starts,
        "members": (np.cumsum(present) - 1).astype(np.uint32)[term.members],
        "values": None if term.values is None else term.values.ravel(),
        "keys": np.append(known[:, 0].astype(np.uint64), keys.astype(np.uint64)).view(np.uint32),
    }
    return {**spec, **draws.effects(known.ravel())}, known, new


def _check_new(info: ModelInfo, at: int, labels: pd.Index, refused: bool) -> None:
    grouping = info.encoder.terms[at].grouping
    unseen = (
        f"{grouping.name} {first_few(labels.tolist())} did not occur in the rows that were fitted"
    )
    if refused:
        raise ModelError(f"{unseen}. Use new_units='draw' or 'zero' to predict for new units.")
    if isinstance(grouping, Car):
        raise ModelError(
            f"{unseen} or on their map, so it has no neighbours. Use new_units='zero'."
        )


def _with_population(
    spec: predictions.Term,
    info: ModelInfo,
    at: int,
    term: TermDesign,
    table: Table,
    draws: Draws,
) -> predictions.Term:
    """The term, with the entries by which the engine draws independent new units."""
    roots = root(draws.covariance(term.name, info.effects[at]))
    spec = spec | {"root": roots.transpose(1, 2, 0).ravel()}
    if function := info.encoder.variance_functions.get(term.name):
        needed = variance_columns(info, term.name)
        if term.starts is not None or not set(needed) <= set(table.columns):
            raise ModelError(
                f"The variance of a new {term.name} depends on {quoted(needed)}. Give each row one "
                f"{term.name} and those columns, or use new_units='zero'."
            )
        spec["variance"] = _variance_spec(function, table, draws)
    return spec


def _family_spec(info: ModelInfo, table: Table, draws: Draws, observed: bool) -> predictions.Family:
    family = info.family
    function = info.encoder.variance_functions.get(RESIDUAL)
    # A variance function stands in for the one parameter.
    own = np.ones(len(draws)) if function else draws.stacked(family.own_parameters())
    spec: predictions.Family = {"name": family.name, "link": family.link, "own": own.ravel()}
    if function and observed:
        spec["variance"] = _variance_spec(function, table, draws)
    if responses := family.responses():
        roots, sds = root(draws.covariance(RESIDUAL, responses)), np.sqrt(own.T)[..., None]
        spec["correlation"] = (roots / np.where(sds > 0, sds, 1)).transpose(1, 2, 0).ravel()
    return spec


def _variance_spec(function: Function, table: Table, draws: Draws) -> predictions.Variance:
    names, log = function.parameters, function.link == "log"
    linear = replace(function, link="identity") if log else function
    # Under each link, the variance or its log is linear in the parameters.
    columns = linear.evaluate(table, dict(zip(names, np.eye(len(names)), strict=True)))
    return {"columns": list(columns), "coefficients": draws.stacked(names).ravel(), "log": log}
