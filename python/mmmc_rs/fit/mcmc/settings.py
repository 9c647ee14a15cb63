"""Checks the arguments of `Model.sample`."""

import math
import numbers
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mmmc_rs.engine.tasks import Sampling
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.mcmc.classic import Classic, engine_name
from mmmc_rs.machine import total_memory
from mmmc_rs.util.arguments import checked_threads, whole_number
from mmmc_rs.util.wording import suggest

SAMPLERS = ("auto", "marginal", "blocked", "hmc", "classic")
DEFAULT_KEEP = "128MB"

_DEFAULT_CAP = 100
_UNKNOWN_MEMORY = 16 * 10**9
_EVERYTHING = 2**62
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


@dataclass(frozen=True)
class Settings:
    """The settings for sampling; `keep` and `memory` are in bytes.

    `memory` can alter the choice of sampler, so a run takes it along wherever it continues.
    """

    draws: int
    warmup: int | None
    chains: int
    thin: int
    seed: int
    threads: int
    sampler: str
    keep: int
    memory: int
    seed_given: bool
    until_ess: float | None
    max_draws: int | None

    def for_engine(self) -> Sampling:
        """Those that decide the draws."""
        return Sampling(
            chains=self.chains,
            draws=self.draws,
            warmup=self.warmup,
            thin=self.thin,
            seed=self.seed,
            sampler=self.sampler,
            keep=self.keep,
            memory=self.memory,
        )

    @classmethod
    def checked(
        cls,
        *,
        draws: int,
        warmup: int | None,
        chains: int,
        thin: int,
        seed: int | None,
        threads: int | None,
        sampler: str | Classic,
        terms: Sequence[str],
        keep: float | str,
        until_ess: float | None = None,
        max_draws: int | None = None,
    ) -> "Settings":
        """Settings from a user's arguments, with a fresh seed if none is given."""
        if isinstance(sampler, Classic):
            sampler = engine_name(sampler, terms)
        elif sampler not in SAMPLERS:
            raise ModelError(f"There is no sampler {sampler!r}.{suggest(sampler, SAMPLERS)}")
        draws, memory = whole_number("draws", draws, 1), total_memory()
        return cls(
            draws=draws,
            warmup=None if warmup is None else whole_number("warmup", warmup, 0),
            chains=whole_number("chains", chains, 1, 10_000),
            thin=whole_number("thin", thin, 1),
            seed=secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, 2**64 - 1),
            threads=checked_threads(threads),
            sampler=sampler,
            keep=_bytes(keep),
            memory=int(memory) if math.isfinite(memory) else _UNKNOWN_MEMORY,
            seed_given=seed is not None,
            until_ess=None if until_ess is None else _target(until_ess),
            max_draws=_cap(max_draws, until_ess, draws),
        )


def _target(until_ess: Any) -> float:
    real = isinstance(until_ess, numbers.Real) and not isinstance(until_ess, bool)
    if not (real and 0 < until_ess < 1e300):
        raise ModelError(f"until_ess must be a positive number, such as 2000, not {until_ess!r}.")
    return float(until_ess)


def _cap(max_draws: Any, until_ess: Any, draws: int) -> int | None:
    if until_ess is None:
        if max_draws is not None:
            raise ModelError("max_draws caps until_ess. For a run of fixed length, use draws=.")
        return None
    if max_draws is None:
        return _DEFAULT_CAP * draws
    if (cap := whole_number("max_draws", max_draws, 1)) < draws:
        raise ModelError(f"max_draws is {cap}, but a run starts with draws={draws}. Lower draws=.")
    return cap


def _bytes(keep: Any) -> int:
    size = math.nan
    if isinstance(keep, str):
        found = re.fullmatch(r"(\d+\.?\d*) *([kmgt]i?|)b?", keep.strip().lower())
        size = float(found[1]) * _UNITS[found[2]] if found else math.inf if keep == "all" else size
    elif isinstance(keep, numbers.Real) and not isinstance(keep, bool):
        size = float(keep)
    if not size >= 0:
        raise ModelError(
            "keep is the memory for draws of unit effects: a number of bytes, a size such as "
            f"'500MB', 'all' or 0. It cannot be {keep!r}."
        )
    return int(min(size, _EVERYTHING))
