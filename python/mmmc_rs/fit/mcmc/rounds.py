"""Advances a run's chains in rounds, here or on an executor.

A clock sets the length of a round, but where a round ends has no effect on any draw.
"""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

from mmmc_rs.engine import Engine, Sampler
from mmmc_rs.engine.tasks import Advanced, Round, Tuning
from mmmc_rs.errors import ModelError
from mmmc_rs.fit.mcmc.joining import joined
from mmmc_rs.fit.mcmc.run import Run
from mmmc_rs.fit.mcmc.settings import Settings
from mmmc_rs.machine import usable_cores
from mmmc_rs.util.parallel import Mapper, workers
from mmmc_rs.util.progress import Report, progress_bar

ROUND_SECONDS = 1.0
_LONGEST_ROUND_SECONDS = 30.0
_SHARE_OF_RUN = 0.02
_FIRST_ROUND = 32
_GROWTH = 100


class TuningDiffers(ModelError):
    """The sampler here is not the one that began the chains."""


class _Stepper:
    """What a worker needs. Each process tunes its own sampler, once."""

    def __init__(self, engine: Engine, settings: Settings, threads: int) -> None:
        self.engine, self.settings, self.threads = engine, settings, threads
        self._sampler: Sampler | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Stepper, (self.engine, self.settings, self.threads)

    def tuned(self, expected: Tuning | None) -> Sampler:
        with self._lock:
            if self._sampler is None:
                # The classic sampler is the published one, term by term.
                spec, apart = self.engine.spec, self.settings.sampler.startswith("classic")
                spec, origins = (spec, None) if apart else joined(spec)
                engine = self.engine if origins is None else Engine(spec)
                settings = self.settings.for_engine() | {"origins": origins}
                self._sampler = engine.tune(settings, self.threads)
        if expected and expected != self._sampler.tuning:
            raise TuningDiffers(
                "The chains cannot continue bit for bit: the sampler was tuned differently where "
                "they began, by another release of mmmc-rs or on another kind of processor."
            )
        return self._sampler

    def advance(self, job: tuple[Tuning, Round], report: Report | None = None) -> list[Advanced]:
        expected, round = job
        return self.tuned(expected).advance(round, self.threads, report)


def _tune_there(stepper: _Stepper, expected: Tuning | None) -> Tuning:
    stepper.threads = min(stepper.threads, usable_cores())
    return stepper.tuned(expected).tuning


class Rounds:
    """Makes the rounds of one call to `sample` or `extend`."""

    def __init__(self, stepper: _Stepper, remote: Mapper | None, report: Report | None) -> None:
        self._stepper, self._remote, self._report = stepper, remote, report
        self._started = time.monotonic()
        self._tuned = False
        # A round's work is counted in warm-up draws; a stored draw is `thin` of them.
        self._work = float(_FIRST_ROUND)

    def advance(self, run: Run) -> None:
        """Make one round towards the planned draws. The end of warm-up always ends a round."""
        if not self._tuned:
            run.tuning, self._tuned = self._tune(run), True
        warmup = run.tuning["warmup"]
        total = max(run.iterations, warmup) + run.planned - run.count
        if run.restarts and not run.started:
            run.start(self._round(run, 0, total))
        each, end = (1, warmup) if run.iterations < warmup else (run.settings.thin, total)
        length = min(max(int(self._work / each), 1), end - run.iterations)
        began = time.monotonic()
        run.take(self._round(run, run.iterations + length, total))
        now = time.monotonic()
        # Longer rounds waste less, but nothing can stop a remote one.
        seconds = 0 if self._remote else _SHARE_OF_RUN * (now - self._started)
        seconds = max(ROUND_SECONDS, min(seconds, _LONGEST_ROUND_SECONDS))
        fitting = length * each * min(seconds / max(now - began, 1e-9), _GROWTH)
        self._work = max(fitting, self._work) if now - began < seconds else fitting

    def _tune(self, run: Run) -> Tuning:
        expected = run.tuning if run.started else None
        if self._remote is None:
            return self._stepper.tuned(expected).tuning
        return self._remote(_tune_there, [expected] * len(run.chains))[0]

    def _round(self, run: Run, until: int, total: int) -> list[Advanced]:
        whole = Round(until=until, effect_stride=run.stride, chains=run.positions())
        chains, before = len(run.chains), run.iterations

        def report(done: int, _: int = 0) -> None:
            if self._report:
                self._report(chains * before + done, chains * total)

        if self._remote is None:
            return self._stepper.advance((run.tuning, whole), report)
        jobs = [(run.tuning, whole | {"chains": [chain]}) for chain in whole["chains"]]
        found = self._remote(_Stepper.advance, jobs)
        report(chains * (until - before))
        return [chain for (chain,) in found]


@contextlib.contextmanager
def rounds_for(run: Run, executor: Any, progress: bool | None) -> Iterator[Rounds]:
    """Set up the workers and the progress bar for the length of the block."""
    settings = run.engine_settings()
    threads = settings.threads if executor is None else max(settings.threads // settings.chains, 1)
    stepper = _Stepper(run.engine, settings, threads)
    with workers(executor, stepper) as mapper, progress_bar(progress) as report:
        yield Rounds(stepper, None if executor is None else mapper, report)
