"""The numbers behind a posterior."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mmmc_rs.engine.tasks import SecondMode
from mmmc_rs.fit.mcmc.run import Run
from mmmc_rs.util.arrays import Floats, Integers

DIAGNOSTICS = ("mcse", "ess_bulk", "ess_tail", "r_hat")


@dataclass(frozen=True)
class Samples:
    """Plain data, in the user's units. Unit effects are ordered by term, unit, then column.

    Attributes:
        draws: chain × draw × parameter.
        divergent: chain × draw; the divergent moves behind each draw.
        diagnostics: `mcse`, `ess_bulk`, `ess_tail` and `r_hat` of each parameter.
        effect_mean, effect_sd: Of each unit effect, over every draw.
        effect_draws: chain × kept draw × unit effect, at draws 0, stride, 2 × stride, ...
        effect_stride: That stride.
        sampler: The one used.
        seed, warmup, thin: As run.
        moves: The sampler's moves for each stored draw.
        until_ess: The effective sample size that was asked for, if any.
        second_mode: If one matters, its `share` of the posterior, which is negative if unknown,
            and whether the chains `visited` it.
        run: What extending needs. It refers to the user's rows, so it is no part of a saved fit.
    """

    draws: Floats
    divergent: Integers
    diagnostics: dict[str, Floats]
    effect_mean: Floats
    effect_sd: Floats
    effect_draws: NDArray[np.float32]
    effect_stride: int
    sampler: str
    seed: int
    warmup: int
    thin: int
    moves: int
    until_ess: float | None = None
    second_mode: SecondMode | None = None
    run: Run | None = field(default=None, repr=False, compare=False)
