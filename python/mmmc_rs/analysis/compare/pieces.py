"""Each observation's log density over the draws, in a time that grows in step with the rows.

The engine evaluates a modelled residual covariance for all of its rows at once, but has room to
tally only some. So such a model goes to it in pieces, each with the rows that its own depend on.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from mmmc_rs.analysis.compare.subsets import subset
from mmmc_rs.analysis.predict.rows import take_entries
from mmmc_rs.engine.spec import Correlation, correlation_of, residual_structure
from mmmc_rs.fit.pointwise import Likelihood, Points
from mmmc_rs.model.problem import Problem
from mmmc_rs.util.arrays import Floats, Integers, Mask, owners

PIECE_ROWS = 8192
# Cutting out a piece costs a pass over all the rows.
_MOST_PIECES = 128


def pointwise(problem: Problem, points: Points, threads: int, tail: int = 0) -> dict[str, Floats]:
    """What `Likelihood.pointwise` gives for all the observations."""
    whole = Likelihood.of(problem, threads)
    draws, count = whole.draws(points), len(whole.sizes)
    among = residual_structure(problem.spec)
    # Each piece recovers the functions' coordinates at every draw, at a cubic cost.
    functions = problem.info.encoder.variance_functions.values()
    size = max(PIECE_ROWS, count // _MOST_PIECES, sum(len(f.parameters) for f in functions) ** 3)
    if not among or count <= size:
        return whole.pointwise(draws, tail)
    links = correlation_of(among)
    pieces = _first_of_block(links, count, problem.info.family.latent) // size

    def evaluate(piece: int) -> dict[str, Floats]:
        own = pieces == piece
        chosen = _with_neighbours(links, own)
        part = subset(problem, chosen)
        family = part.spec["family"]
        covariance = family["covariance"] | {"among": _compact(family["covariance"]["among"])}
        part = replace(part, spec=part.spec | {"family": family | {"covariance": covariance}})
        found = Likelihood.of(part, 1).pointwise(draws, tail)
        return {key: values[own[chosen]] for key, values in found.items()}

    with ThreadPoolExecutor(threads) as pool:
        found = list(pool.map(evaluate, np.unique(pieces)))
    order = np.argsort(np.argsort(pieces, kind="stable"))
    return {key: np.concatenate([part[key] for part in found])[order] for key in found[0]}


def _first_of_block(links: Correlation | None, count: int, latent: bool) -> Integers:
    """With the rows that must stay together side by side, where each row's block begins."""
    if links and links["name"] == "blocks":
        blocks = np.empty(count, np.intp)
        blocks[links["members"]] = owners(np.repeat(links["sizes"], links["repeats"]))
    elif links and links["name"] == "markov" and latent:
        earlier, later, blocks = links["earlier"], links["later"], np.arange(count)
        begins = np.append(True, earlier[1:] != later[:-1])
        blocks[later] = earlier[begins][np.cumsum(begins) - 1]
    else:
        return np.arange(count)
    sizes = np.bincount(blocks)
    return (np.cumsum(sizes) - sizes)[blocks]


def _with_neighbours(links: Correlation | None, own: Mask) -> Mask:
    """In a series, a residual depends on the others only through the two beside it."""
    if not links or links["name"] != "markov":
        return own
    chosen, touching = own.copy(), own[links["earlier"]] | own[links["later"]]
    touching[0] = True  # The engine takes no series without a link.
    chosen[links["earlier"][touching]] = chosen[links["later"][touching]] = True
    return chosen


def _compact(among: Any) -> Any:
    """A structure without the classes of the rows and pairs that it has lost."""
    if "classes" not in among:
        return among
    used, classes = np.unique(among["classes"], return_inverse=True)
    among = among | {"classes": classes.astype(np.uint32)}
    if inner := among.get("correlation"):
        among["correlation"] = _compact(inner)
    if "covariates" in among:
        return among | {"covariates": among["covariates"].reshape(-1, among["width"])[used].ravel()}
    basis = among["linear"]["basis"]
    used = used[used < len(basis["starts"]) - 1]  # Uncorrelated pairs come last, and have no row.
    own = take_entries(basis["starts"], basis["columns"], basis["values"], used)
    basis = {"starts": own["starts"], "columns": own["members"], "values": own["values"]}
    return among | {"linear": among["linear"] | {"basis": basis}}
