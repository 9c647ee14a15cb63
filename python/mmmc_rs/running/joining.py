"""Joins uncorrelated terms over the same units, so that a unit's effects are sampled together."""

from typing import Any

import numpy as np

Term = dict[str, Any]


def joined(spec: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """The same model with fewer terms, and if it changed, the term of each column."""
    terms, sets = spec["terms"], list[list[int]]()
    for at, term in enumerate(terms):
        kin = next((found for found in sets if _can_join(terms[found[0]], term)), None)
        sets.append([at]) if kin is None else kin.append(at)
    if len(sets) == len(terms) or spec.get("products") is not None:
        return spec, None
    origins = [at for found in sets for at in found for _ in range(terms[at]["width"])]
    fewer = [_join([terms[at] for at in found]) for found in sets]
    return spec | {"terms": fewer}, np.array(origins, np.uint32)


def _can_join(first: Term, second: Term) -> bool:
    keys = ("units", "starts", "members")
    return all(map(_is_diagonal, (first, second))) and all(
        np.array_equal(first[key], second[key]) for key in keys
    )


def _is_diagonal(term: Term) -> bool:
    within = term["covariance"]["within"] or {}
    independent = term["covariance"]["among"] is None and "priors" in within
    return independent and (term["width"] == 1 or not within["correlated"])


def _join(terms: list[Term]) -> Term:
    if len(terms) == 1:
        return terms[0]
    withins, entries = [term["covariance"]["within"] for term in terms], len(terms[0]["members"])
    columns = [
        np.ones((entries, t["width"])) if t["values"] is None else t["values"].reshape(entries, -1)
        for t in terms
    ]
    within = {
        "typical": np.concatenate([within["typical"] for within in withins]),
        "priors": [prior for within in withins for prior in within["priors"]],
        "correlated": False,
    }
    own = {"width": len(within["priors"]), "values": np.hstack(columns).ravel()}
    return terms[0] | own | {"covariance": {"within": within, "among": None}}
