"""Checks the arguments of `Model.maximize`."""

import statistics
from dataclasses import dataclass

import numpy as np

from mmmc_rs.engine.tasks import Maximizing
from mmmc_rs.errors import ModelError
from mmmc_rs.machine import total_memory
from mmmc_rs.util.arguments import whole_number
from mmmc_rs.util.intervals import tails
from mmmc_rs.util.wording import suggest

SOLVERS = ("auto", "direct", "iterative")

_MOST_BYTES = 2**40


@dataclass(frozen=True)
class Settings:
    """The engine's settings, and the `level` of any profile intervals."""

    search: Maximizing
    level: float | None


def checked_settings(
    *,
    reml: bool,
    profile: bool | float,
    quadrature: int,
    iterations: int,
    solver: str,
    probes: int,
    seed: int,
) -> Settings:
    """Settings from a user's arguments."""
    if not isinstance(reml, bool | np.bool_):
        raise ModelError(f"reml must be True or False, not {reml!r}.")
    if solver not in SOLVERS:
        raise ModelError(f"There is no solver {solver!r}.{suggest(solver, SOLVERS)}")
    level = 0.95 if profile is True else None if profile is False else profile
    search: Maximizing = {
        "reml": bool(reml),
        "profile": None if level is None else statistics.NormalDist().inv_cdf(tails(level)[1]),
        "quadrature": whole_number("quadrature", quadrature, 1, 50),
        "iterations": whole_number("iterations", iterations, 1),
        "solver": solver,
        "probes": whole_number("probes", probes, 1, 100_000),
        "seed": whole_number("seed", seed, 0, 2**64 - 1),
        "max_bytes": int(min(total_memory() / 2, _MOST_BYTES)),
    }
    return Settings(search, None if level is None else float(level))
