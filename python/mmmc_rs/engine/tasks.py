"""Each task's settings and results, as in the modules of `mmmc_core::spec`."""

from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from mmmc_rs.util.arrays import Floats, Integers

Singles = NDArray[np.float32]


class Sampling(TypedDict, total=False):
    chains: int
    draws: int
    warmup: int | None
    thin: int
    seed: int
    sampler: str
    keep: int
    memory: int
    origins: Integers | None


class SecondMode(TypedDict):
    share: float
    visited: bool


class Tuning(TypedDict):
    sampler: str
    warmup: int
    moves: int
    fingerprint: str
    second_mode: NotRequired[SecondMode]


class Chain(TypedDict, total=False):
    """Its `number` until it starts, and then all the rest."""

    number: int
    state: bytes
    iterations: int
    count: int
    effect_means: Floats
    effect_squares: Floats


class Round(TypedDict):
    until: int
    effect_stride: int | None
    chains: list[Chain]


class Advanced(Chain):
    draws: Floats
    divergent: Integers
    effect_draws: Singles


class Maximizing(TypedDict, total=False):
    reml: bool
    quadrature: int
    profile: float | None
    iterations: int
    solver: str
    probes: int
    seed: int
    max_bytes: int
    shears: list[Floats | None]
    centres: list[Floats | None]


class Triangle(TypedDict):
    starts: Integers
    rows: Integers
    values: Floats


class Maximum(TypedDict):
    loglik: float
    loglik_error: float
    estimates: Floats
    errors: Floats
    covariance: Floats
    information: str
    directions: Floats
    boundary: Integers
    unidentified: Integers
    profile: NotRequired[Floats]
    rival: NotRequired[Floats]
    rival_loglik: NotRequired[float]
    effect_mean: Floats
    effect_sd: Floats
    effect_directions: Singles
    effect_precision: Triangle
    events: Floats
    solver: str
    converged: bool
    shortfall: float
    evaluations: int
    free: int


class Draws(TypedDict):
    count: int
    draws: Floats
    effect_draws: Singles
