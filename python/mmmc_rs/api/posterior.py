"""The result of sampling, as users see it."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from mmmc_rs.analysis.compare import criteria
from mmmc_rs.analysis.diagnostics import inference_data, run_lengths
from mmmc_rs.api.result import Result
from mmmc_rs.data.membership import Membership
from mmmc_rs.errors import ConvergenceWarning, warn
from mmmc_rs.fit.effects import effects_table
from mmmc_rs.fit.fit import Fit
from mmmc_rs.fit.mcmc import sampling
from mmmc_rs.fit.mcmc.convergence import convergence_warnings, shape_warnings
from mmmc_rs.fit.mcmc.draws import draws_table
from mmmc_rs.fit.mcmc.samples import Samples
from mmmc_rs.fit.summary import summary_of
from mmmc_rs.model.problem import ModelInfo, Problem
from mmmc_rs.report.plots.canvas import Canvas
from mmmc_rs.report.plots.chains import traces
from mmmc_rs.report.plots.predictive import predictive_check, replicate
from mmmc_rs.util.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Posterior(Result):
    """Draws from a model's posterior, as `Model.sample` returns them. Print it for a summary."""

    def __init__(self, info: ModelInfo, samples: Samples, problem: Problem | None = None) -> None:
        self._fit = Fit(info, samples, problem)

    @property
    def _samples(self) -> Samples:
        return self._fit.samples

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, indexed by (chain, draw), with a column for each parameter."""
        return draws_table(self._samples.draws, self._info.names)

    @property
    def sampler(self) -> str:
        """The sampler that ran."""
        return self._samples.sampler

    @property
    def seed(self) -> int:
        """The seed that repeats these draws."""
        return self._samples.seed

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's mean, sd, lower, median, upper, mcse, ess_bulk, ess_tail and r_hat.

        Args:
            level: The probability inside the equal-tailed interval.
        """
        return summary_of(self._fit, level)

    def effects(self, term: str, *, level: float = 0.95) -> pd.DataFrame:
        """Each unit's mean, sd, lower, upper and rank (1 is the lowest mean), by its label.

        With several effects for each unit, the index has a last level called "effect". Intervals
        are normal approximations if `keep` left room for fewer than 400 draws.

        Args:
            term: The classification's name, as in var(name).
            level: The probability inside the equal-tailed interval.
        """
        return effects_table(self._fit, term, level)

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
        info = self._info
        samples = sampling.extend(
            info, self._samples, draws, threads=threads, progress=progress, executor=executor
        )
        return announced(info, samples, self._problem)

    # Criteria and diagnostics

    def dic(self) -> "pd.Series[float]":
        """dic, pd and mean_deviance. The deviance is conditional on the unit effects."""
        return criteria.dic(self._fit).announced()

    def waic(self, *, pointwise: bool = False) -> Any:
        """A Series: elpd_waic, its se, p_waic, and waic, which is −2 elpd_waic.

        Args:
            pointwise: Give a DataFrame of each row's elpd_waic and p_waic instead.
        """
        return criteria.waic(self._fit).announced(pointwise)

    def loo(self, *, pointwise: bool = False) -> Any:
        """Leave-one-out by Pareto-smoothed importance sampling, which needs no refit.

        A Series: elpd_loo, its se, p_loo, looic (−2 elpd_loo), the largest Pareto k as max_k, and
        high_k, the number of rows whose k is too high. Those rows also raise a warning.

        Args:
            pointwise: Give a DataFrame of each row's elpd_loo, p_loo and pareto_k instead.
        """
        return criteria.loo(self._fit).announced(pointwise)

    def raftery_lewis(
        self, *, quantile: float = 0.025, accuracy: float = 0.005, probability: float = 0.95
    ) -> pd.DataFrame:
        """How long a run each parameter needs to estimate a quantile.

        The columns are thin, burn_in, total (stored draws of all chains, with one burn-in), the
        minimum that independent draws would need, and dependence, which is total over minimum.

        Args:
            quantile: The posterior probability below the point to be estimated.
            accuracy: How far that probability may be out.
            probability: How sure it must be that this accuracy is reached.
        """
        return run_lengths.raftery_lewis(
            *self._fit.estimated_draws(), quantile, accuracy, probability
        )

    def kass_ess(self) -> "pd.Series[float]":
        """Each parameter's effective sample size as Browne and others (2009) compute it.

        It is for comparison with published figures; the summary's ess_bulk is more reliable.
        """
        return run_lengths.kass_ess(*self._fit.estimated_draws())

    def to_arviz(self, *, effects: bool | None = None, log_likelihood: bool = False) -> Any:
        """An `InferenceData` for ArviZ 0.x, or a `DataTree` for 1.x.

        If `keep` thinned the unit effects, either option thins every group to match.

        Args:
            effects: Whether to include unit effects, as effect(name). By default they are
                included unless that alone would thin the draws.
            log_likelihood: Add every row's log density at every draw, for az.loo.
        """
        return inference_data.to_arviz(self._fit, effects, log_likelihood)

    # Plots

    def plot_trace(self, parameters: str | Iterable[str] | None = None) -> "Figure":
        """Each chain's trace, density and autocorrelation, in a row for each parameter.

        Args:
            parameters: Names, in which * is any text; by default the ten with the lowest ESS.
        """
        return traces(self._fit.info, self._samples, parameters, Canvas())

    def plot_predictive(
        self,
        data: Any = None,
        *,
        statistic: Callable[[Floats], float] | None = None,
        response: str | None = None,
        draws: int = 200,
        memberships: Mapping[str, Membership] | None = None,
        seed: int | None = 0,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The observed response beside replicates: their densities, frequencies or a statistic.

        Args:
            data: Rows with their response; by default those that were fitted.
            statistic: A function from the response's array to a number, such as `numpy.std`.
            response: Which of the responses in mvbind(); by default the first.
            draws: The number of replicates, each as large as the data.
            memberships, seed: As for `predict`.
            ax: The axes to draw on; by default, a new figure's.
        """
        found = replicate(self._fit, data, memberships, response=response, draws=draws, seed=seed)
        return predictive_check(found, statistic, Canvas(ax))


def announced(info: ModelInfo, samples: Samples, problem: Problem | None) -> Posterior:
    """A new posterior, after any warnings about its convergence."""
    for message in shape_warnings(samples):
        warn(message)
    for message in convergence_warnings(info, samples):
        warn(message, ConvergenceWarning)
    return Posterior(info, samples, problem)
