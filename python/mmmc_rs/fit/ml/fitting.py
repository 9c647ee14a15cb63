"""Has the engine maximise the likelihood, and brings the result back to the user's units."""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.design.naming import variance_name
from mmmc_rs.engine import Engine, tasks
from mmmc_rs.engine.spec import basis_of
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.ml.maximum import Maximum
from mmmc_rs.fit.ml.settings import Settings
from mmmc_rs.fit.ml.shears import sheared
from mmmc_rs.machine import require_memory
from mmmc_rs.model.problem import ModelInfo, Problem
from mmmc_rs.model.reporting import to_user
from mmmc_rs.util.arrays import Floats, Integers, Mask

_UNBOUNDED = {"name": "half_t", "df": 1.0, "scale": 1.0}


def maximize(engine: Engine, problem: Problem, settings: Settings) -> Maximum:
    """Fit the model, with settings from `checked_settings`."""
    info, search = problem.info, settings.search
    reml = search["reml"]
    effects = sum(term["units"] * term["width"] for term in engine.spec["terms"])
    require_memory(24.0 * effects * search["probes"], "The probes", "Lower probes=.")
    spec, bases = sheared(_without_bounds(engine.spec))
    result = (engine if spec is engine.spec else Engine(spec)).maximize(search | bases)
    raw = result["estimates"]
    if any(centre is not None for centre in bases["centres"]):
        _require_representable(info, result)
    p = len(spec["fixed"]["columns"])
    jacobian = _jacobian(info, raw, np.sqrt(result["covariance"][:: len(raw) + 1]), p)
    directions = result["directions"].reshape(-1, len(raw)) @ jacobian.T
    profile = _profile(info, result, jacobian) if "profile" in result else None

    estimates = to_user(info, raw.copy())
    varying = _varying_effects(info, estimates)
    # The restricted likelihood depends on the scale of X's columns.
    constant = np.linalg.slogdet(jacobian[:p, :p])[1] if reml else 0

    def names(places: Integers) -> list[str]:
        return [info.names[j] for j in np.flatnonzero(jacobian[:, places].any(axis=1))]

    return Maximum(
        estimates=estimates,
        covariance=_covariance(directions),
        directions=directions,
        information=result["information"],
        # A gap between cut points can close, but the cut points themselves have no bounds.
        boundary=[
            name for name in names(result["boundary"]) if name not in info.names_of_kind("cut")
        ],
        unidentified=names(result["unidentified"]),
        profile=profile,
        profile_level=None if profile is None else settings.level,
        loglik=float(result["loglik"] + constant),
        free=result["free"],
        effect_mean=np.where(varying, result["effect_mean"], 0),
        effect_sd=np.where(varying, result["effect_sd"], 0),
        effect_directions=result["effect_directions"].reshape(-1 if effects else 0, effects),
        effect_precision=result["effect_precision"],
        effect_bases=[basis_of(term) for term in spec["terms"]],
        effect_shears=bases["shears"][:-1],
        events=result["events"] * problem.response.spread**2,
        reml=reml,
        exact=len(result["events"]) == 0,
        quadrature=search["quadrature"],
        converged=result["converged"],
        shortfall=result["shortfall"],
        evaluations=result["evaluations"],
        solver=result["solver"],
        seed=search["seed"],
        errors=np.sqrt(jacobian**2 @ result["errors"] ** 2),
        loglik_error=result["loglik_error"],
        checksums=_checksums(problem, reml),
        rival=to_user(info, result["rival"]) if "rival" in result else None,
        rival_loglik=float(result["rival_loglik"] + constant) if "rival" in result else None,
    )


def _require_representable(info: ModelInfo, result: tasks.Maximum) -> None:
    """Refuse a variance that its function takes out of range on the way to covariates of zero."""
    values = to_user(info, result["estimates"].copy())
    for at, (name, value) in enumerate(zip(info.names, values, strict=True)):
        lost = not 1e-300 < value < 1e300 and at not in result["boundary"]
        if lost and name in info.names_of_kind("var"):
            raise ModelError(
                f"{name} is the variance where the covariates of its variance function are zero, "
                "which is too far from the data to compute. Centre them, as in center(x)."
            )


def _covariance(directions: Floats) -> Floats:
    """The sum of their outer products; NaN for a variance too large or too small to hold."""
    with np.errstate(all="ignore"):
        covariance = directions.T @ directions
    variances = np.diag(covariance)
    lost = np.flatnonzero(np.isinf(variances) | (variances == 0) & directions.any(axis=0))
    covariance[lost, lost] = np.nan
    return covariance


def _varying_effects(info: ModelInfo, estimates: Floats) -> Mask:
    """Which unit effects have a variance above zero. The search leaves the others just off zero."""
    values, masks = info.named(estimates), [np.zeros(0, bool)]
    for term, effects in zip(info.encoder.terms, info.effects, strict=True):
        own = [values[variance_name(term.grouping.name, effect)][0] != 0 for effect in effects]
        masks.append(np.tile(own, len(term.units)))
    return np.concatenate(masks)


def _without_bounds(spec: Any) -> Any:
    """The spec with its uniform priors, which alone limit a variance, replaced; or else itself."""
    if not isinstance(spec, dict | list):
        return spec
    if isinstance(spec, dict) and spec.get("name") in ("uniform_sd", "uniform_variance"):
        return _UNBOUNDED
    before = list(spec.values()) if isinstance(spec, dict) else spec
    after = [_without_bounds(part) for part in before]
    if all(new is old for new, old in zip(after, before, strict=True)):
        return spec
    return dict(zip(spec, after, strict=True)) if isinstance(spec, dict) else after


def _jacobian(info: ModelInfo, raw: Floats, se: Floats, coefficients: int) -> Floats:
    """The derivative of each of the user's parameters by each of the engine's."""
    steps = 1e-4 * np.where(raw == 0, np.where(se > 0, se, 1), np.abs(raw))
    # The map is linear in the coefficients, where a long step loses least to rounding.
    steps[:coefficients] = np.abs(raw[:coefficients]).max(initial=0) or 1
    above, below = (to_user(info, raw + sign * np.diag(steps)) for sign in (1, -1))
    return (above - below).T / (2 * steps)


def _profile(info: ModelInfo, result: tasks.Maximum, jacobian: Floats) -> Floats:
    """Limits for each parameter that depends on just one of those that the engine profiled."""
    raw, limits = result["estimates"], result["profile"].reshape(-1, 2)
    first = len(raw) - len(limits)
    profile = np.full((len(info.names), 2), np.nan)
    for place, row in enumerate(jacobian):
        sources = np.flatnonzero(row)
        if len(sources) == 1 and sources[0] >= first:
            ends = np.array([raw, raw])
            ends[:, sources[0]] = limits[sources[0] - first]
            profile[place] = to_user(info, ends)[:: int(np.sign(row[sources[0]])), place]
    return profile


def _checksum(arrays: Iterable[Any]) -> int:
    total = 0
    for array in arrays:
        total = zlib.crc32(b"" if array is None else np.ascontiguousarray(array).data, total)
    return total


def _reduced_checksums(problem: Problem, reml: bool) -> dict[str, int]:
    """Without the rows, the response is known by its moments and the fixed part by its names."""
    response, encoder = problem.response, problem.info.encoder
    parts: dict[str, Any] = {"response": f"{response.location!r} {response.spread:.9g}"}
    parts["rows"] = problem.info.rows
    if reml:
        parts["fixed"] = sorted(encoder.scaling.names), [part.text for part in encoder.offsets]
    return {key: zlib.crc32(repr(part).encode()) for key, part in parts.items()}


def _checksums(problem: Problem, reml: bool) -> dict[str, int]:
    if problem.outline:
        return _reduced_checksums(problem, reml)
    design = problem.design
    sums = {
        "response": _checksum(problem.response.arrays.values()),
        "rows": _checksum([design.table.positions]),
    }
    for term in design.terms:
        for k, effect in enumerate(term.effects):
            values = None if term.values is None else term.values[:, k]
            values = None if values is None or (values == 1).all() else values
            sums[variance_name(term.name, effect)] = _checksum([term.starts, term.members, values])
    columns = sorted(_checksum([column.values]) for column in design.fixed)
    sums |= {f"column {k}": own for k, own in enumerate(columns)}
    sums["offset"] = _checksum([design.offset])
    encoder = problem.info.encoder
    for f in (*encoder.variance_functions.values(), *encoder.correlation_functions.values()):
        for name in design.table.columns.keys() & {*f.domains, *f.along, *f.within}:
            hashes = pd.util.hash_pandas_object(design.table.series(name), index=False)
            sums[f"data {name}"] = _checksum([hashes.to_numpy()])
    for term, spec in zip(design.terms, problem.spec["terms"], strict=False):
        if (among := spec["covariance"]["among"]) and among["name"] == "fixed":
            sums[f"map {term.name}"] = _checksum([among["rows"], among["columns"], among["below"]])
    if reml:
        sums["fixed"] = _checksum([np.array(columns), design.offset])
    return sums
