"""The result of sampling, as users see it."""

from typing import Any

import pandas as pd

from mmmc_rs import sampling
from mmmc_rs.api.findings import Findings
from mmmc_rs.assess.methods import Assessing
from mmmc_rs.description import heading
from mmmc_rs.display.methods import PosteriorPlots
from mmmc_rs.errors import ConvergenceWarning, warn
from mmmc_rs.plots.curves import posterior_band
from mmmc_rs.plots.views import View
from mmmc_rs.prediction.draws import Fit
from mmmc_rs.problem import Blueprint, Problem
from mmmc_rs.results.convergence import convergence_warnings
from mmmc_rs.results.effects import posterior_effects
from mmmc_rs.results.formatting import format_table
from mmmc_rs.results.samples import Samples
from mmmc_rs.results.summary import summarise
from mmmc_rs.running.draws import draws_table
from mmmc_rs.wording import counted, section


class Posterior(Assessing, Findings, PosteriorPlots):
    """Draws from a model's posterior, as `Model.sample` returns them. Print it for a summary."""

    def __init__(
        self, blueprint: Blueprint, samples: Samples, problem: Problem | None = None
    ) -> None:
        self._blueprint = blueprint
        self._samples = samples
        self._problem = problem

    @property
    def _fit(self) -> Fit:
        return Fit(self._blueprint, self._samples, self._problem)

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, indexed by (chain, draw), with a column for each parameter."""
        return draws_table(self._samples.draws, self._blueprint.names)

    @property
    def sampler(self) -> str:
        """The sampler that ran."""
        return self._samples.sampler

    @property
    def seed(self) -> int:
        """The seed that repeats these draws."""
        return self._samples.seed

    @property
    def warnings(self) -> list[str]:
        """Doubts about the model and about convergence, each with what to do."""
        return self._blueprint.warnings + convergence_warnings(self._blueprint, self._samples)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's mean, sd, lower, median, upper, mcse, ess_bulk, ess_tail and r_hat.

        Args:
            level: The probability inside the equal-tailed interval.
        """
        return summarise(self._blueprint, self._samples, level)

    def effects(self, term: str, *, level: float = 0.95) -> pd.DataFrame:
        """Each unit's mean, sd, lower, upper and rank (1 is the lowest mean), by its label.

        With several effects for each unit, the index has a last level called "effect". Intervals
        are normal approximations if `keep` left room for fewer than 400 draws.

        Args:
            term: The classification's name, as in var(name).
            level: The probability inside the equal-tailed interval.
        """
        return posterior_effects(self._blueprint, self._samples, term, level)

    def extend(
        self,
        draws: int,
        *,
        threads: int | None = None,
        progress: bool | None = None,
        executor: Any = None,
    ) -> "Posterior":
        """A new posterior with longer chains: the draws that a longer run would have given.

        Args:
            draws: Further draws for each chain.
            threads, progress, executor: As for `Model.sample`.
        """
        blueprint = self._blueprint
        samples = sampling.extend(
            blueprint, self._samples, draws, threads=threads, progress=progress, executor=executor
        )
        return announced(blueprint, samples, self._problem)

    def _view(self, level: float | None) -> View:
        level = 0.95 if level is None else level
        return View(self, level, lambda curve, at: posterior_band(curve, at, self.draws, level))

    def _printed(self, *, level: float = 0.95) -> str:
        chains, draws, _ = self._samples.draws.shape
        run = (
            f"{counted(chains, 'chain')} of {counted(draws, 'draw')}, {self.sampler} sampler, "
            f"seed {self.seed}; {100 * level:g}% intervals"
        )
        table = format_table(self.summary(level=level))
        return "\n".join([*heading(self._blueprint), run, "", table])

    def __repr__(self) -> str:
        return "\n".join([self._printed(), *section("Warnings", self.warnings)])


def announced(blueprint: Blueprint, samples: Samples, problem: Problem | None) -> Posterior:
    """A new posterior, whose doubts about convergence are issued to the user's own line."""
    for message in convergence_warnings(blueprint, samples):
        warn(message, ConvergenceWarning)
    return Posterior(blueprint, samples, problem)
