"""Hazard, survival and cumulative incidence, with intervals, from a fit to person-periods."""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs import engine
from mmmc_rs.analysis.predict.predicting import SUMMARIES
from mmmc_rs.analysis.predict.spec import prediction_spec
from mmmc_rs.analysis.survival.profiles import Profiles
from mmmc_rs.design.periods import PERIOD
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.engine import predictions
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.draws import Draws
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.ml.maximum import Maximum
from mmmc_rs.util.arrays import Floats, Integers, chunks
from mmmc_rs.util.intervals import tails

KINDS = ("hazard", "survival", "incidence")

_NODES = 512
_AVERAGED_DRAWS = 1000
_VALUES_AT_ONCE = 1 << 22


def survival_curves(
    fit: Fit, profiles: Profiles, *, average: bool, level: float
) -> dict[str, pd.DataFrame]:
    """For each of `KINDS`, a curve for each profile, or one for their `average`."""
    ends, family = tails(level), fit.info.family
    mixed, terms = bool(profiles.averaged), profiles.rows.terms
    draws = fit.draws(
        effects=any(at not in profiles.averaged or _has_known_units(t) for at, t in terms.items())
    )
    if (mixed or average) and len(draws) > _AVERAGED_DRAWS:
        draws = draws.spaced(_AVERAGED_DRAWS)
    members = _individuals(len(profiles.labels), _NODES if mixed else 1, average)
    causes = family.predictors()
    size = len(draws) * len(profiles.ends) * (len(causes) + 2)
    found: dict[str, list[Floats]] = {kind: [] for kind in KINDS}
    for part in chunks(len(members), 1 + _VALUES_AT_ONCE // size):
        central = values = _evaluate(fit, profiles, draws, members[part])
        if isinstance(fit.numbers, Maximum):
            drawn = not mixed and profiles.rows.with_new_units(terms).any()
            centre = fit.centre().spaced(len(draws) if drawn else 1)
            central = _evaluate(fit, profiles, centre, members[part])
        for kind, own in values.items():
            spread = [own.std(axis=-1), *np.quantile(own, ends, axis=-1)]
            found[kind].append(np.stack([central[kind].mean(axis=-1), *spread], axis=-1))
    labels = ["average"] if average else profiles.labels
    return {
        kind: _table(np.concatenate(parts), labels, causes * (kind != "survival"), profiles)
        for kind, parts in found.items()
    }


def _has_known_units(term: TermDesign) -> bool:
    return bool((term.members < len(term.units)).any())


def _individuals(profiles: int, nodes: int, average: bool) -> Integers:
    """Curves × individuals: the profile of each individual that a curve averages."""
    each = np.arange(profiles, dtype=np.uint32)
    if average:
        return np.repeat(each, -(-nodes // profiles))[None]
    return np.repeat(each[:, None], nodes, axis=1)


def _nodes(count: int, size: int, runs: int) -> Floats:
    """Standard normal points that are evenly spread, as is each of so many equal `runs` of them.

    Every draw uses the same points, so that their own error does not widen the intervals.
    """
    from scipy import special, stats

    if not size:
        return np.zeros(0)
    if size > stats.qmc.Sobol.MAXDIM:
        raise ModelError("The profiles name too many new units. Omit their columns.")
    rng = np.random.default_rng(0)
    points = stats.qmc.Sobol(size, seed=rng).random_base2((count - 1).bit_length())[:count]
    ranks = points.argsort(axis=0).argsort(axis=0)
    normal = special.ndtri((ranks + 0.5) / count)
    # Shuffled runs cannot fall into step with a pattern in the order of the profiles.
    return rng.permutation((normal / normal.std(axis=0)).reshape(runs, -1)).ravel()


def _evaluate(fit: Fit, profiles: Profiles, draws: Draws, members: Integers) -> dict[str, Floats]:
    """Each kind of curve, as curves × causes × periods × draws."""
    family, rows, periods = fit.info.family, profiles.rows, len(profiles.ends)
    spec = prediction_spec(fit.info, rows, draws, profiles.new_units, 0, averaged=profiles.averaged)
    size = spec["width"] * sum(
        term["width"] * (len(term["keys"]) // 2 - term["known"])
        for term in spec["terms"]
        if "root" in term
    )
    widths, counts = np.diff(profiles.ends, prepend=0), profiles.trials
    settings: predictions.Curves = {
        **spec,
        "trials": counts,
        "rate": family.hazard == "rate",
        "profiles": members.ravel(),
        "individuals": members.shape[1],
        "nodes": None,
    }
    if profiles.averaged:
        settings["nodes"] = _nodes(members.shape[1], size, len(np.unique(members[0])))
    values = engine.predict("curves", settings).reshape(len(members), periods, -1, len(draws))
    if np.isnan(values).any():
        raise ModelError("The variance function is negative for some profiles and draws.")
    unknown = np.logical_or.accumulate(profiles.unknown, axis=1)[members].any(axis=1)
    values[unknown] = np.nan
    survival, incidence = np.split(values.swapaxes(1, 2), [1], axis=1)
    # So far, `incidence` holds only the events within each period.
    at_risk = np.concatenate([np.ones_like(survival[:, :, :1]), survival[:, :, :-1]], axis=2)
    leaving = incidence.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        # Each form keeps its digits where the other loses them.
        rate = -np.where(
            leaving < survival, np.log1p(-leaving / at_risk), np.log(survival / at_risk)
        )
        total = rate / widths[:, None] if settings["rate"] else -np.expm1(-rate / counts[:, None])
        hazard = total * np.where(leaving > 0, incidence / leaving, 0)
    return {"hazard": hazard, "survival": survival, "incidence": incidence.cumsum(axis=2)}


def _table(
    values: Floats, labels: list[str], causes: list[str], profiles: Profiles
) -> pd.DataFrame:
    periods = range(profiles.first, profiles.first + len(profiles.ends))
    levels: dict[str, Any] = {"profile": labels, "cause": causes, PERIOD: periods}
    levels = {name: own for name, own in levels.items() if own}
    # Codes in order keep the user's order, and let pandas look rows up without sorting them.
    codes = np.indices([len(own) for own in levels.values()]).reshape(len(levels), -1)
    index = pd.MultiIndex(list(levels.values()), list(codes), names=list(levels))
    table = pd.DataFrame(values.reshape(len(index), -1), index=index, columns=SUMMARIES)
    table.insert(0, "time", np.resize(profiles.ends, len(table)))
    return table
