"""The methods for comparison and diagnosis that a posterior and a model offer."""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.assess import criteria, inference_data, run_lengths
from mmmc_rs.assess.criteria import Criterion
from mmmc_rs.assess.validation import CrossValidation, cross_validate
from mmmc_rs.classic import Classic
from mmmc_rs.data.arrays import Floats
from mmmc_rs.errors import ModelError, warn
from mmmc_rs.likelihood.pointwise import Likelihood, Points
from mmmc_rs.machine import usable_cores
from mmmc_rs.problem import Blueprint, Problem
from mmmc_rs.results.samples import Samples
from mmmc_rs.settings import DEFAULT_KEEP, Settings

# Rows times draws: a second or two.
_CHEAP_DIC = 2e8


class Assessing:
    """A posterior's criteria, run-length diagnostics and export to ArviZ."""

    _blueprint: Blueprint
    _samples: Samples
    _problem: Problem | None
    _dic: dict[str, Any] | None = None
    """DIC and the doubts about it, as plain JSON, once that has been computed."""

    def dic(self) -> "pd.Series[float]":
        """dic, pd and mean_deviance. The deviance is conditional on the unit effects."""
        state = self._dic_state()
        return _announced(Criterion(pd.Series(state["totals"]), pd.DataFrame(), state["doubts"]))

    def waic(self, *, pointwise: bool = False) -> Any:
        """A Series: elpd_waic, its se, p_waic, and waic, which is −2 elpd_waic.

        Args:
            pointwise: Give a DataFrame of each row's elpd_waic and p_waic instead.
        """
        found = criteria.waic(self._rows_for("WAIC"), self._samples, usable_cores())
        return _announced(found, pointwise)

    def loo(self, *, pointwise: bool = False) -> Any:
        """Leave-one-out by Pareto-smoothed importance sampling, which needs no refit.

        A Series: elpd_loo, its se, p_loo, looic (−2 elpd_loo), the largest Pareto k as max_k, and
        high_k, the number of rows whose k is too high. Those rows also raise a warning.

        Args:
            pointwise: Give a DataFrame of each row's elpd_loo, p_loo and pareto_k instead.
        """
        found = criteria.loo(self._rows_for("PSIS-LOO"), self._samples, usable_cores())
        return _announced(found, pointwise)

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
        return run_lengths.raftery_lewis(*self._estimated(), quantile, accuracy, probability)

    def kass_ess(self) -> "pd.Series[float]":
        """Each parameter's effective sample size as Browne and others (2009) compute it.

        It is for comparison with published figures; the summary's ess_bulk is more reliable.
        """
        return run_lengths.kass_ess(*self._estimated())

    def to_arviz(self, *, effects: bool | None = None, log_likelihood: bool = False) -> Any:
        """An `InferenceData` for ArviZ 0.x, or a `DataTree` for 1.x.

        If `keep` thinned the unit effects, either option thins every group to match.

        Args:
            effects: Whether to include unit effects, as effect(name). By default they are
                included unless that alone would thin the draws.
            log_likelihood: Add every row's log density at every draw, for az.loo.
        """
        likelihood = None
        if log_likelihood:
            likelihood = Likelihood.of(self._rows_for("The log-likelihood"), usable_cores())
        return inference_data.to_arviz(
            self._blueprint, self._samples, self._problem, effects=effects, likelihood=likelihood
        )

    def _dic_state(self) -> dict[str, Any]:
        if self._dic is None:
            remedy = "Call dic() before save(), or save with rows=True."
            found = criteria.dic(self._rows_for("DIC", remedy), self._samples, usable_cores())
            self._dic = {"totals": found.totals.to_dict(), "doubts": found.doubts}
        return self._dic

    def _dic_to_save(self) -> dict[str, Any] | None:
        """What `_dic` should be after loading: DIC if it is known or cheap, and else None."""
        if self._blueprint.rows * Points.kept(self._samples).count > _CHEAP_DIC:
            return self._dic
        try:
            return self._dic_state()
        except ModelError:
            return None

    def _rows_for(self, purpose: str, remedy: str = "Save it with rows=True.") -> Problem:
        if self._problem is None:
            raise ModelError(
                f"{purpose} needs the rows to which the model was fitted, and this fit was saved "
                f"without them. {remedy}"
            )
        return self._problem

    def _estimated(self) -> tuple[Floats, list[str]]:
        names = np.array(self._blueprint.names)
        estimated = ~np.isin(names, list(self._blueprint.known))
        return self._samples.draws[..., estimated], names[estimated].tolist()


class Validating:
    """A model's cross-validation."""

    _problem: Problem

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
            terms=[term.grouping.name for term in self._problem.blueprint.encoder.terms],
            keep=keep,
        )
        return cross_validate(self._problem, settings, folds, by, level, executor)


def _announced(criterion: Criterion, pointwise: bool = False) -> Any:
    for message in criterion.doubts:
        warn(message)
    return criterion.rows if pointwise else criterion.totals
