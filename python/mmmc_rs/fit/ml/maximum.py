"""The numbers behind an estimate, and the warnings that they call for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mmmc_rs.engine.spec import Sparse
from mmmc_rs.engine.tasks import Triangle
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.util.arrays import Floats
from mmmc_rs.util.wording import first_few

_FEW_EVENTS = 2.0


@dataclass(frozen=True)
class Maximum:
    """Plain data, in the user's units. Unit effects are ordered by term, unit, then column.

    Attributes:
        estimates: A value for each parameter.
        covariance: Of all the estimates; zero for what is known or on the boundary.
        directions: Direction × parameter; their outer products sum to `covariance`.
        information: Where that comes from: "expected", "observed" or "average".
        boundary, unidentified: The names of parameters without a standard error.
        profile, profile_level: Parameter × (lower, upper), NaN where there is none; and its level.
        loglik: The log-likelihood, or the restricted one.
        free: The number of parameters estimated.
        effect_mean, effect_sd: Each unit effect's conditional mode and sd.
        effect_directions: Direction × effect: how the modes move along the first `directions`.
        effect_precision: Of the effects' coordinates given the coefficients, as the `starts`,
            `rows` and `values` of its lower triangle's columns.
        effect_bases: For each term, the sparse matrix from its coordinates to its effects, if any.
        effect_shears: For each term, any flat k × k matrix that then multiplies a unit's effects.
        events: For each term, the median of its units' information; empty if Gaussian.
        reml, exact, quadrature: Which likelihood; `exact` if it needed no approximation.
        converged, shortfall: Whether the search ended well, and what one more step would gain.
        evaluations: Of the likelihood, during the search.
        solver, seed: "direct" or "iterative", and the seed of the latter's probes.
        errors, loglik_error: Monte Carlo errors; zero from the direct solver.
        checksums: Of the `response`, of the `rows` chosen, of each random effect's part of Z under
            its variance's name, of each fixed `column`, of the `offset`, of each `map` and each
            column of `data` that a function reads and, under REML, of the whole `fixed` part.
        rival, rival_loglik: The estimates at any second maximum that is nearly as high, and its
            log-likelihood.
    """

    estimates: Floats
    covariance: Floats
    directions: Floats
    information: str
    boundary: list[str]
    unidentified: list[str]
    profile: Floats | None
    profile_level: float | None
    loglik: float
    free: int
    effect_mean: Floats
    effect_sd: Floats
    effect_directions: NDArray[np.float32]
    effect_precision: Triangle
    effect_bases: list[Sparse | None]
    effect_shears: list[Floats | None]
    events: Floats
    reml: bool
    exact: bool
    quadrature: int
    converged: bool
    shortfall: float
    evaluations: int
    solver: str
    seed: int
    errors: Floats
    loglik_error: float
    checksums: dict[str, int]
    rival: Floats | None = None
    rival_loglik: float | None = None


def failures(maximum: Maximum) -> list[str]:
    """Says so if the search did not converge."""
    if maximum.converged:
        return []
    return [
        f"The fit did not converge: after {maximum.evaluations} evaluations, another step was "
        f"expected to raise the log-likelihood by {maximum.shortfall:.2g}. These are not maximum "
        "likelihood estimates. There is no maximum if the model can fit some rows exactly and give "
        "them no variance: then use reml=True, or merge groups of few rows. Otherwise raise "
        "iterations=, or use sample()."
    ]


def estimate_warnings(info: ModelInfo, maximum: Maximum) -> list[str]:
    """Reasons not to trust estimates that did converge."""
    messages = []
    if maximum.unidentified:
        messages.append(
            f"The data do not determine {first_few(maximum.unidentified)}: other values fit as "
            "well, so there is no standard error. Remove a term, or give a variance as known."
        )
    if maximum.rival is not None and maximum.rival_loglik is not None:
        ours, theirs = maximum.estimates, maximum.rival
        spread = np.sqrt(np.diag(maximum.covariance)) + 0.1 * (abs(ours) + abs(theirs))
        at = np.argmax(abs(ours - theirs) / np.where(spread > 0, spread, 1))
        messages.append(
            "The likelihood has a second maximum, whose log is only "
            f"{maximum.loglik - maximum.rival_loglik:.2g} lower, at which {info.names[at]} is "
            f"{theirs[at]:.4g} and not {ours[at]:.4g}. The data hardly choose between them, and "
            "the standard errors leave that out. Use profile=True or sample()."
        )
    terms = zip(info.encoder.terms, maximum.events, strict=False)
    sparse = {term.grouping.name: None for term, events in terms if events < _FEW_EVENTS}
    if sparse and maximum.quadrature == 1:
        other = ", or quadrature=15" if info.effects == [["Intercept"]] else ""
        messages.append(
            f"Most units of {first_few(list(sparse))} have few events, so the Laplace "
            f"approximation can bias the variances badly. Use sample(){other}."
        )
    return messages


def boundary_notes(info: ModelInfo, maximum: Maximum) -> list[str]:
    """A line for each parameter at the end of its range."""
    notes = []
    for name in maximum.boundary:
        value = maximum.estimates[info.names.index(name)]
        if name in info.names_of_kind("cov"):
            notes.append(f"{name}: the covariance matrix is singular, as at a correlation of ±1.")
        elif value == 0:
            notes.append(f"{name} is zero.")
        else:
            notes.append(f"{name}: the likelihood is greatest at the end of its range.")
    return notes
