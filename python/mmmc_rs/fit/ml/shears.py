"""Centres the covariates of variances, or makes them orthogonal, for the search.

The likelihood is the same in any basis, but a calendar year leaves too few digits in the user's.
"""

from typing import Any

import numpy as np

from mmmc_rs.design.covariance.linear import sparse_rows
from mmmc_rs.engine.spec import Sparse, Spec, Within
from mmmc_rs.engine.tasks import Maximizing
from mmmc_rs.util.arrays import Floats, Integers, owners

# Covariates are oblique if their cosines have an eigenvalue below these: for a covariance matrix,
# and for the linear predictor of a function.
_OBLIQUE = 0.02
_OBLIQUE_FUNCTION = 1e-4
_ALIASED = 1e-12


def sheared(spec: Spec) -> tuple[Spec, Maximizing]:
    """The spec, or itself if it needs no change; and the engine's `shears` and `centres`."""
    parts = [*spec["terms"], spec["family"]]
    changed, shears = zip(*map(_with_orthogonal_effects, parts), strict=True)
    changed, centres = zip(*map(_with_centred_function, changed), strict=True)
    if any(new is not old for new, old in zip(changed, parts, strict=True)):
        spec = spec | {"terms": list(changed[:-1]), "family": changed[-1]}
    return spec, {"shears": list(shears), "centres": list(centres)}


def _with_orthogonal_effects(part: Any) -> tuple[Any, Floats | None]:
    """A term, or a family with the residual variance z'Ωz; and any T that turned z into z·T."""
    covariance = part.get("covariance") or {}
    among = covariance.get("among") or {}
    quadratic = among.get("link") == "quadratic"
    holder, key = (among, "covariates") if quadratic else (part, "values")
    within = (among if quadratic else covariance).get("within")
    if not within or holder.get(key) is None or not _is_unrestricted(within):
        return part, None
    values = holder[key].reshape(-1, holder["width"])
    if (found := _orthogonal(values, _OBLIQUE)) is None:
        return part, None
    axes, factor = found
    shrinkage = np.linalg.norm(axes, axis=0) / np.linalg.norm(values, axis=0)
    own = {"within": within | {"typical": within["typical"] / shrinkage}}
    if quadratic:
        own = {"among": among | own | {key: axes.ravel()}}
    else:
        part = part | {key: axes.ravel()}
    return part | {"covariance": covariance | own}, np.linalg.inv(factor).astype(float).ravel()


def _with_centred_function(part: Any) -> tuple[Any, Floats | None]:
    """A term or a family; and, if a function multiplies its matrix, the centre of that."""
    covariance = part.get("covariance") or {}
    among, centre = covariance.get("among") or {}, None
    if "linear" not in among or among["linear"]["positive"]:
        return part, None
    linear, level = among["linear"], among.get("level")
    if among["name"] == "variance" and covariance["within"] and _is_scalable(covariance["within"]):
        basis = _dense(linear["basis"], linear["count"])
        centre = basis[among["classes"]].mean(axis=0)
        linear = linear | {"basis": sparse_rows(basis - centre)}
    if len(linear["basis"]["values"]) >= len(linear["basis"]["starts"]):
        basis, report = (_dense(linear[key], linear["count"]) for key in ("basis", "report"))
        if found := _orthogonal(basis, _OBLIQUE_FUNCTION):
            shrinkage = np.linalg.norm(found[0], axis=0) / np.linalg.norm(basis, axis=0)
            factor = shrinkage[:, None] * found[1]
            inverse = np.linalg.inv(factor)
            linear = linear | {
                "basis": sparse_rows(found[0] / shrinkage),
                "report": sparse_rows(report @ inverse),
                "start": factor @ linear["start"],
            }
            level = None if level is None else factor @ level
            centre = None if centre is None else centre @ inverse
    if linear is among["linear"]:
        return part, None
    among = among | {"linear": linear, "level": level}
    return part | {"covariance": covariance | {"among": among}}, centre


def _orthogonal(values: Floats, oblique: float) -> tuple[Floats, Floats] | None:
    """Orthogonal columns, and the unit triangular matrix that restores oblique `values`."""
    products = values.T @ values
    lengths = np.sqrt(np.diag(products))
    if not 1 < values.shape[1] <= len(values) or not lengths.all():
        return None
    if np.linalg.eigvalsh(products / np.outer(lengths, lengths))[0] > oblique:
        return None
    axes, factor = np.linalg.qr(values)
    pivots = np.diag(factor)
    if (np.abs(pivots) < _ALIASED * lengths).any():
        return None
    return axes * pivots, factor / pivots[:, None]


def _dense(rows: Sparse, width: int) -> Floats:
    counts: Integers = np.diff(rows["starts"]).astype(np.int64)
    matrix = np.zeros((len(counts), width))
    matrix[owners(counts), rows["columns"]] = rows["values"]
    return matrix


def _is_scalable(within: Within) -> bool:
    """Whether no variance is known."""
    priors = within.get("priors") or []
    return "known" not in within and all(prior["name"] != "known" for prior in priors)


def _is_unrestricted(within: Within) -> bool:
    return _is_scalable(within) and bool(within.get("wishart") or within["correlated"])
