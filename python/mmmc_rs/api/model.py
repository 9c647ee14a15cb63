"""The model that users build."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mmmc_rs.analysis.compare.validation import CrossValidation, cross_validate
from mmmc_rs.analysis.predict import simulation
from mmmc_rs.api.estimate import Estimate
from mmmc_rs.api.posterior import Posterior, announced
from mmmc_rs.data.membership import Membership
from mmmc_rs.design.checks.disjoint import DisjointSets, disjoint_sets
from mmmc_rs.design.covariance.dependence import Correlations, Variances
from mmmc_rs.design.covariance.options import formula_for
from mmmc_rs.engine import Engine
from mmmc_rs.errors import ConvergenceWarning, warn
from mmmc_rs.fit.mcmc import sampling
from mmmc_rs.fit.mcmc.classic import Classic
from mmmc_rs.fit.mcmc.settings import DEFAULT_KEEP, Settings
from mmmc_rs.fit.ml import fitting
from mmmc_rs.fit.ml.maximum import estimate_warnings, failures
from mmmc_rs.fit.ml.scales import with_estimated_scales
from mmmc_rs.fit.ml.settings import checked_settings
from mmmc_rs.fit.ml.uninformed import without_uninformed
from mmmc_rs.model import partitions
from mmmc_rs.model.description import describe
from mmmc_rs.model.problem import prepare
from mmmc_rs.report.cells import model_cell
from mmmc_rs.report.plots.canvas import Canvas
from mmmc_rs.report.plots.diagram import diagram
from mmmc_rs.util.arguments import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Model:
    """A checked multilevel model. Print it to see what was understood.

    Args:
        formula: Such as "y ~ x + (1 | school) + (1 | mm(teacher1, teacher2))".
        data: A pandas, Polars or Arrow table, a dict of columns, or a file's path. For a
            Gaussian model, also a Dask DataFrame or a Parquet folder larger than memory.
        family: "gaussian", "binomial", "poisson", "negbinomial", "gamma", "ordinal" or
            "multinomial".
        link: "logit" (the default) or "probit" for a binomial or ordinal response, or "cloglog"
            for a binomial one. The other families have one link each.
        priors: "default", "diffuse", "mlwin", or a dict from parameter names to `mmmc_rs.priors`.
            In a dict, "*": "diffuse" chooses the priors of all other parameters.
        variance: A formula for the log of the level-1 variance, such as "sex + x", or a
            `Variance`; or a dict of them, whose keys are "residual" and the names of terms.
        correlation: A dict of `Correlation`s, with the same keys.
        neighbours: For each `car(area)` term without slot columns, its map under the key "area":
            a table of edges, a symmetric matrix, or (matrix, labels).
        memberships: A `Membership` for each classification that is not a column of the data.
        levels: The response's categories in order, the reference first.

    Raises:
        ModelError: For a mistake in the formula, the data or an option.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        family: str = "gaussian",
        *,
        link: str | None = None,
        priors: str | Mapping[Any, Any] | None = None,
        variance: Variances = None,
        correlation: Correlations = None,
        neighbours: Mapping[str, Any] | None = None,
        memberships: Mapping[str, Membership] | None = None,
        levels: Sequence[Any] | None = None,
    ) -> None:
        formula = formula_for(formula, data)
        plain = all(option is None for option in (variance, correlation, neighbours, memberships))
        if plain and partitions.reducible(formula, data, family):
            self._problem = partitions.prepare(
                formula, data, family, link=link, priors=priors, levels=levels
            )
        else:
            self._problem = prepare(
                formula,
                data,
                family,
                link=link,
                priors=priors,
                variance=variance,
                correlation=correlation,
                neighbours=neighbours,
                memberships={} if memberships is None else memberships,
                levels=levels,
            )
        self._problem = with_estimated_scales(self._problem)
        self._engine = Engine(self._problem.spec)
        for message in self._problem.info.warnings:
            warn(message)

    def __repr__(self) -> str:
        return describe(self._problem)

    def _repr_html_(self) -> str:
        return model_cell(self._problem.info, repr(self))

    def sample(
        self,
        *,
        draws: int = 1000,
        warmup: int | None = None,
        chains: int = 4,
        thin: int = 1,
        seed: int | None = None,
        threads: int | None = None,
        sampler: str | Classic = "auto",
        keep: float | str = DEFAULT_KEEP,
        progress: bool | None = None,
        until_ess: float | None = None,
        max_draws: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Any = None,
    ) -> Posterior:
        """Draw from the posterior.

        Args:
            draws: Draws stored for each chain, after warm-up and thinning.
            warmup: Draws that each chain discards, after tuning; by default the sampler chooses.
            chains: The number of chains.
            thin: Store one draw in this many.
            seed: Fixes the draws, whatever the number of threads. If None, one is chosen and
                recorded as `Posterior.seed`.
            threads: By default, the cores that this process may use.
            sampler: "auto", or "marginal" or "blocked" for a Gaussian response, or "hmc".
                "classic", or a `Classic` with switches, is single-site Gibbs and Metropolis.
            keep: Memory for draws of unit effects, which are thinned to fit: bytes, a size such
                as "500MB", "all" or 0. Their means and sds always use every draw.
            progress: Whether to show a bar; by default only in a terminal or a notebook.
            until_ess: Go on past `draws` until every parameter's bulk and tail ESS reach this.
            max_draws: The most draws a chain may store under `until_ess`; by default 100 × `draws`.
            checkpoint: A file in which to save progress. The same call resumes from it.
            executor: A `dask.distributed.Client` or `concurrent.futures` executor for the chains.
        """
        settings = Settings.checked(
            draws=draws,
            warmup=warmup,
            chains=chains,
            thin=thin,
            seed=seed,
            threads=threads,
            sampler=sampler,
            terms=[term.grouping.name for term in self._problem.info.encoder.terms],
            keep=keep,
            until_ess=until_ess,
            max_draws=max_draws,
        )
        info = self._problem.info
        samples = sampling.sample(
            self._engine, info, settings, progress, checkpoint=checkpoint, executor=executor
        )
        return announced(info, samples, self._problem)

    @property
    def unfinished(self) -> Posterior | None:
        """The draws so far, if Ctrl-C or an error stopped the last run after warm-up."""
        samples = sampling.unfinished(self._engine, self._problem.info)
        problem = self._problem
        return None if samples is None else Posterior(problem.info, samples, problem)

    def maximize(
        self,
        *,
        reml: bool = False,
        profile: bool | float = False,
        quadrature: int = 1,
        iterations: int = 200,
        solver: str = "auto",
        probes: int = 16,
        seed: int = 0,
    ) -> Estimate:
        """Maximise the likelihood. Priors play no part, except that known variances stay known.

        Args:
            reml: Maximise the restricted likelihood, for a Gaussian response.
            profile: True, or a level such as 0.9, for profile-likelihood intervals of the
                variance parameters.
            quadrature: Points of adaptive quadrature, for a response that is not Gaussian and one
                scalar term. One point is the Laplace approximation.
            iterations: The most steps that the search may take.
            solver: "direct" factorises; "iterative" uses conjugate gradients and has Monte Carlo
                error; "auto" factorises unless that would be too large or too slow.
            probes: The iterative solver's random vectors, rounded up to a multiple of 16.
            seed: Fixes those vectors.
        """
        settings = checked_settings(
            reml=reml,
            profile=profile,
            quadrature=quadrature,
            iterations=iterations,
            solver=solver,
            probes=probes,
            seed=seed,
        )
        problem = without_uninformed(self._problem)
        engine = self._engine if problem is self._problem else Engine(problem.spec)
        info, maximum = problem.info, fitting.maximize(engine, problem, settings)
        for message in failures(maximum):
            warn(message, ConvergenceWarning)
        for message in estimate_warnings(info, maximum):
            warn(message)
        return Estimate(info, maximum, problem)

    def cross_validate(
        self,
        *,
        folds: int | str = 10,
        by: Any = None,
        level: float = 0.95,
        draws: int = 1000,
        warmup: int | None = None,
        chains: int = 2,
        thin: int = 1,
        seed: int | None = None,
        threads: int | None = None,
        sampler: str | Classic = "auto",
        keep: float | str = DEFAULT_KEEP,
        executor: Any = None,
    ) -> CrossValidation:
        """Refit the model without each fold of its rows, and predict those rows.

        Args:
            folds: How many random folds, or "loo" for a fold for each row, or each group of `by`.
            by: Rows to hold out together: a classification's name, or a label for each row.
                A Series that has the data's index, in any order, is aligned on it.
            level: The probability inside each equal-tailed predictive interval.
            draws, warmup, chains, thin, sampler, keep: For each refit, as in `sample`.
            seed: Fixes the folds and the refits. Give models the same one to compare them.
            threads: Refits to run at once; by default, the cores that this process may use.
            executor: A `dask.distributed.Client` or `concurrent.futures` executor for the refits.
        """
        settings = Settings.checked(
            draws=draws,
            warmup=warmup,
            chains=chains,
            thin=thin,
            seed=seed,
            threads=threads,
            sampler=sampler,
            terms=[term.grouping.name for term in self._problem.info.encoder.terms],
            keep=keep,
        )
        return cross_validate(self._problem, settings, folds, by, level, executor)

    def simulate(self, parameters: Any = None, *, seed: int | None = None) -> Any:
        """A new response for each row, from newly drawn unit effects.

        Returns a Series with the data's index, or a DataFrame for several responses or for counts
        of several categories. Categories keep the column's type and the model's order. Its
        `attrs["parameters"]` holds the values used.

        Args:
            parameters: A dict or Series with a value for each row of the summary, such as
                `posterior.summary()["mean"]`. If None, they are drawn from the prior.
            seed: Fixes the result.
        """
        return simulation.simulate(self._problem, parameters, seed)

    def simulate_replicates(
        self,
        count: int,
        parameters: Any = None,
        *,
        analyse: Callable[[Any, int], Any] | None = None,
        seed: int | None = None,
        executor: Any = None,
    ) -> list[Any]:
        """Many simulated responses, or what `analyse` makes of each, wherever they are run.

        Args:
            count: How many replicates.
            parameters: As for `simulate`; if None, each replicate draws its own from the prior.
            analyse: Called with a replicate's response and a seed of its own, on the worker that
                made it. For an executor with processes, it must be possible to pickle it.
            seed: Fixes every replicate, whatever the executor.
            executor: A `concurrent.futures` executor or a Dask client. Each worker is sent the
                model and `analyse` once.
        """
        return simulation.replicates(self._problem, count, parameters, analyse, seed, executor)

    def disjoint_sets(self, *terms: str, min_cell: int = 1) -> DisjointSets:
        """The sets of rows that share no unit, with attributes sets, rows, dropped and kept.

        Args:
            terms: The classifications to consider; by default all.
            min_cell: First drop each cell, the rows with the same units, that has fewer rows.
        """
        return disjoint_sets(self._problem.design, terms, whole_number("min_cell", min_cell, 1))

    def plot_diagram(self, *, ax: "Axes | None" = None) -> "Axes":
        """The classification diagram: arrows show nesting, and are double for multiple membership.

        Args:
            ax: The axes to draw on; by default, a new figure's.
        """
        return diagram(self._problem.info, Canvas(ax))
