"""Runs the sampler, and brings its draws back to the user's units."""

import contextlib
import math
from dataclasses import replace
from functools import partial
from typing import Any

from mmmc_rs.engine import Engine, diagnose
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.mcmc.checkpoint import Checkpoint
from mmmc_rs.fit.mcmc.convergence import least_ess
from mmmc_rs.fit.mcmc.rounds import TuningDiffers, rounds_for
from mmmc_rs.fit.mcmc.run import Run
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.fit.mcmc.settings import Settings
from mmmc_rs.fit.mcmc.signals import exiting_on_sigterm
from mmmc_rs.fit.storage.atomic import FilePath
from mmmc_rs.model.problem import ModelInfo
from mmmc_rs.model.reporting import to_user
from mmmc_rs.util.arguments import checked_threads, whole_number
from mmmc_rs.util.arrays import Floats

_GROWTH = (1.2, 4.0)


def sample(
    engine: Engine,
    info: ModelInfo,
    settings: Settings,
    progress: bool | None,
    *,
    checkpoint: FilePath | None = None,
    executor: Any = None,
) -> Samples:
    """Draw from the posterior."""
    effects = sum(term["units"] * term["width"] for term in engine.spec["terms"])
    run = Run(engine, settings, len(info.names), effects).planning(settings.draws)
    if checkpoint is None:
        return _complete(run, info, progress, executor, None)
    file = Checkpoint(checkpoint, info, run, partial(_user_draws, info))
    with file.resuming(run) as run:
        try:
            return _complete(run, info, progress, executor, file)
        except TuningDiffers as error:
            run = file.retuned(engine.unfinished, error)
        return _complete(run, info, progress, executor, file)


def extend(
    info: ModelInfo,
    samples: Samples,
    draws: int,
    *,
    threads: int | None,
    progress: bool | None,
    executor: Any,
) -> Samples:
    """The same chains with `draws` more each. `samples` is left as it is."""
    if samples.run is None:
        raise ModelError(
            "Only a posterior that Model.sample returned can be extended, since that needs the "
            "data. Sample with checkpoint= to come back to a run in another process."
        )
    run = samples.run.planning(samples.run.count + whole_number("draws", draws, 1))
    run.settings = replace(run.settings, threads=checked_threads(threads), until_ess=None)
    return _complete(run, info, progress, executor, None)


def unfinished(engine: Engine, info: ModelInfo) -> Samples | None:
    """The draws of the engine's last run, if that stopped early and had made any."""
    run = engine.unfinished
    return _samples(info, run) if run is not None and run.count else None


def _complete(
    run: Run, info: ModelInfo, progress: bool | None, executor: Any, file: Checkpoint | None
) -> Samples:
    with contextlib.ExitStack() as stack:
        stack.enter_context(exiting_on_sigterm())
        rounds = stack.enter_context(rounds_for(run, executor, progress))
        if file:
            stack.callback(lambda: file.save(run))
        while True:
            run.engine.unfinished = run
            while run.count < run.planned:
                rounds.advance(run)
                if file:
                    file.consider(run)
            samples = _samples(info, run)
            if (needed := _draws_needed(info, samples, run.settings)) == run.count:
                break
            del samples
            run = run.planning(needed)
    run.engine.unfinished = None
    return samples


def _draws_needed(info: ModelInfo, samples: Samples, settings: Settings) -> int:
    """The length at which to judge `until_ess` next. It rests on the draws, never on a clock."""
    draws = samples.draws.shape[1]
    if settings.until_ess is None or (ess := least_ess(info, samples)) >= settings.until_ess:
        return draws
    least, most = _GROWTH
    growth = min(max(1.1 * settings.until_ess / max(ess, 1), least), most)
    return min(math.ceil(growth * draws), settings.max_draws or draws)


def _user_draws(info: ModelInfo, run: Run) -> Floats:
    return to_user(info, run.filled()["draws"].copy())


def _samples(info: ModelInfo, run: Run) -> Samples:
    settings, filled, draws = run.settings, run.filled(), _user_draws(info, run)
    effect_mean, effect_sd = run.effect_moments()
    whole = run.count == run.planned
    return Samples(
        draws=draws,
        divergent=filled["divergent"],
        diagnostics=diagnose(draws, settings.threads),
        effect_mean=effect_mean,
        effect_sd=effect_sd,
        # The very array, not a view of it, so that a pickle holds it once.
        effect_draws=run.effect_draws if whole else filled["effect_draws"],
        effect_stride=run.stride or 1,
        sampler=run.tuning["sampler"],
        seed=settings.seed,
        warmup=run.tuning["warmup"],
        thin=settings.thin,
        moves=run.tuning["moves"],
        until_ess=settings.until_ess,
        second_mode=run.tuning.get("second_mode"),
        run=run,
    )
