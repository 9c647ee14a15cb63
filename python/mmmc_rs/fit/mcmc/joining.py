"""Joins uncorrelated terms over the same units, so that a unit's effects are sampled together."""

from typing import Any, cast

import numpy as np

from mmmc_rs.engine.spec import Spec, Term, Within
from mmmc_rs.util.arrays import Integers


def joined(spec: Spec) -> tuple[Spec, Integers | None]:
    """The same model with fewer terms, and if it changed, the term of each column."""
    terms, sets = spec["terms"], list[list[int]]()
    for at, term in enumerate(terms):
        kin = next((found for found in sets if _can_join(terms[found[0]], term)), None)
        if kin is None:
            sets.append([at])
        else:
            kin.append(at)
    if len(sets) == len(terms) or spec.get("products") is not None:
        return spec, None
    origins = [at for found in sets for at in found for _ in range(terms[at]["width"])]
    fewer = [_join([terms[at] for at in found]) for found in sets]
    return spec | {"terms": fewer}, np.array(origins, np.uint32)


def _can_join(first: Term, second: Term) -> bool:
    one, other = (cast(dict[str, Any], term) for term in (first, second))
    same = (np.array_equal(one[key], other[key]) for key in ("units", "starts", "members"))
    return _is_diagonal(first) and _is_diagonal(second) and all(same)


def _is_diagonal(term: Term) -> bool:
    within = term["covariance"]["within"]
    if not within or "priors" not in within or term["covariance"]["among"]:
        return False
    return term["width"] == 1 or not within["correlated"]


def _join(terms: list[Term]) -> Term:
    if len(terms) == 1:
        return terms[0]
    withins = [own for term in terms if (own := term["covariance"]["within"])]
    entries = len(terms[0]["members"])
    columns = [
        np.ones((entries, t["width"])) if t["values"] is None else t["values"].reshape(entries, -1)
        for t in terms
    ]
    within: Within = {
        "typical": np.concatenate([within["typical"] for within in withins]),
        "priors": [prior for within in withins for prior in within["priors"]],
        "correlated": False,
    }
    width, values = len(within["priors"]), np.hstack(columns).ravel()
    return terms[0] | {
        "width": width,
        "values": values,
        "covariance": {"within": within, "among": None},
    }
