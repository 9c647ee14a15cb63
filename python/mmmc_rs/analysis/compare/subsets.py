"""A model on some of its observations, with every unit, membership, neighbour and prior kept."""

from dataclasses import replace
from typing import Any

import numpy as np

from mmmc_rs.analysis.predict.rows import Rows, take_entries
from mmmc_rs.design.covariance.correlation import blocks_spec
from mmmc_rs.engine.spec import (
    Blocks,
    Correlation,
    FamilySpec,
    Markov,
    Responses,
    Sparse,
    Structure,
    Variance,
    indices,
)
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arrays import Mask, starts_of

_BY_ROW = ("response", "lower", "upper")
_BY_OBSERVATION = ("trials", "weights")


def subset(problem: Problem, chosen: Mask) -> Problem:
    """The problem of the `chosen` observations alone. Others' residuals are integrated out."""
    spec, rows = problem.spec, np.repeat(chosen, problem.info.family.sizes(problem.response))
    family = _family(spec["family"], chosen, rows)
    # The noise behind latent residuals follows the observations, in as many rows again.
    places = np.flatnonzero(np.tile(rows, spec["rows"] // len(rows)))
    columns = [_take(column, places) for column in spec["fixed"]["columns"]]
    spec = {
        "rows": len(places),
        "offset": _take(spec["offset"], places),
        "fixed": spec["fixed"] | {"columns": columns},
        "terms": [
            {**t, **take_entries(t["starts"], t["members"], t["values"], places)}
            for t in spec["terms"]
        ],
        "family": family,
    }
    arrays = {key: values[chosen] for key, values in problem.response.arrays.items()}
    design = Rows.of(problem.design).take(np.flatnonzero(chosen)).design
    response = replace(problem.response, arrays=arrays)
    return replace(problem, design=design, response=response, spec=spec)


def _take(values: Any, chosen: Any) -> Any:
    return None if values is None else values[chosen]


def _family(family: FamilySpec, chosen: Mask, rows: Mask) -> FamilySpec:
    own: Any = family.copy()
    own |= {key: own[key][rows] for key in _BY_ROW if key in own}
    own |= {key: own[key][chosen] for key in _BY_OBSERVATION if own.get(key) is not None}
    if among := own.get("covariance", {}).get("among"):
        own["covariance"] = own["covariance"] | {"among": _structure(among, chosen)}
    return own


def _structure(among: Variance | Correlation | Responses, chosen: Mask) -> Structure:
    if among["name"] == "responses":
        return among | {"kinds": among["kinds"][chosen]}
    if among["name"] == "variance":
        inner = _correlation(links, chosen) if (links := among.get("correlation")) else None
        return among | {"classes": among["classes"][chosen], "correlation": inner}
    return _correlation(among, chosen)


def _correlation(among: Correlation, chosen: Mask) -> Correlation:
    return _series(among, chosen) if among["name"] == "markov" else _blocks(among, chosen)


def _series(among: Markov, chosen: Mask) -> Markov:
    """Links skip the rows that are left out, and their logs of correlations add."""
    earlier, later, numbers = among["earlier"], among["later"], np.cumsum(chosen) - 1
    chains = np.cumsum(np.append(0, earlier[1:] != later[:-1]))
    firsts, ends = np.flatnonzero(chosen[earlier]), np.flatnonzero(chosen[later])
    lasts = np.append(ends, len(later))[np.searchsorted(ends, firsts)]
    linked = np.append(chains, -1)[lasts] == chains[firsts]
    firsts, lasts = firsts[linked], lasts[linked]
    basis = among["linear"]["basis"]
    steps = np.zeros(len(basis["starts"]) - 1)
    steps[np.diff(basis["starts"]) > 0] = basis["values"]
    spans = np.column_stack([firsts, lasts + 1]).ravel()
    sums = np.add.reduceat(np.append(steps[among["classes"]], 0), spans)[::2]
    values, classes = np.unique(sums, return_inverse=True)
    starts, columns = indices(np.arange(len(values) + 1), np.zeros(len(values), int))
    linear = among["linear"] | {"basis": Sparse(starts=starts, columns=columns, values=values)}
    earlier, later, own = indices(numbers[earlier[firsts]], numbers[later[lasts]], classes)
    return among | {"linear": linear, "earlier": earlier, "later": later, "classes": own}


def _blocks(among: Blocks, chosen: Mask) -> Blocks:
    """Blocks of one shape stay together if they lose the same members."""
    numbers, shapes = np.cumsum(chosen) - 1, []
    sizes, repeats = among["sizes"].astype(np.intp), among["repeats"].astype(np.intp)
    members, pairs = starts_of(sizes * repeats), starts_of(sizes * (sizes - 1) // 2)
    for k in np.flatnonzero(np.logical_or.reduceat(chosen[among["members"]], members[:-1])):
        units = among["members"][members[k] : members[k + 1]].reshape(-1, sizes[k])
        units = units[chosen[units].any(axis=1)]
        own = among["classes"][pairs[k] : pairs[k + 1]]
        first, second = np.tril_indices(sizes[k], -1)
        patterns, which = np.unique(chosen[units], axis=0, return_inverse=True)
        shapes += [
            (own[kept[first] & kept[second]], numbers[units[which.ravel() == at][:, kept]])
            for at, kept in enumerate(patterns)
        ]
    return blocks_spec(among["linear"], among["link"], shapes)
